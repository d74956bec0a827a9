// The examples on a real node, side by side. No admission request may fail while their certificates change.
import path from "node:path";
import { afterAll, beforeAll, describe, test } from "vitest";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";
import { addExampleImages, copyLabel, meshSource, webhookSource, withCdk8s, withPulumi } from "./deploy-examples";
import { installedMesh, installedWebhook, runCronJob } from "./installed-examples";

const ingress = {
  apiVersion: "networking.k8s.io/v1",
  kind: "Ingress",
  spec: { defaultBackend: { service: { name: "web", port: { number: 80 } } } },
};
const service = { apiVersion: "v1", kind: "Service", spec: { clusterIP: "None" } };

/** `server` names the Deployment and its Service. `guarded` is an object that the webhook is called for. */
const examples = [
  { file: "node-webhook/app.mjs", deployer: withCdk8s, server: "owner-policy", guarded: ingress, follows: "reloading" },
  { file: "cdk8s/main.ts", deployer: withCdk8s, server: "policy-webhook", guarded: ingress, follows: "restarting" },
  { file: "pulumi/index.ts", deployer: withPulumi, server: "policy-webhook", guarded: service, follows: "restarting" },
];
const issuances = ["deployment", "cluster"];
const scenarios = issuances.flatMap((issuance) => examples.map((each) => ({ ...each, issuance })));

/** Half a day from now, so that the CronJob runs only when a test has it run. */
const schedule = `0 ${(new Date().getHours() + 12) % 24} * * *`;

/** The CronJob gets work: a leaf that is old enough for the last resort or, where a pod issues it, a Secret that is gone. */
const ageFor = (issuance: string) => (issuance === "deployment" ? h.days(360) : 0);

describe.for(Object.values(k.kubernetesVersions))("on Kubernetes %s", { concurrent: true }, (version) => {
  let cluster: k.NodeCluster;
  beforeAll(async () => {
    cluster = await k.startNodeCluster(version);
    await addExampleImages(cluster);
    await cluster.createNamespace("team", { "policy.example.com/enforce": "true" });
  });
  afterAll(() => cluster?.stop());

  test.concurrent.for(scenarios)(
    "$file with $issuance issuance follows a new leaf and a new CA by $follows",
    async ({ file, deployer, server, guarded, follows, issuance }, { expect, onTestFinished }) => {
      const namespace = `${path.dirname(file)}-${issuance}`;
      const deploy = await deployer(cluster);
      const { settled, trustOnly } = installedWebhook(cluster, namespace, server);
      const options = { issuance, rotation: { schedule } };
      const labelled = (labels: object) => ({
        ...guarded,
        metadata: { namespace: "team", name: "web", labels: { [copyLabel]: namespace, ...labels } },
      });
      const probe: h.Probe = [labelled({ owner: "me" }), labelled({})];

      await deploy(webhookSource(file, namespace, options), ageFor(issuance));
      const installed = await settled();
      await h.waitForWebhook(cluster, probe);
      const load = h.startLoad(cluster, probe, { concurrency: 1, pauseMs: 200, maxDurationMs: h.minutes(15) });
      onTestFinished(async () => void (await load.stop()));
      if (issuance === "cluster") await cluster.api.delete(installed.secret);
      await runCronJob(cluster, namespace);
      const renewed = await settled();
      await load.more();
      expect(renewed.leaf).not.toBe(installed.leaf);
      expect(renewed.root).toBe(installed.root);

      await deploy(webhookSource(file, namespace, { ...options, caOptions: { rotationId: "second" } }));
      const rotated = await settled();
      await load.more();
      expect(rotated.root).not.toBe(renewed.root);
      expect((await load.stop()).failures).toEqual({});

      const containers = new Set([installed, renewed, rotated].flatMap((stage) => stage.containers));
      expect(containers.size).toBe(follows === "reloading" ? 2 : 6);

      await trustOnly((await h.opensslServerPair(cluster.dir, ["other"])).ca);
      expect(await h.waitForTlsFailure(cluster, probe)).toMatch(/unknown authority/);
    },
  );

  test.concurrent.for(issuances)(
    "mesh/app.mjs with %s issuance greets only trusted peers, before and after the CronJob's work",
    async (issuance, { expect }) => {
      const namespace = await cluster.createNamespace(`mesh-${issuance}`);
      const deploy = await withCdk8s(cluster);
      const { secretOf, call, greets } = installedMesh(cluster, namespace);
      await deploy(meshSource(namespace, { issuance, rotation: { schedule } }), ageFor(issuance));
      await k.jobsSucceeded(cluster, namespace);
      await greets("ledger", "gateway");
      const installed = await secretOf("ledger");

      if (issuance === "cluster") await cluster.api.delete(h.ref.secret(namespace, "mesh-ledger-tls"));
      await runCronJob(cluster, namespace);
      // A lost Secret gets the same certificate back, and an old one its successor.
      const isSame = (await secretOf("ledger"))["tls.crt"] === installed["tls.crt"];
      expect(isSame).toBe(issuance === "cluster");
      await greets("ledger", "gateway");
      await greets("audit", "ledger");
      const refused = await call("gateway", "audit");
      expect(refused).toMatch(/CN ?= ?audit/);
      expect(refused).not.toContain("hello");
    },
  );
});
