// Cluster issuance, and the ways into it and out of it.
import { X509Certificate } from "node:crypto";
import * as k8s from "@pulumi/kubernetes";
import { SelfSignedCA, type SelfSignedCAArgs, WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, declareServer, expectNoKeys, scenario, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
let kubelet: h.Kubelet;
beforeAll(() => void (kubelet = h.startKubelet(cluster)));

test("dependents wait for the Secret but not for injection, and each change of spec is issued", async () => {
  const s = await scenario(cluster, "jobs");
  let secretBeforeServer: h.KubeObject | undefined;
  const program = (dnsNames: string[]) => () => {
    const { validating, ...args } = s.hookArgs;
    const tls = new WebhookTLS("hook", { ...args, issuance: "cluster", dnsNames });
    const server = declareServer(s.namespace, tls);
    tls.secretName.apply(
      async (name) => (secretBeforeServer = await cluster.api.find(h.ref.secret(s.namespace, name))),
    );
    const { path, ...entry } = (validating as h.KubeObject[])[0];
    const service = { namespace: s.namespace, name: "hook", port: args.port, path };
    const clientConfig = { service, caBundle: "Cg==" };
    const webhooks = [{ name: "", ...entry, sideEffects: "None", admissionReviewVersions: ["v1"], clientConfig }];
    // The target comes after the server, so an update that waited for injection would never end.
    new k8s.admissionregistration.v1.ValidatingWebhookConfiguration(
      "theirs",
      { metadata: { name: "theirs" }, webhooks },
      { dependsOn: [server, tls], transforms: [tls.transform] },
    );
  };
  const servesName = async () => new X509Certificate((await s.files())["tls.crt"]).checkHost("extra.example.com");

  await s.stack.up(program([]));
  expect(secretBeforeServer?.data).toHaveProperty(["tls.key"]);
  await kubelet.jobsFinished();
  await s.serve();
  const ca = await s.files("hook-ca");
  expect(changed(await s.stack.up(program([]), { refresh: true }))).toEqual([]);
  await h.waitForWebhook(cluster, s.namespace);

  await s.stack.up(program(["extra.example.com"]));
  expect(await servesName()).toBe("extra.example.com");
  await s.stack.up(program([]));
  expect(await servesName()).toBeUndefined();
  expect(await s.files("hook-ca")).toEqual(ca);
  expectNoKeys([JSON.stringify(await s.stack.automation.exportStack())], [ca["tls.key"]]);

  await s.stack.destroy();
  await h.waitFor("the agent's Secrets to go", async () => (await s.secretNames()).length === 0);
});

test("a change of issuance stops with steps that keep trust, in both directions", async () => {
  const s = await scenario(cluster, "switch");
  const program = (args: Partial<WebhookTLSArgs>) => () => {
    declareServer(s.namespace, new WebhookTLS("hook", { ...s.hookArgs, ...args }));
  };
  await s.stack.up(program({}));
  const before = await s.files();
  await s.serve();
  const load = h.startLoad(cluster, s.namespace, { concurrency: 1, pauseMs: 50 });

  await expect(s.stack.up(program({ issuance: "cluster" }))).rejects.toThrow('set deletionPolicy: "Retain"');
  await s.stack.up(program({ deletionPolicy: "Retain" }));
  await s.stack.up(program({ deletionPolicy: "Retain", issuance: "cluster" }));
  await kubelet.jobsFinished();
  // This update leaves the bundle to the agent.
  await s.stack.up(program({ deletionPolicy: "Retain", issuance: "cluster" }));
  expect(await s.files()).toEqual(before);

  await expect(s.stack.up(program({ deletionPolicy: "Retain" }))).rejects.toThrow("with adopt: true");
  await s.stack.up(program({ adopt: true }));
  expect(await s.files()).toEqual(before);
  await s.stack.up(program({ caOptions: { rotationId: "1" } }));
  await load.more();
  expect((await load.stop()).failures).toEqual({});
});

test("a stack that adopts the agent's CA can take its key out of the cluster", async () => {
  const s = await scenario(cluster, "taken");
  const program = (args: Partial<SelfSignedCAArgs>) => () => {
    new SelfSignedCA("root", { namespace: s.namespace, ...args });
  };
  await s.stack.up(program({ issuance: "cluster", deletionPolicy: "Retain" }));
  const before = await s.files("root-ca");
  await s.stack.up(program({ adopt: true, keyInCluster: false }));
  const after = await s.files("root-ca");
  expect(after["tls.crt"]).toBe(before["tls.crt"]);
  expectNoKeys(Object.values(after), [before["tls.key"]]);
});
