// What a Secret holds and how it is marked and mounted, and where a bundle is published.
import { createPrivateKey } from "node:crypto";
import type { Chart } from "cdk8s";
import { parseKeystore } from "certloom";
import {
  PeerAuthMesh,
  SelfSignedCA,
  type SelfSignedCAProps,
  ServingCert,
  type ServingCertProps,
  WebhookTLS,
} from "certloom/cdk8s";
import { expect, test } from "vitest";
import {
  certificateOf,
  expectRefusal,
  leaks,
  project,
  sealingPair,
  secretText,
  synthChart,
  withoutAgent,
} from "./support";

const synth = <T>(define: (chart: Chart) => T) => synthChart(define, { context: withoutAgent });
const leafApp =
  (leaf: ServingCertProps = {}, ca: SelfSignedCAProps = {}) =>
  (chart: Chart) =>
    new ServingCert(chart, "api", { ca: new SelfSignedCA(chart, "root", ca), service: "api", ...leaf });
const extraFiles = {
  "all.pem": "combined",
  "key.der": "pkcs8-der",
  "old.key": "traditional",
  "old.der": "traditional-der",
} as const;
const REPLICATE = { "replicator.v1.mittwald.de/replicate-to": "other" };

test.each([
  ["ecdsa-p256", "sec1", "EC"],
  ["rsa-2048", "pkcs1", "RSA"],
] as const)(
  "extraFiles holds the %s key in each format, and adding them keeps the certificate",
  (keyType, type, label) => {
    const app = project();
    const before = app.synth(leafApp({ keyType })).find("Secret", "api-tls");
    const keystores = { pkcs12: true, jks: true, alias: "user" };
    const secret = app
      .synth(leafApp({ keyType, extraFiles, keystores, keyAliases: { copy: "all.pem" } }))
      .find("Secret", "api-tls");
    const [text, bytes] = [secretText(secret), (name: string) => Buffer.from(secret.data[name], "base64")];
    expect(secret.data).toMatchObject(before.data);
    expect([text["all.pem"], text.copy]).toEqual(Array(2).fill(text["tls.key"]! + text["tls.crt"]));
    expect(text["old.key"]).toContain(`-----BEGIN ${label} PRIVATE KEY`);
    const keys = [
      createPrivateKey(text["old.key"]!),
      createPrivateKey({ key: bytes("key.der"), format: "der", type: "pkcs8" }),
      createPrivateKey({ key: bytes("old.der"), format: "der", type }),
    ];
    expect(keys.map((key) => certificateOf(secret).checkPrivateKey(key))).toEqual([true, true, true]);
    expect(bytes("old.der")).toEqual(keys[0]!.export({ format: "der", type }));
    for (const store of ["keystore.p12", "keystore.jks"])
      expect(parseKeystore(bytes(store)).entries[0]!.alias).toBe("user");
  },
);

test("under encryption every new file and a bundle's Secret are sealed, and a second synth is the same", () => {
  const [app, plain] = [project(), { publishTo: [{ namespace: "other", kind: "Secret" }] } as const];
  const secret = app.synth(leafApp({ extraFiles }, plain)).find("Secret", "api-tls");
  const encryption = { sealedSecrets: { certificate: sealingPair().certificate } };
  const define = leafApp({ extraFiles, secretAnnotations: REPLICATE }, { ...plain, encryption });
  const output = app.synth(define);
  const { spec } = output.find("SealedSecret", "api-tls");
  expect(Object.keys(spec.encryptedData).sort()).toEqual(Object.keys(secret.data).sort());
  expect(spec.template.metadata.annotations).toMatchObject(REPLICATE);
  expect(
    Object.keys(extraFiles).filter((name) => leaks(output.yaml, Buffer.from(secret.data[name], "base64"))),
  ).toEqual([]);
  expect(output.find("SealedSecret", "root-ca-bundle").metadata.namespace).toBe("other");
  expect(app.synth(define).yaml).toBe(output.yaml);
});

test("secretLabels and secretAnnotations mark the mounted Secrets alone", () => {
  const marks = { secretLabels: { copy: "yes" }, secretAnnotations: REPLICATE };
  const { objects, stderr } = synthChart((chart) => {
    new WebhookTLS(chart, "hook", { service: "hook", ...marks });
    new PeerAuthMesh(chart, "mesh", { peers: ["a"], ...marks });
  });
  const marked = (has: (metadata) => unknown) =>
    objects.filter(({ metadata }) => has(metadata)).map(({ metadata }) => metadata.name);
  expect(marked(({ labels }) => labels?.copy)).toEqual(["hook-tls", "mesh-a-tls"]);
  expect(marked(({ annotations }) => annotations?.[Object.keys(REPLICATE)[0]!])).toEqual(["hook-tls", "mesh-a-tls"]);
  expect(stderr).not.toContain("replicator");
});

