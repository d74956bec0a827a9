// `restart` rolls a workload once for each change of its certificate or bundle, and never otherwise.
import { createDecipheriv, type KeyObject, privateDecrypt } from "node:crypto";
import { ApiObject, type Chart } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, type SelfSignedCAProps, ServingCert } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import { sealingPair } from "../cdk8s/support";
import * as h from "../support/cluster";
import { LAST_CHANCE, type WatchedApp, watchedApp, withLog } from "../support/watched-app";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

function workload(kind: string, namespace: string) {
  const labels = { app: "server" };
  const template = { metadata: { labels }, spec: { containers: [{ name: "server", image: "server" }] } };
  const spec = { selector: { matchLabels: labels }, template };
  return { apiVersion: "apps/v1", kind, metadata: { namespace, name: "server" }, spec };
}

/** Returns a function that counts the changes of the pod template since it was last called. */
async function watchRolls(app: WatchedApp, kind: string) {
  // Unlike a Deployment's, the generation of these kinds counts only changes of the spec.
  const generation = async () => (await cluster.api.get(workload(kind, app.namespace))).metadata.generation;
  let seen = await generation();
  return async () => {
    const before = seen;
    seen = await generation();
    return seen - before;
  };
}

async function runFollowJob(app: WatchedApp, { find }: h.Synthesis<unknown>) {
  return withLog(await h.runJob(cluster, app.namespace, find("Job").metadata.name));
}

const isSealed = ({ kind }: h.KubeObject) => kind === "SealedSecret";

/** The Secret that the controller would make. The interop tests check the format against its own code. */
function unsealed({ metadata: { namespace, name }, spec }: h.KubeObject, key: KeyObject): h.KubeObject {
  const open = (value: string) => {
    const bytes = Buffer.from(value, "base64");
    const end = 2 + bytes.readUInt16BE();
    const oaep = { key, oaepHash: "sha256", oaepLabel: Buffer.from(`${namespace}/${name}`) };
    const cipher = createDecipheriv("aes-256-gcm", privateDecrypt(oaep, bytes.subarray(2, end)), Buffer.alloc(12));
    return cipher.update(bytes.subarray(end, -16)).toString("base64");
  };
  const data = Object.fromEntries(
    Object.entries<string>(spec.encryptedData).map(([file, value]) => [file, open(value)]),
  );
  const { type, metadata } = spec.template;
  return { apiVersion: "v1", kind: "Secret", metadata: { ...metadata, namespace, name }, type, data };
}

const leafApp =
  (kind: "StatefulSet" | "DaemonSet" | "Deployment", isInApp: boolean, options: SelfSignedCAProps = {}) =>
  (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "app", { overlap: "1d", ...options });
    new ServingCert(chart, "web", { ca, service: "web", restart: [{ kind, name: "server" }] });
    if (isInApp) new ApiObject(chart, "server", workload(kind, chart.namespace!));
  };

test.for(h.applyModes)("a workload in the app rolls with a %s apply and with the last resort", async (mode) => {
  const app = await watchedApp(cluster, `inside-${mode}`);
  const define = (rotationId?: string) => leafApp("StatefulSet", true, { rotationId });
  const { objects } = await app.deploy(define(), LAST_CHANCE, mode);
  expect(objects.map(({ kind }) => kind)).not.toContain("Job");
  const rolls = await watchRolls(app, "StatefulSet");
  const rollsIn = async (action: Promise<unknown>) => action.then(rolls);

  expect(await rollsIn(app.deploy(define(), h.days(100), mode)), "nothing is due").toBe(0);
  expect(await rollsIn(app.runAgent({ clockShift: -h.days(100) })), "an idle agent").toBe(0);
  expect(await rollsIn(app.runAgent()), "the last resort").toBe(1);
  expect(await rollsIn(app.runAgent()), "the run after it").toBe(0);
  expect(await rollsIn(app.deploy(define(), h.days(3), mode)), "the deployment takes over").toBe(1);
  expect(await rollsIn(app.deploy(define("1"), h.days(2), mode)), "the CA rotates").toBe(1);
  expect(await rollsIn(app.deploy(define("1"), 0, mode)), "only the bundle changes").toBe(1);
  expect(await rollsIn(app.runAgent()), "an idle agent").toBe(0);
});

