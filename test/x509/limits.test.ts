import fs from "node:fs";
import { expect, it } from "vitest";
import { parseCredentials, readCredentials } from "../../lib/toolkit";
import { explicit, integer, NULL, octetString, oid, sequence } from "../../lib/x509/der-writer";
import { Budget, MAX_INPUT_BYTES } from "../../lib/x509/limits";
import { PKCS } from "../../lib/x509/pkcs-ids";
import { bytes, certificate, expectRefusal, scratch, text } from "./fixtures";

// Were any of these accepted, the work it asks for would outlast the test run.
const salt = octetString(Buffer.alloc(8));
const encryptedKey = (derivation: Buffer): Buffer => {
  const parameters = sequence(derivation, sequence(oid(PKCS.aes256), octetString(Buffer.alloc(16))));
  return sequence(sequence(oid(PKCS.pbes2), parameters), octetString(Buffer.alloc(32)));
};
const emptySafes = sequence(oid(PKCS.data), explicit(0, octetString(sequence())));
const mac = sequence(sequence(sequence(oid(PKCS.sha256), NULL), salt), salt, integer(2 ** 60));

it.each([
  ["PBKDF2 rounds", encryptedKey(sequence(oid(PKCS.pbkdf2), sequence(salt, integer(2 ** 31 - 1)))), /rounds/],
  [
    "scrypt cost",
    encryptedKey(sequence(oid(PKCS.scrypt), sequence(salt, ...[16384, 8, 10000].map(integer)))),
    /rounds/,
  ],
  ["MAC rounds", sequence(integer(3), emptySafes, mac), /rounds/],
  ["nesting", Buffer.from(`3080020103${"3080".repeat(100_000)}`, "hex"), /64 levels of nesting/],
  ["elements", Buffer.from(`3080020103${"0500".repeat(300_000)}`, "hex"), /ASN.1 elements/],
  ["items in a list", sequence(Buffer.alloc(8_000_000, NULL)), /items in one list/],
  ["keys", text("leaf.key").repeat(501), /500 private keys/],
  ["size", Buffer.alloc(MAX_INPUT_BYTES + 1), /16 MiB/],
])("refuses input over the limit on %s", (_, input, cause) => {
  expectRefusal(() => parseCredentials(input, { password: "any" }), "LIMIT_EXCEEDED", cause);
});

it("adds up the rounds and the certificates of one input", () => {
  const budget = new Budget();
  for (let count = 0; count < 10_000; count++) {
    budget.spendRounds(1000);
    budget.spendCertificate();
  }
  expectRefusal(() => budget.spendRounds(1), "LIMIT_EXCEEDED", /rounds in all/);
  expectRefusal(() => budget.spendCertificate(), "LIMIT_EXCEEDED", /10000 certificates/);
});

it("reads a file of exactly 16 MiB, and none larger", () => {
  const file = scratch()("large.pem");
  fs.writeFileSync(file, Buffer.concat([bytes("leaf.crt"), Buffer.alloc(MAX_INPUT_BYTES, " ")], MAX_INPUT_BYTES));
  expect(readCredentials(file).certificate).toEqual(certificate("leaf"));
  fs.appendFileSync(file, " ");
  expectRefusal(() => readCredentials(file), "LIMIT_EXCEEDED", /large\.pem: .*16 MiB/);
});

it.each(["-", "\r", "\\", "=", "A", "-----BEGIN ", " \n"])("gets through a megabyte of %j", (filler) => {
  const padding = filler.repeat(2 ** 20 / filler.length);
  expectRefusal(() => parseCredentials(padding), "MALFORMED_INPUT", /./);
  expectRefusal(
    () => parseCredentials(`-----BEGIN CERTIFICATE-----${padding}!-----END CERTIFICATE-----`),
    "MALFORMED_INPUT",
    /./,
  );
});
