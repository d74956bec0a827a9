// Whoever can write ConfigMaps beside the CA, and owns a namespace, must not get anything signed.
import { createPrivateKey, generateKeyPairSync, X509Certificate } from "node:crypto";
import type { Chart } from "cdk8s";
import { createLeaf, createRootCa } from "certloom";
import { SelfSignedCA, ServingCert } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import * as h from "../support/cluster";
import { LAST_CHANCE, type WatchedApp, watchedApp } from "../support/watched-app";

const define = (rotationId?: string) => (chart: Chart) => {
  const ca = new SelfSignedCA(chart, "app", { rotationId, validFor: "20y" });
  new ServingCert(chart, "web", { ca, service: "web" });
};

let cluster: h.Cluster;
let app: WatchedApp;
let genuine: h.KubeObject;
beforeAll(async () => {
  cluster = await h.startCluster();
  app = await watchedApp(cluster, "pki");
  await app.deploy(define(), LAST_CHANCE + h.days(1));
  genuine = (await app.deploy(define("1"), LAST_CHANCE)).find("Secret", "web-tls");
  await app.deploy(define("1"));
  await cluster.createNamespace("tenant");
  for (const command of [
    "role open --verb=get,patch,create --resource=secrets,events",
    "rolebinding open --role=open --serviceaccount=pki:app-rotation",
  ]) {
    await h.kubectl(cluster, ["create", "--namespace=tenant", ...command.split(" ")]);
  }
});
afterAll(() => cluster?.stop());

async function createForTest(object: h.KubeObject) {
  onTestFinished(() => cluster.api.delete(object));
  return cluster.api.create(object);
}

function register(name: string, content: unknown) {
  const metadata = { namespace: "pki", name, labels: { "certloom/ca": "app" } };
  const data = { "registration.json": typeof content === "string" ? content : JSON.stringify(content) };
  return createForTest({ apiVersion: "v1", kind: "ConfigMap", metadata, data });
}

/** Registers a Secret of the tenant's that has the annotations of a genuine one, and returns it after a run. */
async function submit(certificate: string, key: string, options?: h.PodOptions) {
  const metadata = { ...genuine.metadata, namespace: "tenant", name: "forged" };
  const before = await createForTest({
    ...genuine,
    metadata,
    data: { "tls.crt": btoa(certificate), "tls.key": btoa(key) },
  });
  await register("forged", { secret: { namespace: "tenant", name: "forged" } });
  const { reasons, errors } = await app.runAgent(options);
  const after = await cluster.api.get(before);
  const wasSigned = JSON.stringify(after.data) !== JSON.stringify(before.data);
  return { wasSigned, reasons, errors, after };
}

const genuineFile = (name: string) => h.secretText(genuine)[name]!;
const newKey = () => generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
const pem = { type: "pkcs8", format: "pem" } as const;

test("control: a leaf of this CA with its key is renewed, with the names that it had", async () => {
  const { wasSigned, after } = await submit(genuineFile("tls.crt"), genuineFile("tls.key"));
  expect(wasSigned).toBe(true);
  const names = (certificate: string) => new X509Certificate(certificate).subjectAltName;
  expect(names(h.secretText(after)["tls.crt"]!)).toBe(names(genuineFile("tls.crt")));
});

test("a leaf of another CA with the same name gets nothing", async () => {
  const commonName = /CN=(.*)/.exec(new X509Certificate(genuineFile("tls.crt")).issuer)![1];
  const { certificate, key } = h.withClockShift(-LAST_CHANCE, () =>
    createLeaf({ issuer: createRootCa({ subject: { commonName } }), dnsNames: ["web.pki.svc"] }),
  );
  expect(await submit(certificate.pem, key)).toMatchObject({ wasSigned: false, reasons: ["IssuerChanged"] });
});

test.for([
  ["no key", ""],
  ["another key", newKey().export(pem) as string],
])("a genuine leaf with %s gets nothing", async ([, key]) => {
  expect(await submit(genuineFile("tls.crt"), key!)).toMatchObject({ wasSigned: false, reasons: ["KeyMismatch"] });
});

test("a key that only claims the leaf's public point gets nothing", async () => {
  const leaf = new X509Certificate(genuineFile("tls.crt"));
  const point = leaf.publicKey.export({ type: "spki", format: "der" }).subarray(-65);
  const own = newKey().export({ type: "sec1", format: "der" });
  const key = createPrivateKey({ key: Buffer.concat([own.subarray(0, -65), point]), type: "sec1", format: "der" });
  expect(leaf.checkPrivateKey(key)).toBe(true);
  expect(await submit(leaf.toString(), key.export(pem) as string)).toMatchObject({ wasSigned: false, errors: [] });
});

test("a link gets nothing, even with its key and at its end", async () => {
  const [, link] = genuineFile("tls.crt").split(/(?=-----BEGIN)/);
  const key = h.secretText(await app.secret("app-ca"))["tls.key"]!;
  const parsed = new X509Certificate(link!);
  expect(parsed.checkPrivateKey(createPrivateKey(key))).toBe(true);
  // A write that the run attempts is recorded and refused, so that the genuine leaf stays as the other tests need it.
  const writes: string[] = [];
  const intercept = ({ method, url }: h.ProxiedRequest) =>
    method === "PATCH" && writes.push(url) && url.includes("web-tls") ? { status: 403 } : undefined;
  const clockShift = Date.parse(parsed.validTo) - Date.now() - h.hours(12);
  expect((await submit(link!, key, { clockShift, proxy: { intercept } })).wasSigned).toBe(false);
  expect(writes).toEqual([expect.stringContaining("web-tls")]);
});

test("a registration that points at the CA's own Secret is refused", async () => {
  const before = await app.secret("app-ca");
  await register("forged", { secret: { namespace: "pki", name: "app-ca" } });
  expect((await app.runAgent()).errors).toEqual([expect.stringContaining("is no certificate of this CA")]);
  expect(await app.secret("app-ca")).toEqual(before);
});

test("broken registrations fail the run, each by name, and the one after them is still served", async () => {
  await register("a-not-json", "{");
  await register("b-path", { secret: { namespace: "pki", name: "../configmaps" } });
  await register("c-no-right", { secret: { namespace: "default", name: "private" } });
  await register("d-null", "null");
  const { wasSigned, errors } = await submit(genuineFile("tls.crt"), genuineFile("tls.key"));
  expect(wasSigned).toBe(true);
  expect(errors).toEqual(
    ["a-not-json is damaged", "b-path is damaged", "d-null is damaged", "default/private failed with status 403"].map(
      (part) => expect.stringContaining(part),
    ),
  );
});
