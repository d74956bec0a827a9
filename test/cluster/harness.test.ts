// Proves the harness itself, with plain resources and certificates from OpenSSL.
import fs from "node:fs";
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { ApiObject, Chart } from "cdk8s";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as h from "../support/cluster";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const object = (apiVersion: string, kind: string, namespace: string | undefined, name: string, rest: object) => ({
  apiVersion,
  kind,
  metadata: { namespace, name },
  ...rest,
});

test("the API server calls a webhook only while the bundle fits the certificate it presents", async () => {
  const namespace = await cluster.createNamespace("hooks");
  const issue = () => h.opensslServerPair(cluster.dir, ["hook.hooks.svc"]);
  const [first, second] = [await issue(), await issue()];
  const store = ({ cert, key }: h.OpensslPair) =>
    h.apply(cluster, [object("v1", "Secret", namespace, "tls", { stringData: { "tls.crt": cert, "tls.key": key } })]);
  await store(first);
  const webhook = await h.startWebhook(cluster, { namespace, secretName: "tls", service: "hook" });
  const configuration = (kind: string, path: string) => {
    const clientConfig = { caBundle: btoa(first.ca), service: { namespace, name: "hook", port: webhook.port, path } };
    const entry = { name: "a.example.com", rules: h.probeRules, sideEffects: "None", admissionReviewVersions: ["v1"] };
    const webhooks = [{ ...entry, clientConfig }];
    return object("admissionregistration.k8s.io/v1", `${kind}WebhookConfiguration`, undefined, "hook", { webhooks });
  };
  await h.apply(cluster, [configuration("Mutating", "/mutate"), configuration("Validating", "/validate")]);
  await h.waitForWebhook(cluster, namespace);
  expect((await h.admit(cluster, namespace)).object?.metadata.labels).toEqual({ [h.mutatedLabel]: "true" });

  const trusted = await webhook.volume.read();
  const load = h.startLoad(cluster, namespace);
  await store(second);
  await load.more();
  expect(load.report.failures).toEqual({});

  await webhook.deliver();
  expect((await h.admit(cluster, namespace)).message).toMatch(/x509: certificate signed by unknown authority/);
  await load.more();
  const { failed, failedOnTls } = await load.stop();
  expect(failed).toBeGreaterThanOrEqual(10);
  expect(failedOnTls).toBe(failed);

  await webhook.deliver(trusted);
  await cluster.restartApiServer();
  await h.waitForWebhook(cluster, namespace);
});

describe("pods", () => {
  const namespace = "jobs";
  const script = `
    const fs = require("fs"), { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, WORD } = process.env;
    const account = (file) => fs.readFileSync("/var/run/secrets/kubernetes.io/serviceaccount/" + file, "utf8");
    const call = (method, name, body) => new Promise((resolve) => require("https").request({
      host, port, method, ca: account("ca.crt"), path: "/api/v1/namespaces/" + account("namespace") + "/secrets/" + name,
      headers: { authorization: "Bearer " + account("token"), "content-type": "application/merge-patch+json" },
    }, (reply) => resolve(reply.resume().statusCode)).end(body));
    (async () => console.log(JSON.stringify({
      statuses: [await call("PATCH", "mine", "{}"), await call("PATCH", "mine", "{}"), await call("GET", "other")],
      uid: process.getuid(), now: Date.now(), WORD, argument: process.argv[2],
    })))();`;
  const container = {
    name: "main",
    image: "node",
    command: ["node", "/etc/app/run/main.js", "$(WORD) $$(WORD) $(UNSET)"],
    env: [{ name: "WORD", valueFrom: { secretKeyRef: { name: "mine", key: "word" } } }],
    volumeMounts: [{ name: "script", mountPath: "/etc/app" }],
    securityContext: { readOnlyRootFilesystem: true },
  };
  const volumes = [{ name: "script", configMap: { name: "script", items: [{ key: "js", path: "run/main.js" }] } }];
  const pod = { serviceAccountName: "worker", restartPolicy: "Never", containers: [container], volumes };
  const jobSpec = { backoffLimit: 0, template: { spec: { ...pod, securityContext: { runAsUser: 1234 } } } };
  const job = (name: string) => cluster.api.create(object("batch/v1", "Job", namespace, name, { spec: jobSpec }));
  const spec = { schedule: "0 0 1 1 *", jobTemplate: { spec: jobSpec } };
  const cronJob = object("batch/v1", "CronJob", namespace, "yearly", { spec });

  beforeAll(async () => {
    await cluster.createNamespace(namespace);
    await h.apply(cluster, [
      object("v1", "ConfigMap", namespace, "script", { binaryData: { js: btoa(script) } }),
      object("v1", "Secret", namespace, "mine", { stringData: { word: "hello" } }),
      cronJob,
    ]);
    for (const command of [
      "serviceaccount worker",
      "role worker --verb=get,patch --resource=secrets --resource-name=mine",
      "rolebinding worker --role=worker --serviceaccount=jobs:worker",
    ]) {
      await h.kubectl(cluster, ["create", "--namespace", namespace, ...command.split(" ")]);
    }
  });

  test("a Job's pod runs as its user, under RBAC, with its volumes and variables", async () => {
    await job("once");
    const audit = await h.startAudit(cluster);
    const run = await h.runJob(cluster, namespace, "once", { clockShift: h.days(30) });
    expect(run).toMatchObject({ exitCode: 0, stderr: "" });
    const { now, ...seen } = JSON.parse(run.stdout);
    expect(seen).toEqual({ statuses: [200, 200, 403], uid: 1234, WORD: "hello", argument: "hello $(WORD) $(UNSET)" });
    expect(Math.round((now - Date.now()) / h.days(1))).toBe(30);
    expect(h.jobOutcome(run.job)).toBe("Complete");
    expect(await audit.writes(h.serviceAccountUser(namespace, "worker"))).toHaveLength(2);
    expect(fs.readFileSync("/proc/self/mounts", "utf8")).not.toContain(cluster.dir);
  });

  test("a pod killed after its first write makes no other request, and fails its Job", async () => {
    const run = await h.runCronJob(cluster, namespace, "yearly", { killAfterWrite: 1 });
    expect(run).toMatchObject({ exitCode: 137, requests: [{ method: "PATCH", status: 200 }] });
    expect(h.jobOutcome(run.job)).toBe("Failed");
  });

  test("the CronJob controller makes a Job on demand, and the CronJob is left as it was applied", async () => {
    const run = await h.runCronJob(cluster, namespace, "yearly", { via: "controller" });
    expect(run.exitCode).toBe(0);
    expect(run.job.metadata.name).toMatch(/^yearly-\d{8}$/);
    expect(await h.drift(cluster, [cronJob])).toEqual([]);
    await h.apply(cluster, [{ ...cronJob, spec: { ...spec, schedule: "0 0 2 1 *" } }]);
  });

  test("the background kubelet runs every pending pod, here through a proxy that refuses reads", async () => {
    const intercept = ({ method }: h.ProxiedRequest) => (method === "GET" ? { status: 429 } : undefined);
    const kubelet = h.startKubelet(cluster, { namespace, pod: { proxy: { intercept } } });
    await Promise.all([job("a"), job("b")]);
    const runs = await kubelet.jobsFinished();
    await kubelet.stop();
    expect(runs.map(({ stdout }) => JSON.parse(stdout).statuses.join())).toEqual(["200,200,429", "200,200,429"]);
  });
});

