// The examples on a real node, side by side. No admission request may fail while their certificates change.
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { afterAll, beforeAll, describe, test } from "vitest";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";
import { addExampleImages, copyLabel, withCdk8s } from "./deploy-examples";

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
];
const scenarios = ["deployment", "cluster"].flatMap((issuance) => examples.map((each) => ({ ...each, issuance })));

/** Half a day from now, so that the CronJob runs only when a test has it run. */
const schedule = `0 ${(new Date().getHours() + 12) % 24} * * *`;

/** What one copy of an example has in the cluster. */
function installation(cluster: k.NodeCluster, namespace: string, server: string) {
  async function certificates() {
    const { spec } = (await cluster.api.get(h.ref.deployment(namespace, server))).spec.template;
    const secret = await cluster.api.get(h.ref.secret(namespace, spec.volumes[0].secret.secretName));
    const { "tls.crt": chain, "ca.crt": bundle } = h.secretText(secret);
    const leaf = new X509Certificate(chain!);
    const roots = bundle!.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem));
    return { secret, leaf: leaf.toString(), root: roots.find((root) => leaf.verify(root.publicKey))!.toString() };
  }

  /** Waits until every pod presents the Secret's leaf, and OpenSSL verifies it by that leaf's root alone. */
  async function settled() {
    await k.jobsSucceeded(cluster, namespace);
    const pods = await k.rolledOut(cluster, namespace, server);
    const current = await certificates();
    const rootFile = path.join(cluster.tempDir("root"), "root.crt");
    fs.writeFileSync(rootFile, current.root);
    const verify = ["-CAfile", rootFile, "-verify_return_error", "-verify_hostname", `${server}.${namespace}.svc`];
    for (const { metadata, status } of pods) {
      await k.waitIn(cluster, namespace, `${metadata.name} to present the certificate in its Secret`, async () => {
        const { stdout } = await cluster.runOnNode("openssl", [
          "s_client",
          "-connect",
          `${status.podIP}:8443`,
          ...verify,
        ]);
        return stdout.includes(current.leaf);
      });
    }
    const containers: string[] = pods.map(({ status }) => status.containerStatuses[0].containerID);
    return { ...current, containers };
  }

  /** The real controller makes the Job, and the real kubelet runs it. */
  async function runCronJob() {
    const [cronJob] = await cluster.api.list(h.ref.cronJob(namespace));
    await h.triggerCronJob(cluster, namespace, cronJob!.metadata.name, "controller");
  }

  async function trustOnly(root: string) {
    const configurations = await cluster.api.list(h.ref.validatingWebhooks());
    const own = configurations.find(({ webhooks }) => webhooks[0].clientConfig.service.namespace === namespace);
    const change = { op: "replace", path: "/webhooks/0/clientConfig/caBundle", value: btoa(root) };
    await cluster.api.patch(own!, [change], { type: "json" });
  }
  return { settled, runCronJob, trustOnly };
}

describe.concurrent.for(Object.values(k.kubernetesVersions))("on Kubernetes %s", (version) => {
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
      const deploy = await deployer(cluster, file, namespace);
      const { settled, runCronJob, trustOnly } = installation(cluster, namespace, server);
      const options = { issuance, rotation: { schedule } };
      const labelled = (labels: object) => ({
        ...guarded,
        metadata: { namespace: "team", name: "web", labels: { [copyLabel]: namespace, ...labels } },
      });
      const probe: h.Probe = [labelled({ owner: "me" }), labelled({})];

      // The CronJob gets work to do: a leaf that is old enough for the last resort, or a Secret that is gone.
      await deploy(options, issuance === "deployment" ? h.days(360) : 0);
      const installed = await settled();
      await h.waitForWebhook(cluster, probe);
      const load = h.startLoad(cluster, probe, { concurrency: 1, pauseMs: 200, maxDurationMs: h.minutes(15) });
      onTestFinished(async () => void (await load.stop()));
      if (issuance === "cluster") await cluster.api.delete(installed.secret);
      await runCronJob();
      const renewed = await settled();
      await load.more();
      expect(renewed.leaf).not.toBe(installed.leaf);
      expect(renewed.root).toBe(installed.root);

      await deploy({ ...options, caOptions: { rotationId: "second" } });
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
});
