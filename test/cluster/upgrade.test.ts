import fs from "node:fs";
import { brotliDecompressSync } from "node:zlib";
import * as constructs from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as h from "../support/cluster";
import { cdk8sApp, dataOfSecrets, namespace, pulumiProgram, releases } from "../upgrade/programs";

describe.for(releases())("what $name stored", ({ file, clockShift }) => {
  let cluster: h.Cluster;
  beforeAll(async () => {
    cluster = await h.startCluster();
    await cluster.createNamespace(namespace);
  });
  afterAll(() => cluster?.stop());

  test("in a Pulumi checkpoint opens whole, and only the agent's own code may change", async () => {
    const stack = await h.createStack(cluster);
    await stack.automation.importStack(
      JSON.parse(brotliDecompressSync(fs.readFileSync(file("checkpoint.json.br"))).toString()),
    );
    const changesAt = async (later) => {
      const { changes } = await stack.preview(pulumiProgram(components), { clockShift: clockShift + later });
      return changes
        .map(({ op, name }) => `${op} ${name}`)
        .filter((change) => !/^update .*-agent-(script|cronjob)$/.test(change));
    };
    expect(await changesAt(0)).toEqual([]);
    expect(await changesAt(h.days(340))).toContain("update api-secret");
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
