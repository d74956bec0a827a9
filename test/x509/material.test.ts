import { describe, expect, it } from "vitest";
import type { ErrorCode } from "../../lib/errors";
import { children, readElement, unwrap } from "../../lib/x509/der-reader";
import * as der from "../../lib/x509/der-writer";
import { generateKey, KEY_TYPES, pkcs8Of, publicKeyOf } from "../../lib/x509/keys";
import { readMaterial } from "../../lib/x509/material";
import { bytes, certificate, commonNames, expectRefusal, key, PASSWORD, SHAPES, text } from "./fixtures";

const clean = text("leaf.crt") + text("leaf.key") + text("signing.crt");
const expected = { certificates: [certificate("leaf"), certificate("signing")], keys: [key("leaf")] };

describe("files as people have them", () => {
  it.each(Object.entries(SHAPES))("reads %s like a clean file", (_, reshape) => {
    expect(readMaterial(reshape(clean))).toEqual(expected);
    expect(readMaterial(reshape(text("leaf.encrypted-header-aes.key")), { password: PASSWORD }).keys).toEqual([
      key("leaf"),
    ]);
  });

  it.each(["leaf.der", "leaf.text.pem"])("reads the certificate in %s", (name) => {
    expect(readMaterial(bytes(name)).certificates).toEqual([certificate("leaf")]);
  });

  it("reads DER in base64, in a view of a larger buffer, and one after another", () => {
    const joined = Buffer.concat([bytes("leaf.der"), bytes("leaf.sec1.der"), certificate("signing").der]);
    expect(readMaterial(joined.toString("base64"))).toEqual(expected);
    expect(readMaterial(new Uint8Array([0, ...joined, 10]).subarray(1))).toEqual(expected);
  });

  it.each(["chain.p7b", "chain.p7b.pem", "chain.ber.p7b"])("reads the PKCS#7 chain %s", (name) => {
    expect(commonNames(readMaterial(bytes(name)).certificates).sort()).toEqual(["Root", "Signing", "api"]);
  });

  it("drops OpenSSL's trust settings from a TRUSTED CERTIFICATE", () => {
    expect(readMaterial(bytes("root.trusted.pem")).certificates).toEqual([certificate("root")]);
  });

  it("lists a repeated certificate or key once", () => {
    expect(readMaterial(clean + clean + text("leaf.sec1.key"))).toEqual(expected);
  });

  it("skips a block that is commented out", () => {
    expect(readMaterial(text("root.crt").replace(/^(?=.)/gm, "# ") + clean)).toEqual(expected);
  });

  it("does not take a block spelled inside a printed name for a certificate", () => {
    const smuggled = `Subject: CN = ${text("other-root.crt").replaceAll("\n", "")}\n`;
    expect(readMaterial(smuggled + clean)).toEqual(expected);
  });
});

