// Each example as its README runs it: the `pulumi` command, on its own Pulumi.yaml and tsconfig.json.
import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import YAML from "yaml";
import * as h from "../support/cluster";
import { openProject } from "../support/cluster/pulumi-project";
import { createOpenCrd, expectNoKeys, secretsIn, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
const read = (file: string) => fs.readFileSync(path.join(h.checkout, file), "utf8");
const UP = ["up", "--yes", "--skip-preview"];

async function example(name: string, plugins?: Record<string, string[]>) {
  const project = await openProject(cluster, { folder: `examples/${name}`, plugins });
  await project.pulumi("stack", "init", "production");
  return project;
}

/** Pulumi waits for a Deployment and a Service to be ready. This runs the server, and the controllers that say so. */
async function runPods(namespace: string, name: string) {
  const deployment = () => cluster.api.get(h.ref.deployment(namespace, name));
  const { replicas, template } = (await h.waitFor("the Deployment", deployment, { timeoutMs: 500_000 })).spec;
  const [{ command, env, volumeMounts }] = template.spec.containers;
  expect(env).toEqual([{ name: "TLS_FOLDER", value: volumeMounts[0].mountPath }]);
  const { dir } = await h.mountVolume(cluster, namespace, template.spec.volumes[0]);
  const { clusterIP } = (await cluster.api.get(h.ref.service(namespace, name))).spec;
  const server = spawn(process.execPath, command.slice(1), { env: { TLS_FOLDER: dir, HOST: clusterIP, PORT: "443" } });
  cluster.defer(() => server.kill());

  const controllers = "deployment-controller,replicaset-controller,endpoints-controller";
  const flags = { kubeconfig: cluster.kubeconfig, "secure-port": 0, "leader-elect": false, controllers };
  const pods = () => cluster.api.list(h.ref.pod(namespace));
  const options = {
    logFile: path.join(cluster.dir, "workloads.log"),
    ready: async () => (await pods()).length === replicas,
  };
  cluster.defer((await h.startDaemon(await h.engine("kube-controller-manager"), flags, options)).stop);
  for (const [index, pod] of (await pods()).entries()) {
    // An address for documentation, as Endpoints may not hold loopback. The API server calls the Service's own.
    const status = { phase: "Running", podIP: `192.0.2.${index + 1}`, conditions: [{ type: "Ready", status: "True" }] };
    await cluster.api.patch(pod, { status }, { subresource: "status" });
  }
}

test("the program that Pulumi.yaml points at ends in a webhook that admits and denies", async () => {
  const project = await openProject(cluster);
  await project.pulumi("stack", "init", "dev");
  const deployed = async () => {
    await project.pulumi("up", "--yes");
    await cluster.api.get(h.ref.deployment("policy", "policy-webhook"));
  };
  await Promise.all([deployed(), runPods("policy", "policy-webhook")]);
  const { "hook-tls": files } = await secretsIn(cluster, "policy");
  expect(JSON.parse(await project.pulumi("stack", "output", "--json"))).toMatchObject({ caBundle: files["ca.crt"] });
  expectNoKeys(project.printed, [files["tls.key"]]);

  const namespace = await cluster.createNamespace("team", { "policy.example.com/enforce": "true" });
  const service = (labels: object) => {
    const metadata = { namespace, name: "web", labels };
    return h.admit(cluster, { apiVersion: "v1", kind: "Service", metadata, spec: { ports: [{ port: 80 }] } });
  };
  await h.waitFor("a denial", async () => (await service({})).outcome === "denied");
  expect(await service({ owner: "me" })).toMatchObject({ outcome: "admitted" });
});

test("the operator example's CronJob wakes its Stack when the certificate is due", async () => {
  await createOpenCrd(cluster, "pulumi.com", "Stack");
  await h.apply(cluster, read("examples/pulumi-operator/stack.yaml"));
  const project = await example("pulumi-operator");
  Object.assign(project.env, h.clockShiftEnv(h.days(-340)));
  await project.pulumi(...UP);
  expect(await h.runCronJob(cluster, "billing", "billing-rotation")).toMatchObject({ exitCode: 0 });
  const stack = await cluster.api.get({
    apiVersion: "pulumi.com/v1",
    kind: "Stack",
    namespace: "stacks",
    name: "billing",
  });
  expect(stack.metadata.annotations).toHaveProperty(["pulumi.com/reconciliation-request"]);
});

test("the CI example's CronJob names a workflow that can be dispatched, and keeps the token secret", async () => {
  const project = await example("pulumi-ci");
  await project.pulumi("config", "set", "repository", "acme/shop");
  await project.pulumi("config", "set", "--secret", "githubToken", "not-a-real-token");
  await project.pulumi(...UP);
  expect((await secretsIn(cluster, "shop"))["deploy-trigger"]).toEqual({ token: "not-a-real-token" });
  const { spec } = await cluster.api.get(h.ref.cronJob("shop", "shop-rotation"));
  const [{ configMap }] = spec.jobTemplate.spec.template.spec.volumes;
  const agent = JSON.stringify([spec, (await cluster.api.get(h.ref.configMap("shop", configMap.name))).data]);
  expect(agent).toMatch(/acme\/shop.*deploy\.yaml/);
  expect(agent + (await project.pulumi("stack", "export"))).not.toContain("not-a-real-token");
  expect(YAML.parse(read("examples/pulumi-ci/deploy.yaml")).on).toHaveProperty("workflow_dispatch");
});

test("after the migration example, the bundle from before it accepts the new certificate", async () => {
  if (!(await cluster.api.find(h.ref.namespace("policy")))) await cluster.createNamespace("policy");
  const tls = [
    path.join(h.checkout, "node_modules/tsx/dist/cli.mjs"),
    path.join(h.checkout, "test/pulumi/tls-plugin.ts"),
  ];
  const project = await example("pulumi-tls-migration", { "pulumi-resource-tls": tls });
  async function deploy() {
    await project.pulumi(...UP);
    const { secretName, configuration } = JSON.parse(await project.pulumi("stack", "output", "--json"));
    const { webhooks } = await cluster.api.get(h.ref.validatingWebhooks(configuration));
    const leaf = new X509Certificate((await secretsIn(cluster, "policy"))[secretName]["tls.crt"]);
    const bundle = atob(webhooks[0].clientConfig.caBundle);
    expect(leaf.verify(new X509Certificate(bundle).publicKey)).toBe(true);
    expect(leaf.checkHost("policy-webhook.policy.svc")).toBeDefined();
    return { secretName, bundle };
  }
  const before = await deploy();
  const settings = path.join(project.dir, "Pulumi.yaml");
  fs.writeFileSync(settings, fs.readFileSync(settings, "utf8").replace("before.ts", "after.ts"));
  expect(await deploy()).toEqual({ secretName: "policy-tls", bundle: before.bundle });
  expect(await secretsIn(cluster, "policy")).not.toHaveProperty([before.secretName]);
});
