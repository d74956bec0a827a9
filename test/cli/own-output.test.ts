// No false alarm on what the constructs declare, in any mode.
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS, type WebhookTLSProps } from "certloom/cdk8s";
import { expect, it } from "vitest";
import * as t from "../cdk8s/support";
import { check } from "./command";
import { root, signing, webhook, workload, yaml } from "./webhook";

const validating = [{ name: "a.example.org", rules: t.thingRules }] as WebhookTLSProps["validating"];
const service = { name: "hook", namespace: "web" };
const hook =
  (props: Partial<WebhookTLSProps> = {}): t.Define<unknown> =>
  (chart) => {
    for (const object of [...workload(["hook-tls"], service), webhook(undefined, service)]) t.declare(chart, object);
    return new WebhookTLS(chart, "hook", { service: "hook", validating, ...props });
  };
const mesh =
  (props: object): t.Define<unknown> =>
  (chart) =>
    new PeerAuthMesh(chart, "mesh", { peers: ["a", "b", { name: "c", trusts: ["a"] }], ...props });
const keystores = { pkcs12: true, jks: true };
const extraFiles = {
  "all.pem": "combined",
  "key.der": "pkcs8-der",
  "old.key": "traditional",
  sec1: "traditional-der",
} as const;
const from = { certificate: signing.certificate.pem + root.certificate.pem, key: signing.key };
const trigger = { http: { url: "https://ci.example.org/run", caBundle: root.certificate.pem } };

/** Whether all of it can be read from the output. */
const MODES: [string, t.Define<unknown>, isComplete: boolean][] = [
  ["a webhook", hook(), true],
  ["monitoring and a trigger", hook({ monitoring: true, rotation: { trigger }, deletionProtection: true }), true],
  ["every kind of Secret", t.everySecret(undefined), true],
  [
    "an intermediate",
    hook({ caOptions: { intermediate: true, permittedDnsDomains: ["svc", "local", "web", "hook"] } }),
    true,
  ],
  ["a key outside the cluster", hook({ caOptions: { keyInCluster: false } }), true],
  ["an adopted CA", hook({ caOptions: { from } }), true],
  ["a published bundle", hook({ caOptions: { publishTo: [{ namespace: "other", keystores }] } }), true],
  ["RSA, for an hour", hook({ keyType: "rsa-2048", validFor: "1h", rotation: false }), true],
  ["Ed25519 with aliases", hook({ keyType: "ed25519", keyAliases: { cert: "tls.crt", key: "tls.key" } }), true],
  [
    "a client's certificate with the server's name",
    (chart, app) => {
      const { ca } = hook()(chart, app) as WebhookTLS;
      new ServingCert(chart, "client", { ca: ca as SelfSignedCA, service: "hook", usages: ["client"] });
    },
    true,
  ],
  ["further files", hook({ keyEncoding: "traditional", extraFiles, keystores: { ...keystores, alias: "user" } }), true],
  ["two Services", hook({ service: ["hook", "metrics"], subject: "CN=app,DC=example,DC=com" }), true],
  [
    "a subordinate CA, a client with no names, and bundles of each kind",
    (chart) => {
      const publishTo = [
        { kind: "Secret", namespace: "web", key: "roots.pem" },
        { kind: "ClusterTrustBundle" },
      ] as const;
      const ca = new SelfSignedCA(chart, "root", { publishTo });
      new ServingCert(chart, "issuer", { ca, isCA: true, subject: { commonName: "identity.mesh.example" } });
      new ServingCert(chart, "client", { ca, usages: ["client"], subject: { commonName: "user" }, extraFiles });
    },
    true,
  ],
  ["a mesh", mesh({}), true],
  ["a mesh with keys outside the cluster", mesh({ keyInCluster: false }), true],
  ["SOPS", hook({ encryption: { sops: { age: t.recipients } } }), false],
  ["Sealed Secrets", hook({ encryption: { sealedSecrets: { certificate: t.sealingPair().certificate } } }), false],
  ["cluster issuance", hook({ issuance: "cluster", keystores }), false],
  ["a CA alone in the cluster", (chart) => new SelfSignedCA(chart, "root", { issuance: "cluster" }), false],
  ["a mesh in the cluster", mesh({ issuance: "cluster" }), false],
  ["cert-manager", hook({ external: { certManager: {} } }), false],
  ["someone else's Secret", hook({ external: { secretName: "hook-tls", caBundle: root.certificate.pem } }), false],
];

it.each(MODES)("passes --strict with %s", async (_, define, isComplete) => {
  const { objects } = t.synthChart(define);
  const result = await check(["--strict"], { stdin: yaml(objects), at: new Date() });
  expect(result).toMatchObject({ status: 0, problems: [], warnings: [], sound: isComplete });
});

it("passes --strict at each stage of a rotation", async () => {
  const project = t.project();
  for (const [days, rotationId] of [[0], [1, "1"], [2, "1"], [340, "1"], [800, "1"]] as [number, string?][]) {
    const { objects } = project.synth(
      (chart, app) => [hook({ caOptions: { rotationId }, keystores })(chart, app), mesh({ rotationId })(chart, app)],
      { clockShift: t.days(days) },
    );
    const result = await check(["--strict"], { stdin: yaml(objects), at: new Date(Date.now() + t.days(days)) });
    expect(result, `day ${days}`).toMatchObject({ problems: [], warnings: [], sound: true });
  }
});

it.each(["deployment", "cluster"] as const)(
  "fails once %s issuance is moved to another namespace",
  async (issuance) => {
    const stdin = t.synthChart(hook({ issuance })).yaml.replace(/^( +namespace): web$/gm, "$1: prod");
    const { status, problems } = await check([], { stdin, at: new Date() });
    const expected = issuance === "cluster" ? ["RENAMED"] : ["RENAMED", "WRONG_NAME"];
    expect([status, [...new Set(problems)]]).toEqual([1, expected]);
  },
);

it("judges the form of our own values too", async () => {
  const { objects, find } = t.synthChart(hook({ caOptions: { publishTo: [{ namespace: "web", key: "roots.pem" }] } }));
  const { data } = find("ConfigMap", "hook-ca-bundle");
  data["roots.pem"] = data["roots.pem"].replaceAll("\n", " ");
  expect((await check([], { stdin: yaml(objects), at: new Date() })).problems).toEqual(["UNREADABLE"]);
});
