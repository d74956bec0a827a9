// Subjects, key files, subordinate CAs and each kind of published bundle, under every way of issuing.
import { createPrivateKey, X509Certificate } from "node:crypto";
import * as pulumi from "@pulumi/pulumi";
import type { Chart } from "cdk8s";
import { parseKeystore } from "certloom";
import { SelfSignedCA, type SelfSignedCAProps, ServingCert } from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, scenario } from "../support/pulumi-scenario";
import { LAST_CHANCE, watchedApp } from "../support/watched-app";
import { certificatesIn, Installation } from "./installation";

const apiVersion = "certificates.k8s.io/v1beta1";
const apiServerFlags = { "feature-gates": "ClusterTrustBundle=true", "runtime-config": `${apiVersion}=true` };

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster({ apiServerFlags })));
afterAll(() => cluster?.stop());

const client = {
  subject: "CN=app,OU=zeta,OU=alpha,DC=example,DC=com",
  usages: ["client"],
  keyEncoding: "traditional",
  extraFiles: { "all.pem": "combined", "key.der": "pkcs8-der" },
  keyAliases: { copy: "key.der" },
  keystores: { pkcs12: true, alias: "user" },
  secretLabels: { copy: "yes" },
} as const;
const issuer = { isCA: true, subject: { commonName: "identity.mesh.example" } } as const;
const publishTo = (namespace: string) =>
  [
    { namespace },
    { namespace, kind: "Secret", keystores: { pkcs12: true } },
    { kind: "ClusterTrustBundle", apiVersion },
  ] as const;
const define = (options: SelfSignedCAProps) => (chart: Chart) => {
  const ca = new SelfSignedCA(chart, "app", options);
  new ServingCert(chart, "client", { ca, ...client });
  new ServingCert(chart, "issuer", { ca, ...issuer });
};

const trustBundle = (namespace: string) => ({
  apiVersion,
  kind: "ClusterTrustBundle",
  name: `app.${namespace}-ca-bundle`,
});

/** Checks both Secrets, and returns their serial numbers. */
async function expectIssued(namespace: string): Promise<string[]> {
  const secret = (name: string) => cluster.api.get(h.ref.secret(namespace, name));
  const [ofClient, ofIssuer] = [await secret("client-tls"), await secret("issuer-tls")];
  const files = h.secretText(ofClient);
  const bytes = (name: string) => Buffer.from(ofClient.data[name], "base64");
  const [leaf, subordinate] = [files, h.secretText(ofIssuer)].map((each) => new X509Certificate(each["tls.crt"]!));
  expect(leaf).toMatchObject({ subject: "DC=com\nDC=example\nOU=alpha\nOU=zeta\nCN=app", subjectAltName: undefined });
  expect(subordinate).toMatchObject({ ca: true, subject: "CN=identity.mesh.example" });
  const newest = certificatesIn(files["ca.crt"]!).at(-1)!;
  expect([leaf!.verify(newest.publicKey), subordinate!.verify(newest.publicKey)]).toEqual([true, true]);

  const [entry] = parseKeystore(bytes("keystore.p12")).entries;
  const keys = [files["tls.key"]!, entry!.key!, { key: bytes("copy"), format: "der", type: "pkcs8" } as const];
  expect(keys.map((key) => leaf!.checkPrivateKey(createPrivateKey(key)))).toEqual([true, true, true]);
  expect([entry!.alias, files["all.pem"], bytes("key.der")]).toEqual([
    "user",
    files["tls.key"]! + files["tls.crt"],
    bytes("copy"),
  ]);
  expect(files["tls.key"]).toMatch(/^-----BEGIN EC PRIVATE KEY/);
  expect([ofClient, await secret("app-ca")].map(({ metadata }) => metadata.labels.copy)).toEqual(["yes", undefined]);
  return [leaf!.serialNumber, subordinate!.serialNumber];
}

async function expectPublished(namespace: string, roots: number): Promise<void> {
  const bundle = h.secretText(await cluster.api.get(h.ref.secret(namespace, "client-tls")))["ca.crt"]!;
  const secret = await cluster.api.get(h.ref.secret(namespace, "app-ca-bundle"));
  expect([
    (await cluster.api.get(h.ref.configMap(namespace, "app-ca-bundle"))).data["ca.crt"],
    h.secretText(secret)["ca.crt"],
    (await cluster.api.get(trustBundle(namespace))).spec.trustBundle,
  ]).toEqual([bundle, bundle, bundle]);
  expect(Object.keys(secret.data)).toEqual(["ca.crt", "truststore.p12"]);
  expect(parseKeystore(Buffer.from(secret.data["truststore.p12"], "base64")).entries).toHaveLength(roots);
}

