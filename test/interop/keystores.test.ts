import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, it } from "vitest";
import {
  createLeaf,
  createRootCa,
  encodeKeystore,
  parseCredentials,
  readKeystore,
  updateKeystore,
} from "../../lib/toolkit";
import { leafContent } from "../../lib/kube/contents";
import { planLeaf } from "../../lib/plan/leaf";
import { signerOf } from "../../lib/plan/trust";
import { deployCa, deployLeaf } from "../cli/deployment";
import { bytes, certificate, key, PASSWORD, scratch } from "../x509/fixtures";

function attempt(command: string, args: string[]) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    encoding: "utf8",
    env: { ...process.env, LC_ALL: "C.UTF-8" },
  });
  if (error) throw error;
  return { status, output: stdout + stderr };
}

function tool(command: string, args: string[]): string {
  const { status, output } = attempt(command, args);
  expect(status, output).toBe(0);
  return output;
}

const keytool = (verb: string, store: string, password: string, ...rest: string[]) =>
  tool("keytool", [verb, "-keystore", store, "-storepass", password, ...rest]);
const entriesIn = (store: string, password: string) =>
  [...keytool("-list", store, password).matchAll(/^([^,\n]+), .* (\w+Entry),/gm)]
    .map(([, alias, kind]) => `${alias} ${kind}`)
    .sort();
const opensslReads = (store: string, password: string) =>
  tool("openssl", ["pkcs12", "-in", store, "-passin", `pass:${password}`, "-info", "-noenc"]);

/** keytool decrypts the key and encrypts it anew, and OpenSSL then prints it. */
function throughKeytool(store: string, password: string, alias: string) {
  const copy = `${store}.${alias}.p12`;
  const from = ["-srckeystore", store, "-srcstorepass", password, "-srcalias", alias];
  tool("keytool", ["-importkeystore", ...from, "-destkeystore", copy, "-deststorepass", password]);
  return parseCredentials(opensslReads(copy, password));
}

describe("others read what we write", () => {
  const root = createRootCa({ subject: { commonName: "Root" } });
  const leaves = (["ecdsa-p256", "ecdsa-p521", "ed25519", "rsa-2048"] as const).map((keyType) =>
    createLeaf({ issuer: root, dnsNames: [keyType], keyType }),
  );
  const entries = [
    ...leaves.map(({ certificate, key }) => ({
      alias: certificate.keyType,
      key,
      certificates: [certificate, root.certificate],
    })),
    { alias: "Röot", certificates: [root.certificate] },
  ];

  it.each(["pkcs12", "jks"] as const)("keytool lists a %s, and recovers every key and chain", (format) => {
    const store = scratch()("store");
    fs.writeFileSync(store, encodeKeystore(entries, { format, password: PASSWORD }));
    const listed = leaves.map(({ certificate }) => `${certificate.keyType} PrivateKeyEntry`);
    expect(entriesIn(store, PASSWORD)).toEqual([...listed, "röot trustedCertEntry"]);
    for (const leaf of leaves) expect(throughKeytool(store, PASSWORD, leaf.certificate.keyType)).toMatchObject(leaf);
    expect(attempt("keytool", ["-list", "-keystore", store, "-storepass", "wrong-password"]).status).toBe(1);
  });

  it.each([PASSWORD, "", "pässwörd-密"])(
    "OpenSSL opens PKCS#12 under the password %j, with no legacy provider",
    (password) => {
      const store = scratch()("store");
      fs.writeFileSync(store, encodeKeystore(entries, { password }));
      const output = opensslReads(store, password);
      expect(parseCredentials(output).keys).toEqual(leaves.map((leaf) => leaf.key));
      expect(output).toMatch(/MAC: sha256[^]*Shrouded Keybag: PBES2, PBKDF2, AES-256-CBC/);
      expect(attempt("openssl", ["pkcs12", "-in", store, "-passin", "pass:wrong", "-noout"]).status).toBe(1);
    },
  );
});