describe("keys", () => {
  const plain = ["sec1.key", "sec1.der", "no-public.key", "compressed.key", "explicit.key", "parameters.key"];
  const encrypted = [
    "aes.key",
    "aes.der",
    "scrypt.key",
    "3des.key",
    "md5-des.key",
    "header-aes.key",
    "header-3des.key",
  ];

  it.each([...plain, "go-pkcs8.key", "go-sec1.key"])("gives the same bytes for leaf.%s", (form) => {
    expect(readMaterial(bytes(`leaf.${form}`)).keys).toEqual([key("leaf")]);
  });

  it.each(encrypted)("opens leaf.encrypted-%s with its password only", (form) => {
    const input = bytes(`leaf.encrypted-${form}`);
    expect(readMaterial(input, { password: PASSWORD }).keys).toEqual([key("leaf")]);
    expectRefusal(() => readMaterial(input), "PASSWORD_REQUIRED", /encrypted and no password/);
    expectRefusal(() => readMaterial(input, { password: "wrong" }), "WRONG_PASSWORD", /password is wrong/);
  });

  it("calls a password wrong even where it happens to give valid padding", () => {
    for (let attempt = 0; attempt < 1000; attempt++) {
      const read = () => readMaterial(text("leaf.encrypted-header-aes.key"), { password: `wrong ${attempt}` });
      expect(read).toThrow(/password is wrong/);
    }
  });

  it.each([
    ["rsa", "rsa.pkcs1.key"],
    ["rsa", "rsa.pkcs1.der"],
    ["ed25519", "ed25519.key"],
    ["go-root", "go-root.key"],
  ])("reads the key of %s from %s as Node does", (stem, name) =>
    expect(readMaterial(bytes(name)).keys).toEqual([key(stem)]),
  );

  it.each(KEY_TYPES.slice(0, 5))("leaves a generated %s key as it is", (type) => {
    const made = generateKey(type);
    expect(readMaterial(made).keys).toEqual([made]);
  });

  it("refuses an EC key that carries another key's public point", () => {
    const forged = Buffer.concat([
      pkcs8Of(key("leaf")).subarray(0, -65),
      certificate("signing").publicKey.subarray(-65),
    ]);
    expectRefusal(() => readMaterial(forged), "KEY_MISMATCH", /public key stored in it/);
  });

  it("refuses an RSA key with another modulus", () => {
    const forged = bytes("rsa.pkcs1.der");
    forged.writeUInt8(forged.readUInt8(100) ^ 1, 100);
    expectRefusal(() => readMaterial(forged), "KEY_MISMATCH", /public key stored in it/);
  });

  it("checks the public key in a version 2 Ed25519 key", () => {
    const [, algorithm, seed] = children(readElement(pkcs8Of(key("ed25519"))));
    const withPublic = (of: string) =>
      der.sequence(der.integer(1), algorithm?.bytes, seed?.bytes, der.implicit(1, publicKeyOf(of).subarray(-33)));
    expect(readMaterial(withPublic(key("ed25519"))).keys).toEqual([key("ed25519")]);
    expectRefusal(() => readMaterial(withPublic(generateKey("ed25519"))), "KEY_MISMATCH", /public key stored in it/);
  });

  it("refuses a scalar of zero", () => {
    const inner = unwrap(children(readElement(pkcs8Of(key("leaf"))))[2]);
    const zeroed = bytes("leaf.sec1.der");
    const at = zeroed.indexOf(children(inner)[1]!.content);
    expectRefusal(() => readMaterial(zeroed.fill(0, at, at + 32)), "MALFORMED_INPUT", /out of range/);
  });
});

describe("input that cannot be used", () => {
  const lines = text("leaf.crt").split("\n");
  const cases: [string, unknown, ErrorCode, RegExp][] = [
    ["a request", bytes("request.csr"), "MALFORMED_INPUT", /signing request, not a certificate/],
    ["a request in DER", bytes("request.der"), "MALFORMED_INPUT", /signing request, not a certificate/],
    ["a blocked root", bytes("root.rejected.pem"), "MALFORMED_INPUT", /rejected for TLS/],
    ["a public key", bytes("public.pem"), "MALFORMED_INPUT", /PUBLIC KEY/],
    ["a P-224 key", bytes("p224.key"), "UNSUPPORTED_KEY", /ecdsa-p224.*ecdsaCurve/],
    ["a short RSA key", bytes("rsa-1024.key"), "UNSUPPORTED_KEY", /rsa-1024/],
    ["a block with no end", lines.slice(0, 5).join("\n"), "MALFORMED_INPUT", /truncated: its END line/],
    [
      "a block with no end before a whole one",
      `${lines.slice(0, 5).join("\n")}\n${clean}`,
      "MALFORMED_INPUT",
      /truncated/,
    ],
    ["a block with no start", clean + lines.slice(3).join("\n"), "MALFORMED_INPUT", /truncated: its BEGIN line/],
    ["a file cut inside a BEGIN line", `${clean}-----BEGIN CERT`, "MALFORMED_INPUT", /truncated/],
    ["a block that lost a line", lines.toSpliced(3, 1).join("\n"), "MALFORMED_INPUT", /CERTIFICATE block is truncated/],
    ["a block with an ellipsis", lines.with(3, "...").join("\n"), "MALFORMED_INPUT", /not base64/],
    ["half a DER file", bytes("leaf.der").subarray(0, 200), "MALFORMED_INPUT", /DER is truncated/],
    ["DER that was read as text", text("leaf.der"), "MALFORMED_INPUT", /read as text/],
    ["a keystore", bytes("keytool.jks"), "MALFORMED_INPUT", /JKS keystore.*certloom convert/],
    ["a file name", "certs/ca.pem", "MALFORMED_INPUT", /file name "certs\/ca.pem"/],
    ["nothing", " \n", "MALFORMED_INPUT", /empty/],
    ["prose", "404: not found", "MALFORMED_INPUT", /neither PEM nor DER/],
    ["undefined", undefined, "MALFORMED_INPUT", /it is undefined/],
  ];
  it.each(cases)("names the cause for %s", (_, input, code, cause) => {
    expectRefusal(() => readMaterial(input as string), code, cause);
  });
});