describe("deploying", () => {
  test.for(h.applyModes)("a %s apply of a synthesis leaves no drift until the app changes", async (mode) => {
    const manifests = (clockShift: number) =>
      h.synth(
        (app) => {
          const data = { future: String(Date.now() > performance.timeOrigin + h.days(1)) };
          new ApiObject(new Chart(app, "chart"), "map", object("v1", "ConfigMap", "default", mode, { data }));
        },
        { clockShift },
      ).yaml;
    expect(await h.drift(cluster, manifests(0), mode)).toMatchObject([{ action: "created" }]);
    expect(await h.apply(cluster, manifests(0), mode)).toHaveLength(1);
    expect(await h.drift(cluster, manifests(0), mode)).toEqual([]);
    expect(await h.drift(cluster, manifests(h.days(2)), mode)).toMatchObject([{ action: "configured" }]);
  });

  test("Flux undoes an edit by kubectl, and prunes all but what is marked to stay", async () => {
    const [plain, kept] = ["plain", "kept"].map((name) =>
      object("v1", "ConfigMap", "default", name, { data: { a: "1" } }),
    );
    Object.assign(kept.metadata, { annotations: { "kustomize.toolkit.fluxcd.io/prune": "disabled" } });
    await h.apply(cluster, [plain, kept], "flux");
    await h.kubectl(cluster, ["patch", "configmap", "kept", "--patch", '{"data":{"b":"2"}}']);
    const changes = await h.apply(cluster, [plain, kept], "flux");
    expect(changes.map(({ action }) => action)).toEqual(["configured", "unchanged"]);
    await h.fluxPrune(cluster, [plain, kept]);
    expect(await cluster.api.find(plain)).toBeUndefined();
    expect((await cluster.api.get(kept)).data).toEqual({ a: "1" });
  });

  test("Pulumi creates, keeps, refreshes and destroys a Secret, and rejects a program that fails", async () => {
    const stack = await h.createStack(cluster, { config: { "app:login": { password: "sesame" } } });
    const secret = h.ref.secret("default", "login");
    const program = () => {
      const stringData = new pulumi.Config("app").requireObject<Record<string, string>>("login");
      new k8s.core.v1.Secret("login", { metadata: { namespace: "default", name: "login" }, stringData });
      return { daysAhead: Math.floor((Date.now() - performance.timeOrigin) / h.days(1)) };
    };
    const failing = () => void pulumi.output(1).apply(() => Promise.reject(new Error("a bad option")));
    await expect(stack.preview(failing)).rejects.toThrow("a bad option");

    expect((await stack.up(program, { clockShift: h.days(3) })).outputs).toEqual({ daysAhead: 3 });
    expect(h.secretText(await cluster.api.get(secret))).toEqual({ password: "sesame" });
    expect(stack.checkpoint()).toContain("kubernetes:core/v1:Secret");
    expect((await stack.preview(program)).changes).toEqual([]);
    expect((await stack.refresh()).changes).toEqual([]);

    await cluster.api.delete(secret);
    expect((await stack.refresh()).changes).toMatchObject([{ op: "delete", name: "login" }]);
    expect((await stack.up(program)).changes).toMatchObject([{ op: "create", name: "login" }]);
    expect((await stack.destroy()).summary).toEqual({ delete: 2 });
    expect(await cluster.api.find(secret)).toBeUndefined();
  });
});