describe("we read what others write today", () => {
  it.each([
    ["PKCS12", "EC"],
    ["PKCS12", "Ed25519"],
    ["JKS", "RSA"],
    ["JCEKS", "EC"],
  ])("a %s with a key that keytool made for %s", (type, algorithm) => {
    const store = scratch()("store");
    keytool(
      "-genkeypair",
      store,
      PASSWORD,
      "-storetype",
      type,
      "-keypass",
      PASSWORD,
      "-keyalg",
      algorithm,
      "-alias",
      "a",
      "-dname",
      "CN=a",
    );
    const { certificate, key } = throughKeytool(store, PASSWORD, "a");
    expect(key).toBeDefined();
    expect(readKeystore(store, { password: PASSWORD }).entries).toEqual([
      { alias: "a", key, certificates: [certificate] },
    ]);
  });

  it.each([[[]], [["-legacy"]]])("openssl pkcs12 -export %j", (flags) => {
    const at = scratch();
    fs.writeFileSync(at("pem"), Buffer.concat([bytes("rsa.key"), bytes("rsa.crt")]));
    tool("openssl", [
      "pkcs12",
      "-export",
      "-in",
      at("pem"),
      "-out",
      at("store"),
      "-passout",
      "pass:changeit",
      ...flags,
    ]);
    expect(readKeystore(at("store")).entries).toMatchObject([{ key: key("rsa"), certificates: [certificate("rsa")] }]);
  });
});

describe("after an update", () => {
  const added = { alias: "added", key: key("rsa"), certificates: [certificate("rsa")] };

  it.each(["keytool.p12", "keytool-legacy.p12", "keytool.jks", "keytool.jceks"])(
    "keytool finds in %s all that it had, and the new key",
    (name) => {
      const store = scratch()(name);
      fs.writeFileSync(store, bytes(name));
      const before = entriesIn(store, PASSWORD);
      updateKeystore(store, [added], { password: PASSWORD });
      expect(entriesIn(store, PASSWORD)).toEqual(["added PrivateKeyEntry", ...before]);
      expect(throughKeytool(store, PASSWORD, "added").key).toBe(added.key);
      expect(throughKeytool(store, PASSWORD, "api")).toMatchObject({ key: key("leaf"), root: certificate("root") });
    },
  );

  it("Java does not trust a certificate that it did not trust before", () => {
    const store = scratch()("store.p12");
    fs.writeFileSync(store, bytes("openssl-untrusted.p12"));
    updateKeystore(store, [{ alias: "root", certificates: [certificate("root")] }], { password: PASSWORD });
    expect(entriesIn(store, PASSWORD)).toEqual(["root trustedCertEntry"]);
    expect(opensslReads(store, PASSWORD)).toContain("Other root");
  });
});

describe.each(["p12", "jks"])("the .%s stores in a Secret, while two roots are trusted", (extension) => {
  const now = new Date();
  const options = { keystores: { pkcs12: true, jks: true }, usages: ["server", "client"], ipAddresses: ["127.0.0.1"] };
  const before = deployCa({}, undefined, now);
  const after = deployCa({ rotationId: "1" }, before.state, now);
  const leafOf = (ca: typeof before, commonName: string) =>
    deployLeaf(ca, { ...options, subject: { commonName } }, now);
  const [old, current, stranger] = [
    leafOf(before, "old"),
    leafOf(after, "new"),
    leafOf(deployCa({}, undefined, now), "stranger"),
  ];

  function mount({ secret }: typeof old): [keystore: string, truststore: string] {
    const at = scratch();
    for (const [name, value] of Object.entries(secret.data)) fs.writeFileSync(at(name), value, "base64");
    return [at(`keystore.${extension}`), at(`truststore.${extension}`)];
  }

  it("show two trusted entries in keytool, and use no RC2", () => {
    const [keystore, truststore] = mount(current);
    expect(entriesIn(truststore, "changeit").map((line) => line.split(" ")[1])).toEqual([
      "trustedCertEntry",
      "trustedCertEntry",
    ]);
    // The identifiers of RC2, RC4 and triple DES in PKCS#12 all start with these bytes.
    const hasOldCipher = (store: Buffer) => store.includes("2a864886f70d010c01", 0, "hex");
    expect(
      [fs.readFileSync(keystore), fs.readFileSync(truststore), bytes("openssl-rc2.p12")].map(hasOldCipher),
    ).toEqual([false, false, true]);
  });

  it("let Java complete mutual TLS between old and new, and with no stranger", () => {
    const [a, b, [strangersKeys]] = [mount(old), mount(current), mount(stranger)];
    const pairs = [
      [b, b],
      [a, b],
      [b, a],
      [b, [strangersKeys, b[1]]],
      [[strangersKeys, b[1]], b],
    ];
    const output = tool("java", [path.join(__dirname, "programs/KeystoreTls.java"), ...pairs.flat(2)]);
    expect(output.trim().split("\n")).toEqual(["ok CN=new", "ok CN=new", "ok CN=old", "refused", "refused"]);
  });

  it("keep their bytes in an idle run a day later", () => {
    const later = planLeaf(current.spec, structuredClone(current.state), signerOf(after.state), +now + 86_400_000);
    expect(leafContent(current.spec, later.state).data).toEqual(current.secret.data);
  });
});
