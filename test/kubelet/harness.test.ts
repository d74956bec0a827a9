// Proves the harness itself, with a certificate from OpenSSL.
import fs from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";

test("the API server calls the test webhook in a pod, and the node leaves nothing behind", async () => {
  const cluster = await k.startNodeCluster(k.kubernetesVersions.oldest);
  onTestFinished(cluster.stop);
  await k.addWebhookImage(cluster, "certloom.test/webhook:1");
  const namespace = await cluster.createNamespace("hooks");
  const { ca, cert, key } = await h.opensslServerPair(cluster.dir, ["hook.hooks.svc"]);
  const metadata = { namespace, name: "hook", labels: { app: "hook" } };
  const container = {
    name: "server",
    image: "certloom.test/webhook:1",
    args: ["--cert-dir=/tls"],
    volumeMounts: [{ name: "tls", mountPath: "/tls" }],
  };
  const entry = { name: "a.example.com", rules: h.probeRules, sideEffects: "None", admissionReviewVersions: ["v1"] };
  const volumes = [{ name: "tls", secret: { secretName: "hook" } }];
  await h.apply(cluster, [
    { apiVersion: "v1", kind: "Secret", metadata, stringData: { "tls.crt": cert, "tls.key": key } },
    { apiVersion: "v1", kind: "Pod", metadata, spec: { containers: [container], volumes } },
    {
      apiVersion: "v1",
      kind: "Service",
      metadata,
      spec: { selector: metadata.labels, ports: [{ port: 443, targetPort: 9443 }] },
    },
    {
      apiVersion: "admissionregistration.k8s.io/v1",
      kind: "ValidatingWebhookConfiguration",
      metadata: { name: "hook" },
      webhooks: [{ ...entry, clientConfig: { caBundle: btoa(ca), service: { namespace, name: "hook" } } }],
    },
  ]);
  await h.waitForWebhook(cluster, namespace);

  expect((await cluster.runOnNode("ip", ["route", "show", "default"])).stdout).toBe("");
  expect(fs.readFileSync("/proc/self/mounts", "utf8")).not.toContain(cluster.dir);
  const { containerID } = (await cluster.api.get(h.ref.pod(namespace, "hook"))).status.containerStatuses[0];
  const cgroups = async () => {
    const args = ["/sys/fs/cgroup", "-name", containerID.replace("containerd://", "")];
    return (await h.run("find", args, { allowFailure: true })).stdout;
  };
  expect(await cgroups()).toContain("/certloom-");
  await cluster.stop();
  expect(await cgroups()).toBe("");
  expect(fs.existsSync(cluster.dir)).toBe(false);
});
