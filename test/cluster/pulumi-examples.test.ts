import { spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import * as pulumi from "@pulumi/pulumi";
import { expect, test } from "vitest";
import YAML from "yaml";
import * as h from "../support/cluster";
import { createOpenCrd, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
const read = (file: string) => fs.readFileSync(path.join(h.checkout, file), "utf8");

/** No kubelet makes a Deployment or a Service ready. */
const example = (folder: string) => async () => {
  pulumi.runtime.registerStackTransformation(({ type, props, opts }) => {
    const metadata = { ...props.metadata, annotations: { "pulumi.com/skipAwait": "true" } };
    return /:(Deployment|Service)$/.test(type) ? { props: { ...props, metadata }, opts } : undefined;
  });
  return { ...(await import(path.join(h.checkout, folder, "index.ts"))) };
};

test("the program that Pulumi.yaml points at ends in a webhook that admits and denies", async () => {
  const stack = await h.createStack(cluster);
  await stack.up(example(YAML.parse(read("Pulumi.yaml")).main));

  const { spec } = (await cluster.api.get(h.ref.deployment("policy", "policy-webhook"))).spec.template;
  const [{ command, env, volumeMounts }] = spec.containers;
  expect(env).toEqual([{ name: "TLS_FOLDER", value: volumeMounts[0].mountPath }]);
  const { dir } = await h.mountVolume(cluster, "policy", spec.volumes[0]);
  const { clusterIP } = (await cluster.api.get(h.ref.service("policy", "policy-webhook"))).spec;
  const server = spawn(process.execPath, command.slice(1), { env: { TLS_FOLDER: dir, HOST: clusterIP, PORT: "443" } });
  cluster.defer(() => server.kill());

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
  await (await h.createStack(cluster)).up(example("examples/pulumi-operator"), { clockShift: h.days(-340) });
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
  const stack = await h.createStack(cluster, { config: { repository: "acme/shop" } });
  await stack.setConfig("githubToken", "not-a-real-token", { secret: true });
  await stack.up(example("examples/pulumi-ci"));
  const cronJob = JSON.stringify((await cluster.api.get(h.ref.cronJob("shop", "shop-rotation"))).spec);
  expect(cronJob).toMatch(/acme\/shop.*deploy\.yaml/);
  expect(cronJob + stack.checkpoint()).not.toContain("not-a-real-token");
  expect(YAML.parse(read("examples/pulumi-ci/deploy.yaml")).on).toHaveProperty("workflow_dispatch");
});
