// The agent's pod: who makes it, what admits it, and what it may do.
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import type { Chart } from "cdk8s";
import { type RotationOptions, SelfSignedCA, ServingCert } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { LAST_CHANCE, type WatchedApp, watchedApp, withLog } from "../support/watched-app";

const RESTRICTED = { "pod-security.kubernetes.io/enforce": "restricted", "istio-injection": "enabled" };
const define =
  (rotation: RotationOptions = {}, count = 1) =>
  (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "app", { rotation });
    for (let index = 0; index < count; index++) new ServingCert(chart, `web-${index}`, { ca, service: `web-${index}` });
  };

let cluster: h.Cluster;
let idle: WatchedApp;
beforeAll(async () => {
  cluster = await h.startCluster();
  idle = await watchedApp(cluster, "idle", RESTRICTED);
  await idle.deploy(define({}, 10));
});
afterAll(() => cluster?.stop());

test("the CronJob controller's pod is admitted as restricted, and renews under an arbitrary user id", async () => {
  const app = await watchedApp(cluster, "restricted", RESTRICTED);
  await app.deploy(define({ pod: { runAsUser: false } }), LAST_CHANCE);
  const run = withLog(await h.runCronJob(cluster, "restricted", "app-rotation", { via: "controller" }));
  expect(run.reasons).toEqual(["LastResort"]);
  expect(h.jobOutcome(run.job)).toBe("Complete");
  expect(run.pod.spec.securityContext.runAsUser).toBeUndefined();
  expect(run.pod.spec.nodeSelector).toEqual({ "kubernetes.io/os": "linux" });
  expect(run.pod.spec.containers[0].image).toMatch(/^docker\.io\/library\//);
  expect(run.job.spec.ttlSecondsAfterFinished).toBeGreaterThan(3600);
  expect(run.pod.metadata.labels["sidecar.istio.io/inject"]).toBe("false");

  const lax = { ...run.pod.spec, containers: [{ ...run.pod.spec.containers[0], securityContext: {} }] };
  const control = { apiVersion: "v1", kind: "Pod", metadata: { namespace: "restricted", name: "lax" }, spec: lax };
  await expect(cluster.api.create(control)).rejects.toThrow('violates PodSecurity "restricted');
});

test("it gets its token where the ServiceAccount mounts none by default", async () => {
  await cluster.api.patch(h.ref.serviceAccount("idle", "app-rotation"), { automountServiceAccountToken: false });
  expect((await idle.runAgent()).exitCode).toBe(0);
});

test("an idle run with ten certificates reads each Secret once and writes nothing, also over IPv6", async () => {
  const audit = await h.startAudit(cluster);
  const run = await idle.runAgent({ proxy: { host: "::1" } });
  expect(run.log).toMatchObject([{ level: "info", message: "Finished.", failures: 0 }]);
  const requests = await audit.requests(h.serviceAccountUser("idle", "app-rotation"));
  expect(requests.map(({ verb, resource, status }) => `${verb} ${resource} ${status}`).sort()).toEqual([
    "get configmaps 200",
    ...Array(11).fill("get secrets 200"),
    "list configmaps 200",
  ]);
});

test("its ServiceAccount can reach its own Secrets and no other", async () => {
  const other = (namespace: string, name: string) => ({
    apiVersion: "v1",
    kind: "Secret",
    metadata: { namespace, name },
  });
  await cluster.api.create(other("idle", "database"));
  await cluster.api.create(other("default", "app-ca"));
  const token = await h.serviceAccountToken(cluster, "idle", "app-rotation");
  const agent = new h.Api({ url: cluster.url, ca: cluster.tls.ca, token });
  cluster.defer(() => agent.disconnect());

  expect((await agent.get(h.ref.secret("idle", "web-0-tls"))).type).toBe("kubernetes.io/tls");
  for (const attempt of [
    () => agent.get(h.ref.secret("idle", "database")),
    () => agent.get(h.ref.secret("default", "app-ca")),
    () => agent.list(h.ref.secret("idle")),
    () => agent.create(other("idle", "new")),
    () => agent.delete(h.ref.secret("idle", "app-ca")),
    () => agent.patch(h.ref.configMap("idle", "app-rotation-script"), {}),
    () => agent.patch(h.ref.cronJob("idle", "app-rotation"), {}),
  ]) {
    await expect(attempt()).rejects.toMatchObject({ status: 403 });
  }
});

test("an edited script does not run, until a deployment restores it", async () => {
  const app = await watchedApp(cluster, "edited");
  const { find } = await app.deploy(define(), 0, "client");
  const script = find("ConfigMap", "app-rotation-script");
  const code = brotliDecompressSync(Buffer.from(script.binaryData["agent.cjs.br"], "base64"));
  const edited = brotliCompressSync(`console.log("edited");${code}`);
  await cluster.api.patch(script, { binaryData: { "agent.cjs.br": edited.toString("base64") } });
  expect(await app.runAgent({ proxy: {} })).toMatchObject({
    exitCode: 1,
    requests: [],
    log: [{ level: "error", message: expect.stringContaining("does not match the hash") }],
  });
  await app.deploy(define(), 0, "client");
  expect((await app.runAgent()).exitCode).toBe(0);
});

test("rotation.image and rotation.pod arrive in the pod", async () => {
  const app = await watchedApp(cluster, "placed", RESTRICTED);
  await cluster.api.create({
    apiVersion: "scheduling.k8s.io/v1",
    kind: "PriorityClass",
    metadata: { name: "high" },
    value: 7,
  });
  const image = "registry.example.com/node:22";
  const toleration = { key: "dedicated", operator: "Exists" };
  const term = { matchExpressions: [{ key: "zone", operator: "Exists" }] };
  const placement = {
    nodeSelector: { pool: "system" },
    priorityClassName: "high",
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [term] } } },
  };
  const container = { imagePullPolicy: "Always", resources: { requests: { memory: "100Mi" } } } as const;
  const metadata = { labels: { team: "pki" }, annotations: { note: "$(HOME)" } };
  const env = [{ name: "CERTLOOM_WAIT", value: "30s" }];
  const pod = { ...placement, ...container, ...metadata, env, runAsUser: 1234 };
  await app.deploy(define({ image, pod: { ...pod, imagePullSecrets: ["pull"], tolerations: [toleration] } }));

  const run = await h.runCronJob(cluster, "placed", "app-rotation");
  expect(run.exitCode).toBe(0);
  expect(run.pod).toMatchObject({
    metadata,
    spec: {
      ...placement,
      priority: 7,
      imagePullSecrets: [{ name: "pull" }],
      tolerations: expect.arrayContaining([toleration]),
      securityContext: { runAsUser: 1234 },
      containers: [{ ...container, image, env: expect.arrayContaining(env) }],
    },
  });
});

test("what is broken fails the run, and what is only due does not", async () => {
  const app = await watchedApp(cluster, "broken");
  await app.deploy(define({ lastResort: false }));
  expect(await app.runAgent({ clockShift: h.days(340) })).toMatchObject({ exitCode: 0, reasons: ["NearExpiry"] });
  const expired = await app.runAgent({ clockShift: h.days(3700) });
  expect(expired.exitCode).toBe(1);
  expect(expired.errors[0]).toMatch(/^Secret broken\/app-ca cannot serve: it expired at/);

  await cluster.api.delete(h.ref.secret("broken", "web-0-tls"));
  const gone = expect.stringContaining("broken/web-0-tls cannot serve: it does not exist");
  expect(await app.runAgent()).toMatchObject({ exitCode: 1, errors: [gone] });
});
