// A value in an object is judged as a pod will read it, under any name and in any encoding.
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { toBase64 } from "../../lib/kube/objects";
import { createLeaf, createRootCa, encodeKeystore } from "../../lib/toolkit";
import { certificateIn } from "../../lib/x509/certificate";
import { certloom, check } from "./command";
import { bystander, encoded, issue, pairOf, root, secret, signing, tlsSecret, webhook, yaml } from "./webhook";

const judge = (...objects: object[]) => check([], { stdin: yaml([bystander, ...objects]), at: new Date() });
const sound = issue();
const longAgo = new Date(Date.now() - 90 * 86_400_000);
const oldRoot = createRootCa({ subject: { commonName: "Old" }, now: longAgo });
const expired = pairOf(createLeaf({ issuer: oldRoot, dnsNames: ["client"], now: longAgo, validFor: "1d" }));

describe.each<[string, (pem: string) => string, RegExp]>([
  ["folded", (pem) => pem.replaceAll("\n", " "), /folded into one/],
  ["indented", (pem) => pem.replace(/^/gm, "  "), /is indented/],
  ["with a literal \\n", (pem) => pem.replaceAll("\n", "\\n"), /literal \\n/],
  ["with a byte-order mark", (pem) => `\ufeff${pem}`, /byte-order mark/],
  ["in base64 twice", toBase64, /in base64 twice/],
])("PEM that is %s", (_, damage, cause) => {
  const bundle = damage(root.certificate.pem);
  it.each<[string, object]>([
    ["tls.crt", tlsSecret("a", { ...sound, cert: damage(sound.cert) })],
    ["tls.key", tlsSecret("a", { ...sound, key: damage(sound.key) })],
    ["stringData", { kind: "Secret", stringData: { "client.crt": damage(sound.cert) } }],
    ["a ConfigMap", { kind: "ConfigMap", data: { "roots.pem": bundle } }],
    ["a caBundle", webhook(toBase64(bundle))],
  ])("is a problem in %s, with its cause", async (_, object) => {
    const { status, stdout } = await certloom(["check"], { stdin: yaml([bystander, object]) });
    expect([status, stdout]).toEqual([1, expect.stringMatching(cause)]);
  });

  it("is a problem where it is the only certificate", async () => {
    expect(await check([], { stdin: yaml([webhook(toBase64(bundle))]) })).toMatchObject({ status: 1, stderr: "" });
  });

  it("is sound in a loose file", async () => {
    expect(await check([], { stdin: bundle, at: new Date() })).toMatchObject({ status: 0, sound: true });
  });
});

describe("an expired certificate is found", () => {
  const certificate = certificateIn(expired.cert);
  const store = (format: "jks" | "pkcs12") => encodeKeystore([{ alias: "a", certificates: [certificate] }], { format });

  it("beside a sound tls.crt", async () => {
    const beside = tlsSecret("a", sound);
    const data = { ...beside.data, ...encoded({ "client.crt": expired.cert, "client.key": expired.key }) };
    expect(await judge({ ...beside, data })).toMatchObject({ status: 1, problems: ["EXPIRED"] });
  });

  it.each<[string, string | Buffer]>([
    ["PEM", expired.cert],
    ["DER", certificate.der],
    ["base64 around PEM", toBase64(expired.cert)],
    ["base64 around DER", toBase64(certificate.der)],
    ["hex", certificate.der.toString("hex")],
    ["UTF-16", Buffer.from(`\ufeff${expired.cert}`, "utf16le")],
    ["gzip", gzipSync(expired.cert)],
    ["JKS", store("jks")],
    ["PKCS#12", store("pkcs12")],
    ["a JSON string", JSON.stringify({ tls: { certData: toBase64(expired.cert) } })],
    ["a configuration file", stringify({ client: { cert: expired.cert } })],
  ])("in an Opaque Secret, as %s", async (_, value) => {
    expect((await judge(secret("a", { anything: value }))).problems).toContain("EXPIRED");
  });

  it("in a field of any other kind", async () => {
    const route = { kind: "Route", metadata: { name: "a" }, spec: { tls: { certificate: expired.cert } } };
    expect(await judge(route)).toMatchObject({ status: 1, problems: ["EXPIRED"] });
  });

  const kubeconfig = ({ cert, key }: typeof sound) => ({
    clusters: [{ name: "a", cluster: { "certificate-authority-data": toBase64(signing.certificate.pem) } }],
    users: [{ name: "a", user: encoded({ "client-certificate-data": cert, "client-key-data": key }) }],
  });
  it.each<[string, (config: object) => object]>([
    ["a kubeconfig", (config) => ({ kind: "Config", ...config })],
    ["a kubeconfig inside a Secret", (config) => secret("a", { value: stringify(config) })],
  ])("in %s", async (_, place) => {
    expect(await judge(place(kubeconfig(expired)))).toMatchObject({ status: 1, problems: ["EXPIRED"] });
    expect(await judge(place(kubeconfig(sound)))).toMatchObject({ status: 0, sound: true });
  });

  it.each(["secret", "Secrets", undefined])("in an object whose kind is %s", async (kind) => {
    const misspelt = (pair: typeof sound) => judge({ ...tlsSecret("a", pair), kind });
    expect((await misspelt(expired)).problems).toEqual(["EXPIRED"]);
    expect(await misspelt(sound)).toMatchObject({ status: 0, sound: false, warnings: ["UNCHECKED"] });
  });

  it("under a misspelt field", async () => {
    const misspelt = ({ cert }: typeof sound) => judge({ kind: "Secret", stringdata: { cert } });
    expect((await misspelt(expired)).problems).toEqual(["EXPIRED"]);
    expect(await misspelt(sound)).toMatchObject({ sound: false, warnings: ["UNCHECKED"] });
  });

  it("in the first of several JSON objects", async () => {
    const stdin = [tlsSecret("a", expired), bystander].map((each) => JSON.stringify(each, undefined, 2)).join("\n");
    expect((await check([], { stdin, at: new Date() })).problems).toEqual(["EXPIRED"]);
  });

  it("or the input is refused, where YAML objects have no separator", async () => {
    const stdin = stringify(tlsSecret("a", expired)) + stringify(bystander);
    expect(await check([], { stdin })).toMatchObject({ status: 2, stderr: expect.stringContaining('"---"') });
  });
});

describe.each([
  ["cert", "key"],
  ["tls.crt", "tls.key"],
  ["server.pem", "server-key.pem"],
  ["TLS_CERT", "TLS_KEY"],
])("an Opaque Secret with %s and %s", (certName, keyName) => {
  const withKey = (key: string) => judge(secret("a", { [certName]: sound.cert, [keyName]: key }));

  it("is sound with the right key", async () => {
    expect(await withKey(sound.key)).toMatchObject({ status: 0, sound: true });
  });

  it.each([
    ["no key", ""],
    ["a placeholder", "changeme"],
    ["the key of its CA", signing.key],
    ["another key first", signing.key + sound.key],
    ["a damaged marker", sound.key.replace("-----END", "-----E\0ND")],
  ])("fails with %s", async (_, key) => {
    expect((await withKey(key)).status).toBe(1);
  });
});

it.each([
  ["a service account's key in JSON", { "sa-key": JSON.stringify({ private_key: sound.key }) }],
  ["a certificate with an API key beside it", { "server.crt": sound.cert, "api.key": "abc" }],
  ["DER under a name that says so", { "root.der": root.certificate.der }],
])("has nothing against %s", async (_, values) => {
  expect(await judge(secret("a", values))).toMatchObject({ status: 0, warnings: [] });
});