test("the agent issues and publishes them, follows a rotation, and its bundles go with their entries", async () => {
  const app = await Installation.create(cluster, "by-agent", "flux");
  const options = { issuance: "cluster", publishTo: publishTo(app.namespace) } as const;
  await app.deploy(app.synth(define(options)));
  await expectIssued(app.namespace);
  await expectPublished(app.namespace, 1);
  await app.expectIdle();

  await app.deploy(app.synth(define({ ...options, rotationId: "next" })));
  await expectIssued(app.namespace);
  await expectPublished(app.namespace, 2);

  const unusable = [
    { namespace: app.namespace, kind: "Secret", name: "client-tls" },
    { kind: "ClusterTrustBundle", name: "unserved", apiVersion: "certificates.k8s.io/v1alpha1" },
  ] as const;
  await app.apply(app.synth(define({ ...options, rotationId: "next", publishTo: unusable })));
  expect(await app.tryCron()).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/client-tls holds a key[^]*does not serve ClusterTrustBundles/),
  });
  await expectIssued(app.namespace);
  for (const ref of [trustBundle(app.namespace), h.ref.secret(app.namespace, "app-ca-bundle")]) {
    await h.waitFor(`the ${ref.kind} to go`, async () => !(await cluster.api.find(ref)));
  }
});

test("a synth declares them, and the last resort renews every file and the subordinate CA", async () => {
  const app = await watchedApp(cluster, "by-synth");
  const options = { publishTo: publishTo(app.namespace) };
  await app.deploy(define(options), LAST_CHANCE);
  const before = await expectIssued(app.namespace);
  await expectPublished(app.namespace, 1);

  const subordinate = await app.secret("issuer-tls");
  expect(await app.runAgent()).toMatchObject({ exitCode: 0, reasons: ["LastResort", "LastResort"] });
  expect((await expectIssued(app.namespace)).filter((serial) => before.includes(serial))).toEqual([]);

  // A CA's certificate is not renewed in a Secret that is declared for a leaf.
  await cluster.api.patch(h.ref.secret(app.namespace, "client-tls"), { data: subordinate.data });
  await app.runAgent();
  expect((await app.secret("client-tls")).data).toMatchObject(subordinate.data);

  await app.deploy(define({ ...options, rotationId: "next" }), 0, "flux");
  await expectIssued(app.namespace);
  await expectPublished(app.namespace, 2);
});

test("Pulumi declares them, updates the bundles in place, and takes a volume's options", async () => {
  const { namespace, stack } = await scenario(cluster, "by-pulumi");
  const program = (rotationId?: string) => () => {
    const annotations = { "replicator.v1.mittwald.de/replication-allowed": "true" };
    const ca = new components.SelfSignedCA("app", {
      namespace,
      rotationId,
      annotations,
      publishTo: publishTo(namespace),
    });
    const tls = new components.ServingCert("client", {
      ca,
      namespace,
      ...client,
      subject: pulumi.output(client.subject),
    });
    new components.ServingCert("issuer", { ca, namespace, ...issuer });
    expect(() => tls.volume({ mode: 1 } as never)).toThrow(/"mode" is not an option/);
    expect(() => tls.volumeMount({ path: "/tls" } as never)).toThrow(/only a path/);
    return { volume: tls.volume({ defaultMode: pulumi.output(0o440) }), mount: tls.volumeMount("/tls") };
  };
  const { outputs, output } = await stack.up(program());
  expect(outputs).toMatchObject({ volume: { secret: { defaultMode: 0o440 } }, mount: { mountPath: "/tls" } });
  expect(output).toContain("holds the CA's private key");
  await expectIssued(namespace);
  await expectPublished(namespace, 1);
  expect(changed(await stack.preview(program()))).toEqual([]);

  const rotation = changed(await stack.up(program("next")));
  expect(rotation.filter((line) => line.includes("bundle")).map((line) => line.split(" ", 2).join(" "))).toEqual([
    "update ClusterTrustBundle",
    "update ConfigMapPatch",
    "update SecretPatch",
  ]);
  await expectIssued(namespace);
  await expectPublished(namespace, 2);
});
