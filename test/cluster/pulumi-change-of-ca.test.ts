// Changes of CA that Pulumi's own way of replacing resources, or a change of issuance, makes harder.
import type * as pulumi from "@pulumi/pulumi";
import { SelfSignedCA, WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, type Scenario, scenario, secretsIn, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
type Issuance = "deployment" | "cluster";

/** Runs the steps under admission load. The result is who has signed the server's certificate after each. */
async function issuersAfter(s: Scenario, steps: (() => Promise<unknown>)[]): Promise<string[]> {
  const webhook = await s.serve();
  const { uid } = (await s.secret()).metadata;
  const load = h.startLoad(cluster, s.namespace, { concurrency: 1, pauseMs: 100 });
  const issuers = [];
  for (const step of steps) {
    await step();
    await load.more();
    await webhook.deliver();
    await load.more();
    issuers.push(/CN=(\w+)/.exec((await webhook.certificate()).issuer)![1]);
  }
  expect((await load.stop()).failures).toEqual({});
  expect((await s.secret()).metadata.uid).toBe(uid);
  return issuers;
}

function programs({ namespace, hookArgs }: Scenario) {
  return {
    ownCa: (args: Partial<WebhookTLSArgs>) => () => void new WebhookTLS("hook", { ...hookArgs, ...args }),
    sharedCa:
      (issuance: Issuance, args: Partial<WebhookTLSArgs> = {}) =>
      () => {
        new WebhookTLS("hook", { ...hookArgs, ...args, ca: new SelfSignedCA("shared", { namespace, issuance }) });
      },
  };
}

test.for([
  ["cluster", {}],
  ["deployment", { deletionPolicy: "Retain" }],
] as const)("a webhook under %s issuance moves to a CA in the cluster, in stages", async ([issuance, args]) => {
  const s = await scenario(cluster, `from-${issuance}`);
  const { ownCa, sharedCa } = programs(s);
  const clockShift = h.hours(-3);
  const kubelet = h.startKubelet(cluster, { namespace: s.namespace, pod: { clockShift } });
  await s.stack.up(ownCa({ issuance, ...args }), { clockShift });
  await kubelet.jobsFinished();

  const move = async () => {
    await s.stack.up(sharedCa("cluster", args));
    await kubelet.jobsFinished();
    await kubelet.stop();
  };
  const later = async () => {
    const run = await h.runCronJob(cluster, s.namespace, "shared-rotation");
    expect(run.exitCode, run.stdout + run.stderr).toBe(0);
  };
  expect(await issuersAfter(s, [move, later])).toEqual(["hook", "shared"]);
});

test("a webhook leaves cluster issuance for another CA only with adopt, and then in stages", async () => {
  const s = await scenario(cluster, "to-deployment");
  const { ownCa, sharedCa } = programs(s);
  const clockShift = h.hours(-3);
  const kubelet = h.startKubelet(cluster, { namespace: s.namespace, pod: { clockShift } });
  await s.stack.up(ownCa({ issuance: "cluster" }), { clockShift });
  await kubelet.jobsFinished();

  await expect(s.stack.preview(sharedCa("deployment"))).rejects.toThrow(/with adopt: true.*ISSUANCE_CHANGED/);
  const steps = [
    () => s.stack.up(sharedCa("deployment", { adopt: true }), { clockShift }),
    () => s.stack.up(sharedCa("deployment")),
  ];
  expect(await issuersAfter(s, steps)).toEqual(["hook", "shared"]);
  expect((await s.secret()).metadata.ownerReferences).toBeUndefined();
});

test.for(["deployment", "cluster"] as const)(
  "under %s issuance a CA that moves and keeps its name needs an alias",
  async (issuance) => {
    const s = await scenario(cluster, `moved-${issuance}`);
    const kubelet = h.startKubelet(cluster, { namespace: s.namespace });
    const program = (name: string, opts?: pulumi.ComponentResourceOptions) => () => {
      const ca = new SelfSignedCA(name, { name: "root", namespace: s.namespace, issuance }, opts);
      new WebhookTLS("hook", { namespace: s.namespace, service: "hook", ca });
    };
    await s.stack.up(program("root"));
    const before = await secretsIn(cluster, s.namespace);

    await expect(s.stack.preview(program("renamed"))).rejects.toThrow(/same Secret, \S+\/root-ca,.* set aliases/);
    expect(changed(await s.stack.up(program("renamed", { aliases: [{ name: "root" }] })))).toEqual([]);
    expect(await secretsIn(cluster, s.namespace)).toEqual(before);
    await kubelet.stop();
  },
);
