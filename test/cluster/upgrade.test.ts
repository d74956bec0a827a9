import fs from "node:fs";
import path from "node:path";
import { brotliDecompressSync } from "node:zlib";
import * as constructs from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import * as h from "../support/cluster";
import { changed, everythingShown, expectNoKeys } from "../support/pulumi-scenario";
import { cdk8sApp, dataOfSecrets, namespace, pulumiProgram, releases } from "../upgrade/programs";

/** The rest are the agent's own objects. */
const holdsTrust = ({ kind, data, webhooks }: h.KubeObject) => kind === "Secret" || data?.["ca.crt"] || webhooks;

/** Puts into the cluster what the stack says it has deployed, each resource as its own field manager. */
async function createObjectsOf(stack: h.PulumiStack, cluster: h.Cluster): Promise<h.KubeObject[]> {
  const exported = JSON.stringify((await stack.automation.exportStack()).deployment.resources);
  const resources = JSON.parse(exported, (_, value) => (value?.plaintext ? JSON.parse(value.plaintext) : value));
  const objects = new Map<string, h.KubeObject>();
  for (const { type, id, inputs, outputs } of resources) {
    if (!type.startsWith("kubernetes:")) continue;
    const options = { type: "apply", force: true, fieldManager: outputs.__fieldManager } as const;
    objects.set(`${inputs.kind} ${id}`, await cluster.api.patch(inputs, inputs, options));
  }
  return [...objects.values()];
}

describe.for(releases())("what $name stored", ({ file, clockShift }) => {
  let cluster: h.Cluster;
  beforeAll(async () => {
    cluster = await h.startCluster();
    await cluster.createNamespace(namespace);
  });
  afterAll(() => cluster?.stop());

  test("in a Pulumi checkpoint opens whole, and an update replaces no Secret, bundle or key", async () => {
    const cluster = await h.startCluster();
    onTestFinished(cluster.stop);
    await cluster.createNamespace(namespace);
    const stack = await h.createStack(cluster, { env: { PULUMI_EXPERIMENTAL: "true" } });
    await stack.automation.importStack(
      JSON.parse(brotliDecompressSync(fs.readFileSync(file("checkpoint.json.br"))).toString()),
    );
    const recorded = await createObjectsOf(stack, cluster);
    const live = async () => {
      const objects = await Promise.all(recorded.filter(holdsTrust).map((object) => cluster.api.get(object)));
      return objects.map(({ metadata, data, webhooks }) => ({ uid: metadata.uid, data, webhooks }));
    };
    const before = await live();
    expect(before).toHaveLength(12);

    const program = pulumiProgram(components);
    const options = { clockShift, plan: path.join(cluster.tempDir(), "plan.json") };
    const results = [await stack.preview(program, options), await stack.up(program, options)];
    expect(await live()).toEqual(before);
    expect(changed(await stack.preview(program, options))).toEqual([]);

    const later = { ...options, clockShift: clockShift + h.days(340) };
    const refusal = await stack.up(program, later).then(() => "", String);
    expect(refusal).toContain("violates plan");
    expectNoKeys([refusal, ...results.map(everythingShown), stack.checkpoint()], []);
    expect(changed(await stack.preview(program, later))).toContain("update SecretPatch api-secret");
  });

  test("in the agent's Secrets opens whole, and no key or certificate changes", async () => {
    const stored = JSON.parse(fs.readFileSync(file("agent-secrets.json"), "utf8"));
    for (const secret of stored) await cluster.api.create(secret);
    await h.apply(cluster, h.synth(cdk8sApp(constructs, { issuance: "cluster" })).yaml, "server");
    const kubelet = h.startKubelet(cluster, { namespace, pod: { clockShift } });
    const runs = await kubelet.jobsFinished().finally(() => kubelet.stop());
    for (const name of ["root", "hook", "mesh"])
      runs.push(await h.runCronJob(cluster, namespace, `${name}-rotation`, { clockShift }));
    expect(runs.filter(({ exitCode }) => exitCode !== 0)).toEqual([]);

    // The records name Jobs, which are named after the agent's code.
    const keys = stored.filter(({ metadata }) => !metadata.name.endsWith("-records"));
    const live = async () => dataOfSecrets(await Promise.all(keys.map((secret) => cluster.api.get(secret))));
    expect(await live()).toEqual(dataOfSecrets(keys));
    await h.runCronJob(cluster, namespace, "root-rotation", { clockShift: clockShift + h.days(340) });
    expect((await live())["api-tls"]["tls.crt"]).not.toBe(dataOfSecrets(keys)["api-tls"]["tls.crt"]);
  });
});