test("what is most likely a mistake gets a warning", () => {
  const { stderr } = synth((chart) => {
    const { ca } = new WebhookTLS(chart, "hook", {
      service: "hook",
      annotations: REPLICATE,
      dnsNames: ["*.mq", "*.mq.web.svc"],
    });
    new ServingCert(chart, "both", { ca, subject: "CN=app", usages: ["server", "client"] });
    new PeerAuthMesh(chart, "mesh", { peers: [{ name: "a", dnsNames: ["*.db"] }], annotations: REPLICATE });
    new SelfSignedCA(chart, "keyless", { annotations: REPLICATE, keyInCluster: false });
  });
  expect(stderr.split("\n").filter((line) => /wildcard|replicator|only a subject/.test(line))).toEqual([
    expect.stringMatching(/hook-ca, which holds the CA's private key.*secretAnnotations/),
    expect.stringMatching(/"shop\/hook".*"\*\.mq", as a wildcard/),
    expect.stringMatching(/"shop\/both": it has only a subject/),
    expect.stringMatching(/"shop\/mesh".*"\*\.db"/),
    expect.stringMatching(/"shop\/mesh".*every peer's private keys/),
  ]);
});

test("volume() sets defaultMode on every kind of volume, and no argument is ignored", () => {
  const { result } = synth((chart) => {
    const publishing = (id: string, target: object) =>
      new SelfSignedCA(chart, id, { publishTo: [{ namespace: "far" }, target] });
    return [
      leafApp()(chart),
      new PeerAuthMesh(chart, "mesh", { peers: ["a"] }).peer("a"),
      publishing("map", { namespace: "web" }),
      publishing("secret", { namespace: "web", kind: "Secret" }),
      publishing("wide", { kind: "ClusterTrustBundle", key: "roots.pem" }),
    ];
  });
  const defaultMode = 0o440;
  expect(result.map((each) => each.volume({ defaultMode }))).toMatchObject([
    { secret: { secretName: "api-tls", defaultMode } },
    { projected: { defaultMode } },
    { configMap: { name: "map-ca-bundle", defaultMode } },
    { secret: { secretName: "secret-ca-bundle", defaultMode } },
    {
      projected: { sources: [{ clusterTrustBundle: { name: "wide.web-ca-bundle", path: "roots.pem" } }], defaultMode },
    },
  ]);
  const untyped = result[0] as never as Record<string, (...args: unknown[]) => unknown>;
  expectRefusal(() => untyped.volume!({ defaultMod: 1 }), "UNKNOWN_OPTION", /Did you mean "defaultMode"/);
  expectRefusal(() => untyped.volume!({ defaultMode: 440 }), "INVALID_OPTION", /0o440/);
  expectRefusal(() => untyped.volume!(0o440), "INVALID_OPTION", /Use an object/);
  expectRefusal(() => untyped.volumeMount!({ mountPath: "/tls" }), "INVALID_OPTION", /only a path/);
  expectRefusal(() => untyped.volumeMount!("/tls", { subPath: "tls.crt" }), "UNKNOWN_OPTION", /no subPath/);
  expectRefusal(() => result[0]!.secret.envValue("ca.crt", { optinal: true } as never), "UNKNOWN_OPTION", /"optional"/);
});

test("cert-manager is asked for the same, in its own fields", () => {
  const requested = (props: ServingCertProps) =>
    synth(
      (chart) => new ServingCert(chart, "api", { external: { certManager: { issuerRef: { name: "x" } } }, ...props }),
    ).find("Certificate").spec;
  const spec = requested({
    subject: "cn=Doe\\2C J., E=j@example.org, dc=example",
    isCA: true,
    reuseKey: true,
    keyEncoding: "traditional",
    extraFiles: { "key.der": "traditional-der", "tls-combined.pem": "combined" },
    keystores: { jks: true, alias: "user", passwordSecret: { name: "store" } },
    secretLabels: { copy: "yes" },
    secretAnnotations: REPLICATE,
  });
  expect(spec).toMatchObject({
    literalSubject: "CN=Doe\\, J.,1.2.840.113549.1.9.1=j@example.org,DC=example",
    isCA: true,
    usages: ["digital signature", "cert sign", "crl sign"],
    privateKey: { encoding: "PKCS1", rotationPolicy: "Never" },
    additionalOutputFormats: [{ type: "DER" }, { type: "CombinedPEM" }],
    keystores: { jks: { alias: "user" } },
    secretTemplate: { labels: { copy: "yes" }, annotations: REPLICATE },
  });
  expect([spec.commonName, spec.subject]).toEqual([undefined, undefined]);
  expect(requested({ subject: { commonName: "app" }, usages: ["client"] })).toMatchObject({ commonName: "app" });
  expectRefusal(() => requested({ service: "a", extraFiles }), "CONFLICTING_OPTIONS", /all.pem.*tls-combined.pem/);
  const keystores = { pkcs12: true, alias: "user", passwordSecret: { name: "store" } };
  expectRefusal(() => requested({ service: "a", keystores }), "CONFLICTING_OPTIONS", /only a JKS entry/);
});

test.each<[ServingCertProps, SelfSignedCAProps, RegExp]>([
  [{ extraFiles: { "tls.key": "traditional" } }, {}, /another file of the Secret/],
  [{ extraFiles: { a: "combined" }, keyAliases: { a: "tls.crt" } }, {}, /has that key already/],
  [{ extraFiles, keyType: "ed25519" }, {}, /Ed25519.*only encoding/],
  [{ isCA: true }, { issuance: "cluster", rotation: true, maxPathLength: 0 }, /forbids a CA below it/],
  [{}, { publishTo: [{ kind: "Secret" }] }, /publishTo\[0\].namespace is required/],
  [{}, { publishTo: [{ kind: "ClusterTrustBundle", namespace: "a" }] }, /for the whole cluster/],
  [{}, { publishTo: [{ kind: "Secret", namespace: "web", name: "root-ca" }] }, /holds the CA's key/],
  [{}, { publishTo: [{ kind: "Secret", namespace: "web", name: "api-tls" }] }, /also be written by/],
])("%j under %j is refused", (leaf, ca, cause) => {
  expect(() => synth(leafApp(leaf, ca))).toThrow(cause);
});
