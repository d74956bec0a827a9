// Forms that are easily mistaken for something else.
import { execFileSync } from "node:child_process";
import { createPublicKey } from "node:crypto";
import fs from "node:fs";
import { expect, it } from "vitest";
import { writePkcs12 } from "../../lib/keystore/pkcs12-writer";
import { encodeKeystore, parseCredentials, parseKeystore, updateKeystore } from "../../lib/toolkit";
import { explicit, oid, sequence } from "../../lib/x509/der-writer";
import { PKCS } from "../../lib/x509/pkcs-ids";
import { certloom } from "../cli/command";
import { bytes, certificate, commonNames, expectRefusal, fixturePath, PASSWORD, scratch, text } from "./fixtures";

it("reads PKCS#7 under the label that Windows gives it", () => {
  const relabelled = text("chain.p7b.pem").replaceAll("PKCS7", "PKCS #7 SIGNED DATA");
  expect(commonNames(parseCredentials(relabelled).certificates)).toEqual(
    commonNames(parseCredentials(bytes("chain.p7b")).certificates),
  );
});

it("reads a JKS trust store without its password, but neither accepts a wrong one nor rewrites the store", () => {
  const entries = [{ alias: "root", certificates: [certificate("root")] }];
  const store = encodeKeystore(entries, { format: "jks", password: "forgotten" });
  expect(parseKeystore(store).entries).toEqual(entries);
  expect(parseCredentials(store).certificates).toEqual([certificate("root")]);
  expectRefusal(() => parseKeystore(store, { password: "wrong" }), "WRONG_PASSWORD", /password is wrong/);

  const file = scratch()("trust.jks");
  fs.writeFileSync(file, store);
  const more = [{ alias: "other", certificates: [certificate("other-root")] }];
  expectRefusal(() => updateKeystore(file, more), "PASSWORD_REQUIRED", /Give its password/);
  expect(fs.readFileSync(file)).toEqual(store);
});

it("says that an RSA public key in DER is a public key", () => {
  const der = createPublicKey(bytes("rsa.key")).export({ type: "pkcs1", format: "der" });
  expectRefusal(() => parseCredentials(der), "MALFORMED_INPUT", /it is a public key/);
});

it("says that a key has a password of its own", () => {
  const cause = /keystore opened, but its key has another password.*--key-password-file/;
  expectRefusal(() => parseKeystore(bytes("keytool-keypass.jks"), { password: PASSWORD }), "WRONG_PASSWORD", cause);

  const shrouded = execFileSync("openssl", [
    "pkcs8",
    "-topk8",
    "-outform",
    "DER",
    "-passout",
    "pass:other",
    "-in",
    fixturePath("leaf.key"),
  ]);
  const store = writePkcs12([], "changeit", { bags: [sequence(oid(PKCS.shroudedKeyBag), explicit(0, shrouded))] });
  expectRefusal(() => parseKeystore(store), "WRONG_PASSWORD", cause);
  expect(parseCredentials(store, { keyPassword: "other" }).keys).toHaveLength(1);
});

it("says that a certificate has explicit curve parameters, and not that its key is another's", async () => {
  const key = fixturePath("leaf.explicit.key");
  const stdin = execFileSync("openssl", ["req", "-x509", "-key", key, "-subj", "/CN=explicit"]);
  const { status, stderr } = await certloom(["convert", "-", key], { stdin });
  expect([status, stderr]).toEqual([2, expect.stringMatching(/explicit-parameters.*named_curve/)]);
});
