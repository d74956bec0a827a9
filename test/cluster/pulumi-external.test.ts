// Leaving the issuing to someone else, and taking it back. No cert-manager runs here: the test writes what it would.
import { WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  changed,
  createOpenCrd,
  declareServer,
  type Scenario,
  scenario,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();
const certManager = (kind: string) => ({ apiVersion: "cert-manager.io/v1", kind, namespace: "external" });
let s: Scenario;
let webhook: h.Webhook;
let theirs: h.OpensslPair;

const program = (args: Partial<WebhookTLSArgs>) => () => {
  declareServer(s.namespace, new WebhookTLS("hook", { ...s.hookArgs, rotation: false, ...args }));
};

async function expectTrusted() {
  await webhook.deliver();
  await h.waitForWebhook(cluster, s.namespace);
  expect((await cluster.api.get(h.ref.deployment(s.namespace, "server"))).metadata.generation).toBe(1);
}

function writeTheirSecret() {
  const metadata = { namespace: s.namespace, name: "hook-tls" };
  const data = { "tls.crt": btoa(theirs.cert), "tls.key": btoa(theirs.key), "ca.crt": btoa(theirs.ca) };
  return cluster.api.create({ apiVersion: "v1", kind: "Secret", type: "kubernetes.io/tls", metadata, data });
}

beforeAll(async () => {
  s = await scenario(cluster, "external");
  theirs = await h.opensslServerPair(cluster.dir, ["hook.external.svc"]);
  for (const kind of ["Certificate", "Issuer"]) await createOpenCrd(cluster, "cert-manager.io", kind);
});

test("the user's own Secret and bundle serve, until certloom adopts that Secret", async () => {
  await writeTheirSecret();
  await s.stack.up(program({ external: { secretName: "hook-tls", caBundle: theirs.ca } }));
  webhook = await s.serve();
  expect(await s.secretNames()).toEqual(["hook-tls"]);

  const switched = await s.stack.up(program({ adopt: true, caOptions: { adopt: false } }));
  expect(changed(switched)).toContain("import Secret hook-secret");
  // Their certificate stays in service until the new root has had time to reach its clients.
  const files = await s.files();
  expect(files["tls.crt"]).toBe(theirs.cert);
  expect(files["ca.crt"]).toBe(theirs.ca + (await s.files("hook-ca"))["ca.crt"]);
  const { webhooks } = await cluster.api.get(h.ref.validatingWebhooks("hook.external"));
  expect(atob(webhooks[0].clientConfig.caBundle)).toBe(files["ca.crt"]);
  await expectTrusted();
});

test("cert-manager takes over under the same Secret name, and hands it back", async () => {
  await s.stack.up(program({ external: { certManager: {} } }));
  expect(await s.secretNames()).toEqual([]);
  expect((await cluster.api.get({ ...certManager("Certificate"), name: "hook" })).spec.secretName).toBe("hook-tls");
  expect(await cluster.api.list(certManager("Issuer"))).toHaveLength(2);
  const configuration = await cluster.api.get(h.ref.validatingWebhooks("hook.external"));
  expect(configuration.metadata.annotations).toMatchObject({ "cert-manager.io/inject-ca-from": "external/hook" });

  await writeTheirSecret();
  const webhooks = [{ name: "probe.example.com", clientConfig: { caBundle: btoa(theirs.ca) } }];
  await cluster.api.patch(configuration, { webhooks }, { type: "strategic", fieldManager: "cainjector" });
  await expectTrusted();
  expect(changed(await s.stack.preview(program({ external: { certManager: {} } }), { refresh: true }))).toEqual([]);

  await s.stack.up(program({ adopt: true, caOptions: { adopt: false } }));
  expect(await cluster.api.list(certManager("Certificate"))).toEqual([]);
  await expectTrusted();
});

test("a retained Secret can become the user's own", async () => {
  await s.stack.up(program({ deletionPolicy: "Retain" }));
  const before = await s.files();
  await s.stack.up(program({ external: { secretName: "hook-tls", caBundle: before["ca.crt"] } }));
  expect(await s.files()).toEqual(before);
  await expectTrusted();
});
