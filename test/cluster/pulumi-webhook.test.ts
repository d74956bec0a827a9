// One webhook's life on the real engine. The tests follow each other.
import * as pulumi from "@pulumi/pulumi";
import { SelfSignedCA, ServingCert, WebhookTLS } from "certloom/pulumi";
import { beforeAll, describe, expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  changed,
  declareServer,
  everythingShown,
  expectNoKeys,
  type Scenario,
  scenario,
  serialOf,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();

describe("a webhook and a second certificate under its CA", () => {
  let s: Scenario;
  let webhook: h.Webhook;
  const shown: string[] = [];
  const keys: string[] = [];
  const server = h.ref.deployment("policy", "server");

  const program = (name = "hook") => {
    const aliases = name === "hook" ? [] : [{ name: "hook" }];
    const tls = new WebhookTLS(name, { ...s.hookArgs, name: "hook", hmacKey: true }, { aliases });
    new ServingCert("other", { ca: tls.ca, namespace: s.namespace, service: "other", validFor: "2y" });
    declareServer(s.namespace, tls);
    return { notAfter: tls.notAfter, caBundle: tls.caBundle, isSecret: pulumi.isSecret(tls.caBundle) };
  };

  async function recorded(operation: Promise<h.PulumiResult>) {
    const result = await operation;
    shown.push(everythingShown(result), s.stack.checkpoint());
    for (const secret of await cluster.api.list(h.ref.secret(s.namespace))) keys.push(h.secretText(secret)["tls.key"]);
    return result;
  }

  beforeAll(async () => void (s = await scenario(cluster, "policy")));

  test("the API server trusts the webhook after one update", async () => {
    const preview = await recorded(s.stack.preview(program));
    expect(preview.output).toContain("a new root is made");
    expect(preview.output).not.toContain("earlier one");
    expect(await s.secretNames()).toEqual([]);

    const { outputs } = await recorded(s.stack.up(program, { clockShift: h.days(-340) }));
    expect(outputs).toMatchObject({ caBundle: (await s.files())["ca.crt"], isSecret: false });
    expect(await s.secretNames()).toEqual(["hook-ca", "hook-tls", "other-tls"]);
    webhook = await s.serve();
  });

  test("it does not trust a certificate for the same name from another CA", async () => {
    const { cert, key } = await h.opensslServerPair(cluster.dir, ["hook.policy.svc"]);
    const file = (text: string) => ({ content: Buffer.from(text), mode: 0o644 });
    await webhook.deliver(new Map(Object.entries({ "tls.crt": file(cert), "tls.key": file(key) })));
    expect(await h.waitForTlsFailure(cluster, s.namespace)).toContain("unknown authority");
    await webhook.deliver();
  });

  test("an update a day later changes nothing", async () => {
    expect(changed(await recorded(s.stack.up(program, { clockShift: h.days(-339) })))).toEqual([]);
  });

  const renewal = ["update SecretPatch hook-secret", "update State hook-state"];

  test("a preview inside the window says what is due and why, and writes nothing", async () => {
    const [before, checkpoint] = [await s.secret(), s.stack.checkpoint()];
    const preview = await recorded(s.stack.preview(program));
    expect(changed(preview)).toEqual(renewal);
    expect(preview.output).toMatch(/NearExpiry: /);
    expect(await s.secret()).toEqual(before);
    expect(s.stack.checkpoint()).toBe(checkpoint);
  });

  test("an update inside the window renews that leaf in place, and nothing else", async () => {
    const [before, deployment] = [await s.secret(), await cluster.api.get(server)];
    expect(changed(await recorded(s.stack.up(program)))).toEqual(renewal);
    const after = await s.secret();
    expect(after.metadata.uid).toBe(before.metadata.uid);
    expect(serialOf(h.secretText(after)["tls.crt"])).not.toBe(serialOf(h.secretText(before)["tls.crt"]));
    expect(after.data["hmac.key"]).toBe(before.data["hmac.key"]);
    expect(await cluster.api.get(server)).toEqual(deployment);
    await webhook.deliver();
    await h.waitForWebhook(cluster, s.namespace);
  });

  test("a refresh finds nothing", async () => {
    expect(changed(await recorded(s.stack.refresh()))).toEqual([]);
  });

  test("an update with a refresh restores a deleted Secret with the same keys", async () => {
    const before = await s.secret();
    await cluster.api.delete(before);
    const result = await recorded(s.stack.up(program, { refresh: true }));
    expect((await s.secret()).data).toEqual(before.data);
    expect(changed(result).filter((line) => !line.endsWith("hook-secret"))).toEqual([]);
  });

  test("a rename with an alias keeps the CA and the leaf", async () => {
    const before = [await s.secret("hook-ca"), await s.secret()];
    expect(changed(await recorded(s.stack.up(() => program("renamed"))))).toEqual([]);
    expect([await s.secret("hook-ca"), await s.secret()]).toEqual(before);
  });

  test("a destroy leaves nothing", async () => {
    await recorded(s.stack.destroy());
    expect(await s.secretNames()).toEqual([]);
    const selector = { labelSelector: "app.kubernetes.io/managed-by=certloom" };
    for (const ref of [h.ref.configMap(), h.ref.cronJob(), h.ref.serviceAccount(), h.ref.validatingWebhooks()]) {
      expect(await cluster.api.list(ref, selector)).toEqual([]);
    }
  });

  test("no checkpoint, log, event or preview held a key", () => {
    expect(new Set(keys).size).toBe(4);
    expectNoKeys(shown, [...new Set(keys)]);
    expect(() => expectNoKeys([btoa(`x${keys[0]}`)], [])).toThrow();
  });
});

test("what is taken out of the options leaves the cluster", async () => {
  const s = await scenario(cluster, "shrink");
  await cluster.createNamespace("clients");
  const program = (isFull: boolean) => () => {
    const { namespace } = s;
    const publishTo = [{ namespace: "clients", key: isFull ? "old.pem" : "new.pem" }, { namespace }];
    const labels: Record<string, string> = isFull ? { team: "a" } : {};
    const ca = new SelfSignedCA("root", { namespace, keyInCluster: isFull, publishTo, rotation: false });
    const keyAliases: Record<string, string> = isFull ? { cert: "tls.crt", key: "tls.key" } : { cert: "tls.crt" };
    new ServingCert("web", { ca, namespace, service: "web", keyAliases, labels });
  };
  const published = async (namespace: string) => cluster.api.get(h.ref.configMap(namespace, "root-ca-bundle"));

  await s.stack.up(program(true));
  const [ca, leaf, map] = [await s.files("root-ca"), await s.files("web-tls"), await published("clients")];
  expect(ca["tls.key"]).toContain("PRIVATE KEY");
  expect(leaf.key).toBe(leaf["tls.key"]);
  expect(map.data).toEqual({ "old.pem": ca["ca.crt"] });
  expect((await published(s.namespace)).data).toEqual({ "ca.crt": ca["ca.crt"] });

  await s.stack.up(program(false));
  expectNoKeys(Object.values(await s.files("root-ca")), [ca["tls.key"]]);
  expect(await s.files("web-tls")).toEqual({ ...leaf, key: undefined });
  expect((await s.secret("web-tls")).metadata.labels).not.toHaveProperty("team");
  const { data, metadata } = await published("clients");
  expect([data, metadata.uid]).toEqual([{ "new.pem": ca["ca.crt"] }, map.metadata.uid]);
});
