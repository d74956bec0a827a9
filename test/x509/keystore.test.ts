import fs from "node:fs";
import { describe, expect, it } from "vitest";
import {
  encodeKeystore,
  type KeystoreEntry,
  parseCredentials,
  parseKeystore,
  readKeystore,
  updateKeystore,
} from "../../lib/toolkit";
import { openKeystore } from "../../lib/keystore/reader";
import { bytes, certificate, commonNames, expectRefusal, key, modeOf, PASSWORD, scratch } from "./fixtures";

const password = PASSWORD;
const chain = ["leaf", "signing", "root"].map(certificate);
const api: KeystoreEntry = { alias: "api", key: key("leaf"), certificates: chain };
const rsa: KeystoreEntry = { alias: "rsa", key: key("rsa"), certificates: chain.with(0, certificate("rsa")) };
const trusted: KeystoreEntry = { alias: "other röot", certificates: [certificate("other-root")] };
const byAlias = (entries: readonly KeystoreEntry[]) => entries.toSorted((a, b) => a.alias.localeCompare(b.alias));

describe("reading other tools' keystores", () => {
  const withPassword = [
    ...["aes", "rc2", "rc2-128", "3des", "sha512", "no-mac"].map((kind) => `openssl-${kind}.p12`),
    ...["go-rc2.p12", "go-aes.p12", "go-pbmac1.p12"],
  ];
  it.each([
    ...[...withPassword, "nss-ber.p12"].map((name) => [name, password]),
    ["openssl-unicode-aes.p12", "pässwörd-密"],
    ["openssl-unicode-rc2.p12", "pässwörd-密"],
    ["openssl-empty-password.p12", undefined],
    ["go-passwordless.p12", undefined],
  ])("finds the key and its chain in %s", (name = "", password) => {
    expect(parseKeystore(bytes(name), { password }).entries).toEqual([{ ...api, alias: expect.any(String) }]);
  });

  it.each([
    ["keytool.p12", "pkcs12", ["aes"]],
    ["keytool-legacy.p12", "pkcs12", []],
    ["keytool.jks", "jks", []],
    ["keytool.jceks", "jceks", ["aes"]],
  ])("lists the entries of %s as keytool does", (name, format, otherAliases) => {
    const store = parseKeystore(bytes(name), { password });
    expect({ ...store, entries: byAlias(store.entries) }).toEqual({ format, entries: [api, trusted], otherAliases });
  });

  it.each([...withPassword, "keytool.jks", "keytool.jceks"])(
    "tells a wrong password for %s from a missing one",
    (name) => {
      expectRefusal(() => parseKeystore(bytes(name), { password: "wrong" }), "WRONG_PASSWORD", /password is wrong/);
      expectRefusal(() => parseKeystore(bytes(name)), "PASSWORD_REQUIRED", /not "changeit"/);
    },
  );

  it("opens a key that has a password of its own, and names the entry otherwise", () => {
    const store = bytes("keytool-keypass.jks");
    expect(parseCredentials(store, { password, keyPassword: "another-456" }).key).toBe(api.key);
    expectRefusal(() => parseCredentials(store, { password }), "WRONG_PASSWORD", /key of entry "api"/);
  });

  it("reads a keystore in base64, as a Secret shows it, with the default password", () => {
    const { entries } = parseKeystore(bytes("keytool-trust.jks").toString("base64"));
    expect(entries.map(({ alias }) => alias).sort()).toEqual(["other-root", "root", "signing"]);
  });

  it.each(["keytool.jks", "go-passwordless.p12"])(
    "calls half of %s damaged, and does not blame the password",
    (name) => {
      expectRefusal(
        () => parseKeystore(bytes(name).subarray(0, 900), { password }),
        "MALFORMED_INPUT",
        /ends too early/,
      );
    },
  );

  it("picks one entry by its alias, in any case", () => {
    const store = encodeKeystore([api, rsa]);
    expect(parseCredentials(store).certificate).toBeUndefined();
    expect(parseCredentials(store, { alias: "RSA" })).toMatchObject({ certificate: certificate("rsa"), key: rsa.key });
    expectRefusal(() => parseCredentials(store, { alias: "web" }), "INVALID_OPTION", /no entry "web".*"api", "rsa"/);
  });
});

