import { WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, changed, declareServer, scenario, serialOf, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();

test("renewals and three CA rotations fail no admission request, and a CA without a link does", async () => {
  const s = await scenario(cluster, "load");
  const program = (args: Partial<WebhookTLSArgs>) => () => {
    new WebhookTLS("hook", { ...s.hookArgs, rotation: false, ...args });
  };
  await s.stack.up(program({}), { clockShift: h.days(-340) });
  const webhook = await s.serve();
  const load = h.startLoad(cluster, s.namespace, { pauseMs: 50 });
  const configuration = h.ref.validatingWebhooks("hook.load");
  const bundle = async () => (await cluster.api.get(configuration)).webhooks[0].clientConfig.caBundle;
  const setBundle = (value: string) =>
    cluster.api.patch(configuration, [{ op: "replace", path: "/webhooks/0/clientConfig/caBundle", value }], {
      type: "json",
    });
  const serials = new Set([(await webhook.certificate()).serialNumber]);
  async function deliver() {
    await load.more();
    await webhook.deliver();
    await load.more();
    serials.add((await webhook.certificate()).serialNumber);
  }

  await s.stack.up(program({}));
  await deliver();
  const firstBundle = await bundle();

  // Late: the server keeps a leaf from before two rotations.
  await s.stack.up(program({ caOptions: { rotationId: "1" } }));
  await load.more();
  await s.stack.up(program({ caOptions: { rotationId: "1", keyType: "ecdsa-p384" } }));
  await deliver();

  // Early: the server has its new leaf while the API server still holds a bundle from before all three.
  await s.stack.up(program({ caOptions: { rotationId: "2", keyType: "ecdsa-p384" } }));
  const { metadata } = await cluster.api.get(configuration);
  const lastBundle = await bundle();
  await setBundle(firstBundle);
  await deliver();
  await setBundle(lastBundle);
  await cluster.api.patch(configuration, { metadata: { managedFields: metadata.managedFields } });

  expect(certificatesIn(atob(lastBundle))).toHaveLength(4);
  expect(serials.size).toBe(4);
  expect(await load.stop()).toMatchObject({ failed: 0, failures: {} });

  // Dropping every root leaves the server's leaf with no path to the new one.
  const distrust = certificatesIn(atob(lastBundle)).map(({ fingerprint256 }) => fingerprint256);
  const distrusting = program({ caOptions: { keyType: "ecdsa-p384", distrust } });
  const { output } = await s.stack.preview(distrusting);
  expect(output).toMatch(
    /warning: .*leaves every bundle now\. A server that still presents a leaf under it is refused/,
  );
  await s.stack.up(distrusting);
  expect(await h.waitForTlsFailure(cluster, s.namespace)).toContain("unknown authority");
  await webhook.deliver();
  await h.waitForWebhook(cluster, s.namespace);
});

test("restart rolls a workload once for each change, and not at install", async () => {
  const s = await scenario(cluster, "restart");
  const program = (rotationId: string) => () => {
    const restart = [{ kind: "Deployment", name: "server" }] as const;
    const tls = new WebhookTLS("hook", { ...s.hookArgs, rotation: false, rotationId, restart });
    declareServer(s.namespace, tls);
  };
  const generationAfter = async (rotationId: string) => {
    await s.stack.up(program(rotationId));
    return (await cluster.api.get(h.ref.deployment(s.namespace, "server"))).metadata.generation;
  };
  expect(await generationAfter("a")).toBe(1);
  expect(changed(await s.stack.preview(program("b")))).toContain("create DeploymentPatch hook-restart-server");
  expect(await generationAfter("b")).toBe(2);
  expect(await generationAfter("b")).toBe(2);
  expect(await generationAfter("c")).toBe(3);
});

test.for([false, true])("an update takes over again after the agent's last resort (refresh: %s)", async (refresh) => {
  const s = await scenario(cluster, `resort-${refresh}`);
  const program = () => {
    const tls = new WebhookTLS("hook", { ...s.hookArgs, keyAliases: { cert: "tls.crt" } });
    return { certificate: tls.certificate };
  };
  const first = await s.stack.up(program, { clockShift: h.days(-360) });
  expect(await h.runCronJob(cluster, s.namespace, "hook-rotation")).toMatchObject({ exitCode: 0 });
  const rescued = await s.secret();
  expect(serialOf(h.secretText(rescued)["tls.crt"])).not.toBe(serialOf(first.outputs.certificate));
  expect(rescued.metadata.annotations).toHaveProperty(["certloom/last-resort"]);

  const { outputs } = await s.stack.up(program, { refresh });
  expect(await s.files()).toMatchObject({ "tls.crt": outputs.certificate, cert: outputs.certificate });
  await s.serve();
  expect(await h.runCronJob(cluster, s.namespace, "hook-rotation")).toMatchObject({ exitCode: 0 });
  expect((await s.secret()).metadata.annotations).not.toHaveProperty(["certloom/last-resort"]);
  expect(changed(await s.stack.preview(program, { refresh }))).toEqual([]);
});