test("a workload outside the app is rolled by the Job, and its owner's apply rolls nothing", async () => {
  const app = await watchedApp(cluster, "outside");
  const theirs = [workload("DaemonSet", "outside")];
  await h.apply(cluster, theirs);
  const rolls = await watchRolls(app, "DaemonSet");
  const define = (rotationId?: string) => leafApp("DaemonSet", false, { rotationId });

  expect((await runFollowJob(app, await app.deploy(define()))).exitCode).toBe(0);
  expect(await rolls(), "the install").toBe(0);
  const rotated = await app.deploy(define("1"));
  expect(await runFollowJob(app, rotated)).toMatchObject({ exitCode: 0, reasons: ["Restarted"] });
  expect(await rolls(), "the CA rotates").toBe(1);

  await app.runAgent();
  await h.apply(cluster, theirs);
  expect((await app.deploy(define("1"))).find("Job").metadata.name).toBe(rotated.find("Job").metadata.name);
  await app.runAgent();
  expect(await rolls(), "nothing changes").toBe(0);

  const again = await app.deploy(define("2"));
  await app.runAgent();
  expect((await runFollowJob(app, again)).reasons).toEqual([]);
  expect(await rolls(), "the CronJob comes before the Job").toBe(1);
});

test("a Deployment that its controller writes to in between is still rolled once, and handed back", async () => {
  const app = await watchedApp(cluster, "busy");
  const define = leafApp("Deployment", true);
  await app.deploy(define, LAST_CHANCE);
  const server = workload("Deployment", "busy");
  let writes = 0;
  async function intercept({ url, body }: h.ProxiedRequest) {
    if (!url.includes("/deployments/") || !body.includes("managedFields") || writes === 2) return;
    await cluster.api.patch(server, { status: { observedGeneration: ++writes } }, { subresource: "status" });
  }
  expect(await app.runAgent({ proxy: { intercept } })).toMatchObject({
    exitCode: 0,
    reasons: ["LastResort", "Restarted"],
  });
  expect([writes, (await cluster.api.get(server)).metadata.generation]).toEqual([2, 2]);
  await app.deploy(define);
});

test("a mesh's workload rolls once when the last resort switches all its peers", async () => {
  const app = await watchedApp(cluster, "mesh");
  const define = (chart: Chart) => {
    new PeerAuthMesh(chart, "app", { peers: ["a", "b", "c"], restart: [{ kind: "StatefulSet", name: "server" }] });
    new ApiObject(chart, "server", workload("StatefulSet", "mesh"));
  };
  await app.deploy(define, LAST_CHANCE);
  const rolls = await watchRolls(app, "StatefulSet");
  expect(await app.runAgent({ clockShift: -h.days(100) }).then(rolls)).toBe(0);
  expect(await app.runAgent().then(rolls)).toBe(1);
  expect(await app.runAgent().then(rolls)).toBe(0);
  expect(await app.deploy(define).then(rolls)).toBe(1);
  expect(await app.runAgent().then(rolls)).toBe(0);
});

test("the Job does not wait for a missing workload, and the CronJob names it", async () => {
  const app = await watchedApp(cluster, "missing");
  expect((await runFollowJob(app, await app.deploy(leafApp("Deployment", false)))).exitCode).toBe(0);
  expect(await app.runAgent()).toMatchObject({
    exitCode: 1,
    errors: [expect.stringContaining("Deployment missing/server does not exist")],
  });
});

test("under Sealed Secrets a workload rolls only once its Secret holds the new certificate", async () => {
  const app = await watchedApp(cluster, "sealed");
  const { certificate, key } = sealingPair();
  const define = (rotationId?: string) =>
    leafApp("StatefulSet", true, { rotationId, encryption: { sealedSecrets: { certificate } } });
  const applyRest = ({ objects }: h.Synthesis<unknown>) =>
    h.apply(
      cluster,
      objects.filter((each) => !isSealed(each)),
    );
  const unsealAll = ({ objects }: h.Synthesis<unknown>) =>
    h.apply(
      cluster,
      objects.filter(isSealed).map((each) => unsealed(each, key)),
    );

  const first = app.synth(define());
  await Promise.all([applyRest(first), unsealAll(first)]);
  const rolls = await watchRolls(app, "StatefulSet");
  expect((await runFollowJob(app, first)).exitCode).toBe(0);
  expect(await rolls(), "the install").toBe(0);

  const rotated = app.synth(define("1"));
  await applyRest(rotated);
  await app.runAgent();
  expect(await rolls(), "before the Secret is filled").toBe(0);
  await unsealAll(rotated);
  expect(await runFollowJob(app, rotated)).toMatchObject({ exitCode: 0, reasons: ["Restarted"] });
  await applyRest(app.synth(define("1")));
  expect(await rolls(), "after it").toBe(1);
});