describe.each(["pkcs12", "jks"] as const)("writing %s", (format) => {
  it("reads back keys that share a chain, and a root that is trusted too", () => {
    const entries = [api, rsa, { alias: "根 🔑\0", certificates: [certificate("root")] }];
    expect(parseKeystore(encodeKeystore(entries, { format }))).toEqual({ format, entries, otherAliases: [] });
  });

  it("changes its bytes only with the contents or the password", () => {
    const written = encodeKeystore([api, trusted], { format });
    expect(encodeKeystore([{ ...api, key: bytes("leaf.sec1.key").toString() }, trusted], { format })).toEqual(written);
    expect(encodeKeystore([api], { format })).not.toEqual(written);
    expect(encodeKeystore([api, trusted], { format, password })).not.toEqual(written);
  });

  it("refuses entries that Java could not use", () => {
    const write =
      (...entries: KeystoreEntry[]) =>
      () =>
        encodeKeystore(entries, { format });
    expectRefusal(write(api, { ...rsa, alias: "API" }), "INVALID_OPTION", /appears twice/);
    expectRefusal(write({ ...api, key: rsa.key }), "KEY_MISMATCH", /entry "api"/);
    expectRefusal(write({ ...api, key: undefined }), "INVALID_OPTION", /no key but several/);
    expectRefusal(write({ ...api, certificates: [] }), "INVALID_OPTION", /no certificate/);
    expectRefusal(write({ ...api, alias: "" }), "INVALID_OPTION", /as alias/);
  });
});

describe("updating a keystore file", () => {
  function copyOf(name: string): string {
    const file = scratch()(name);
    fs.writeFileSync(file, bytes(name), { mode: 0o644 });
    return file;
  }

  it.each(["keytool.p12", "keytool.jks", "keytool.jceks"])("adds and replaces in %s, and keeps the rest", (name) => {
    const file = copyOf(name);
    const { format, otherAliases } = readKeystore(file, { password });
    const news = [
      { ...rsa, alias: "api" },
      { alias: "root", certificates: [certificate("root")] },
    ];
    expect(updateKeystore(file, news, { password })).toEqual({ changed: true, added: ["root"], replaced: ["api"] });
    const after = readKeystore(file, { password });
    expect({ ...after, entries: byAlias(after.entries) }).toEqual({
      format,
      otherAliases,
      entries: byAlias([...news, trusted]),
    });
    expect(modeOf(file)).toBe(0o600);
    const { ino } = fs.statSync(file);
    expect(updateKeystore(file, news, { password })).toEqual({ changed: false, added: [], replaced: [] });
    expect(fs.statSync(file).ino).toBe(ino);
  });

  it("keeps a key whose own password it does not know", () => {
    const file = copyOf("keytool-keypass.jks");
    updateKeystore(file, [{ alias: "root", certificates: [certificate("root")] }], { password });
    expect(byAlias(readKeystore(file, { password, keyPassword: "another-456" }).entries)[0]).toEqual(api);
  });

  it("does not lower the rounds that keytool chose", () => {
    const file = copyOf("keytool.p12");
    updateKeystore(file, [rsa], { password });
    expect(openKeystore("pkcs12", fs.readFileSync(file), { password }).rounds).toBe(10_000);
  });

  it("creates the format that the name suggests, and leaves a trust store readable", () => {
    const file = scratch()("trust.jks");
    expect(updateKeystore(file, [trusted]).added).toEqual([trusted.alias]);
    expect(readKeystore(file).format).toBe("jks");
    expect(commonNames(parseCredentials(fs.readFileSync(file)).certificates)).toEqual(["Other root"]);
    expect(modeOf(file)).toBe(0o644);
  });

  it.each([
    ["keytool.p12", "WRONG_PASSWORD", /keytool.p12: the password is wrong/],
    ["leaf.crt", "MALFORMED_INPUT", /it is PEM, not a PKCS#12/],
  ] as const)("leaves %s alone when it cannot open it", (name, code, cause) => {
    const file = copyOf(name);
    expectRefusal(() => updateKeystore(file, [rsa], { password: "wrong" }), code, cause);
    expect(fs.readFileSync(file)).toEqual(bytes(name));
  });
});
