// The agent renews in place when no deployment comes, and gives way when one does.
import { createPrivateKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import type { Chart } from "cdk8s";
import { generateKey, parseKeystore } from "certloom";
import { PeerAuthMesh, SelfSignedCA, type SelfSignedCAProps, ServingCert, type ServingCertProps } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { startStandIn } from "../support/https-stand-in";
import { DUE, LAST_CHANCE, watchedApp } from "../support/watched-app";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const leafApp =
  (leaf: Partial<ServingCertProps> = {}, authority: SelfSignedCAProps = {}) =>
  (chart: Chart) =>
    new ServingCert(chart, "web", { ca: new SelfSignedCA(chart, "app", authority), service: "web", ...leaf });
const markOf = ({ metadata }: h.KubeObject) => metadata.annotations["certloom/last-resort"];

test("every copy in the Secret is renewed, in the last third of the window and not before", async () => {
  const app = await watchedApp(cluster, "copies");
  const keyAliases = { cert: "tls.crt", key: "tls.key", store: "keystore.p12", mac: "hmac.key" };
  const keystores = { pkcs12: true, jks: true, password: "open sesame" };
  await app.deploy(leafApp({ keyAliases, keystores, hmacKey: true, usages: ["server", "client"] }), DUE);
  const [before, old] = [await app.secret("web-tls"), await app.leaf("web-tls")];
  expect((await app.runAgent({ clockShift: h.days(14) })).reasons).toEqual(["NearExpiry"]);
  expect(await app.secret("web-tls")).toEqual(before);

  expect(await app.runAgent({ clockShift: h.days(16) })).toMatchObject({ exitCode: 0, reasons: ["LastResort"] });
  const [after, leaf] = [await app.secret("web-tls"), await app.leaf("web-tls")];
  const changed = Object.keys(after.data).filter((key) => after.data[key] !== before.data[key]);
  expect(changed.sort()).toEqual(["cert", "key", "keystore.jks", "keystore.p12", "store", "tls.crt", "tls.key"]);
  for (const [alias, source] of Object.entries(keyAliases)) expect(after.data[alias]).toBe(after.data[source]);
  for (const file of ["keystore.p12", "keystore.jks"]) {
    const { entries } = parseKeystore(Buffer.from(after.data[file], "base64"), { password: keystores.password });
    expect(leaf.checkPrivateKey(createPrivateKey(entries[0]!.key!))).toBe(true);
  }
  expect(leaf.checkPrivateKey(createPrivateKey(h.secretText(after)["tls.key"]!))).toBe(true);
  expect(leaf).toMatchObject({ subject: old.subject, subjectAltName: old.subjectAltName, keyUsage: old.keyUsage });
  expect(Date.parse(after.metadata.annotations["certloom/not-after"])).toBe(Date.parse(leaf.validTo));

  const file = path.join(cluster.tempDir(), "ca.crt");
  fs.writeFileSync(file, h.secretText(before)["ca.crt"]!);
  const nextYear = String(Math.floor((Date.now() + h.days(300)) / 1000));
  const check = (certificate: X509Certificate) =>
    h.run("openssl", ["verify", "-x509_strict", "-attime", nextYear, "-CAfile", file], {
      input: certificate.toString(),
      allowFailure: true,
    });
  expect([(await check(leaf)).exitCode, (await check(old)).exitCode]).toEqual([0, 2]);
});

test("a user's own key is kept", async () => {
  const app = await watchedApp(cluster, "own-key");
  const privateKey = generateKey("ecdsa-p256");
  await app.deploy(leafApp({ privateKey }), LAST_CHANCE);
  const old = await app.leaf("web-tls");
  await app.runAgent();
  const leaf = await app.leaf("web-tls");
  expect(leaf.serialNumber).not.toBe(old.serialNumber);
  expect(leaf.checkPrivateKey(createPrivateKey(privateKey))).toBe(true);
});

test.for(h.applyModes)("it keeps ringing until a %s apply takes over, which meets no conflict", async (mode) => {
  const app = await watchedApp(cluster, `takeover-${mode}`);
  const ci = await startStandIn(() => ({ status: 204 }));
  cluster.defer(ci.stop);
  const define = leafApp(
    { keyAliases: { cert: "tls.crt" } },
    { rotation: { trigger: { http: { url: ci.url, caBundle: ci.ca } } } },
  );
  await app.deploy(define, LAST_CHANCE, mode);
  await app.runAgent();
  const { data } = await app.secret("web-tls");
  expect((await app.runAgent({ clockShift: h.hours(1) })).reasons).toEqual(["LastResort", "Triggered"]);
  expect((await app.secret("web-tls")).data).toEqual(data);
  expect(ci.requests).toHaveLength(2);

  const next = await app.deploy(define, 0, mode);
  expect((await app.secret("web-tls")).data).toEqual(next.find("Secret", "web-tls").data);
  expect(await app.runAgent({ clockShift: h.hours(2) })).toMatchObject({ exitCode: 0, reasons: [] });
  expect(markOf(await app.secret("web-tls"))).toBeUndefined();
  expect(await h.drift(cluster, next.yaml, mode)).toEqual([]);
});

test("after an agent dies just after renewing, the next run clears the way for a server-side apply", async () => {
  const app = await watchedApp(cluster, "killed");
  await app.deploy(leafApp(), LAST_CHANCE);
  expect((await app.runAgent({ killAfterWrite: 1 })).exitCode).toBe(137);
  const { yaml } = app.synth(leafApp());
  await expect(h.apply(cluster, yaml)).rejects.toThrow("certloom-borrowed");
  expect((await app.runAgent()).reasons).toEqual(["LastResort"]);
  await h.apply(cluster, yaml);
});

test("of two agents at once, one renews and both succeed", async () => {
  const app = await watchedApp(cluster, "race");
  await app.deploy(leafApp(), LAST_CHANCE);
  const runs = await app.raceAgents();
  expect(runs.flatMap(({ errors }) => errors)).toEqual([]);
  const renewals = runs.flatMap(({ requests }) => requests).filter(({ body }) => body.includes("tls.key"));
  expect(renewals.map(({ status }) => status).sort()).toEqual([200, 409]);
});

test("when Flux puts the old leaf back, an Event names the fix, for as long as that leaf is in danger", async () => {
  const app = await watchedApp(cluster, "reverted");
  const { yaml } = await app.deploy(leafApp(), LAST_CHANCE, "flux");
  const old = await app.leaf("web-tls");
  await app.runAgent();
  await h.apply(cluster, yaml, "flux");
  expect((await app.leaf("web-tls")).serialNumber).toBe(old.serialNumber);
  expect((await app.runAgent()).reasons).toEqual(["LastResortReverted", "LastResort"]);
  expect(await app.events("LastResortReverted")).toMatchObject([
    { type: "Warning", involvedObject: { name: "web-tls" }, message: expect.stringContaining("commit again") },
  ]);
  expect((await app.leaf("web-tls")).serialNumber).not.toBe(old.serialNumber);

  await app.deploy(leafApp({ renewBefore: "1d" }), 0, "flux");
  expect((await app.leaf("web-tls")).serialNumber).toBe(old.serialNumber);
  expect((await app.runAgent()).reasons).toEqual([]);
  expect(markOf(await app.secret("web-tls"))).toBeUndefined();
});

test.for([
  ["no-key", { keyInCluster: false }],
  ["switched-off", { rotation: { lastResort: false } }],
] as const)("with %s the agent only reports", async ([namespace, options]) => {
  const app = await watchedApp(cluster, namespace);
  await app.deploy(leafApp({}, options), LAST_CHANCE);
  const before = await app.secret("web-tls");
  expect(await app.runAgent()).toMatchObject({ exitCode: 0, reasons: ["NearExpiry"] });
  expect(await app.secret("web-tls")).toEqual(before);
  expect(JSON.stringify(h.secretText(await app.secret("app-ca"))).includes("PRIVATE KEY")).toBe(namespace !== "no-key");
});

test("a refused renewal fails the run, and the trigger still fires", async () => {
  const app = await watchedApp(cluster, "refused");
  await app.deploy(leafApp(), LAST_CHANCE);
  const intercept = ({ method }: h.ProxiedRequest) => (method === "PATCH" ? { status: 403 } : undefined);
  expect(await app.runAgent({ proxy: { intercept } })).toMatchObject({ exitCode: 1, reasons: ["NearExpiry"] });
});

test("mesh peers switch to their pinned successors, and the ringing ends when the deployment follows", async () => {
  const app = await watchedApp(cluster, "mesh");
  const define = (chart: Chart) => new PeerAuthMesh(chart, "app", { peers: ["a", "b"] });
  const pins = async () => (await cluster.api.get(h.ref.configMap("mesh", "app-peers"))).data["ca.crt"];
  await app.deploy(define, LAST_CHANCE);
  const [old, pinned] = [await app.leaf("app-a-tls"), await pins()];

  expect(await app.runAgent()).toMatchObject({ exitCode: 0, reasons: ["LastResort", "LastResort"] });
  const successor = await app.leaf("app-a-tls");
  expect(Date.parse(successor.validTo)).toBeGreaterThan(Date.parse(old.validTo));
  expect(successor.checkPrivateKey(createPrivateKey(h.secretText(await app.secret("app-a-tls"))["tls.key"]!))).toBe(
    true,
  );
  expect(pinned).toContain(successor.toString());
  expect(await pins()).toBe(pinned);
  expect((await app.runAgent()).reasons).toEqual(["LastResort", "LastResort"]);

  await app.deploy(define);
  expect((await app.leaf("app-a-tls")).serialNumber).toBe(successor.serialNumber);
  expect(await app.runAgent()).toMatchObject({ exitCode: 0, reasons: [] });
  expect(markOf(await app.secret("app-a-tls"))).toBeUndefined();
});
