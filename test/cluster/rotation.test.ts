// Synth and apply, while the API server keeps calling a webhook that serves the issued Secret.
import { X509Certificate } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import type { Chart } from "cdk8s";
import { createLeaf, parseCredentials } from "certloom";
import { SelfSignedCA, type SelfSignedCAProps, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import * as h from "../support/cluster";
import { watchedApp } from "../support/watched-app";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const certificatesIn = (pem: string) =>
  pem.match(/-----BEGIN[^]+?-----END CERTIFICATE-----/g)!.map((block) => new X509Certificate(block));

/** Installs a webhook `ago` in the past. The lifetimes keep every leaf of a story valid at the real time. */
async function installed(namespace: string, ago: number, first: SelfSignedCAProps = {}) {
  const app = await watchedApp(cluster, namespace);
  const port = await h.freePort();
  const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": namespace } };
  const define = (options: SelfSignedCAProps) => (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "app", { validFor: "100d", renewBefore: "40d", overlap: "3d", ...options });
    const validating = [{ name: "probe.example.com", rules: h.probeRules, namespaceSelector }];
    new WebhookTLS(chart, "hook", { ca, service: "hook", port, validFor: "80d", renewBefore: "70d", validating });
    return ca;
  };
  let last = await app.deploy(define(first), ago);
  const webhook = await h.startWebhook(cluster, { namespace, secretName: "hook-tls", service: "hook", port });
  onTestFinished(webhook.stop);

  /** The objects that the next synth changes, in the order of its output. */
  function changes(options: SelfSignedCAProps, ago: number) {
    const before = last.objects;
    last = app.synth(define(options), ago);
    return last.objects.filter((object) => !before.some((each) => isDeepStrictEqual(each, object)));
  }

  /** The number of roots that the API server trusts, and of certificates in the Secret's tls.crt. */
  async function shape() {
    const { webhooks } = await cluster.api.get(h.ref.validatingWebhooks(`hook.${namespace}`));
    const served = certificatesIn(h.secretText(await app.secret("hook-tls"))["tls.crt"]!);
    return { roots: certificatesIn(atob(webhooks[0].clientConfig.caBundle)).length, served: served.length };
  }
  return { app, define, webhook, changes, shape, ca: () => last.result };
}

async function underLoad(namespace: string) {
  await h.waitForWebhook(cluster, namespace);
  const load = h.startLoad(cluster, namespace);
  onTestFinished(async () => void (await load.stop()));
  return load;
}

const ORDERS = [
  { secret: "first", delivery: "early" },
  { secret: "last", delivery: "early" },
  { secret: "first", delivery: "late" },
];

/** Its steps apply each object alone and then try it, so that every state in which a run could stop is met. */
async function story(name: string, how: (typeof ORDERS)[number], ago: number, first?: SelfSignedCAProps) {
  const namespace = `${name}-${how.secret}-${how.delivery}`;
  const { webhook, changes, shape } = await installed(namespace, ago, first);
  const load = await underLoad(namespace);

  async function step(options: SelfSignedCAProps, daysAgo: number) {
    const before = await webhook.certificate();
    const changed = changes(options, h.days(daysAgo));
    for (const object of how.secret === "first" ? changed : changed.toReversed()) {
      await cluster.api.patch(object, object, { type: "apply", fieldManager: "kubectl" });
      if (how.delivery === "early") await webhook.deliver();
      await load.more();
    }
    await webhook.deliver();
    await load.more();
    const after = await webhook.certificate();
    const moved = after.issuer !== before.issuer ? "moved" : after.raw.equals(before.raw) ? "kept" : "renewed";
    return { leaf: moved, ...(await shape()), failures: load.report.failures };
  }
  return { step, changes, load };
}

const ends = (leaf: string, roots: number, served: number) => ({ leaf, roots, served, failures: {} });

test.for(ORDERS)("no request fails in three CA rotations: Secret applied $secret, delivered $delivery", async (how) => {
  const { step, load } = await story("linked", how, h.days(70));
  expect(await step({}, 55), "the leaf is due").toEqual(ends("renewed", 1, 1));
  expect(await step({}, 9), "the CA is due").toEqual(ends("moved", 2, 2));
  const p384 = { keyType: "ecdsa-p384" } as const;
  expect(await step(p384, 8.9), "its spec changes").toEqual(ends("moved", 3, 3));
  expect(await step({ ...p384, rotationId: "1" }, 8.8), "it is asked for").toEqual(ends("moved", 4, 4));
  expect(await step(p384, 5), "the overlap ends").toEqual(ends("kept", 1, 1));
  expect((await load.stop()).made).toBeGreaterThan(150);
});

test.for(ORDERS)("no request fails in a staged rotation: Secret applied $secret, delivered $delivery", async (how) => {
  const limited = { maxPathLength: 0, rotationId: "1" };
  const { step, changes } = await story("staged", how, h.days(6), { maxPathLength: 0 });
  expect(await step(limited, 4.5), "the first stage").toEqual(ends("kept", 2, 1));
  expect(changes(limited, h.days(4.49)), "before propagation has passed").toEqual([]);
  expect(await step(limited, 4.4), "the second stage").toEqual(ends("moved", 2, 1));
  expect(await step(limited, 0), "the overlap ends").toEqual(ends("kept", 1, 1));
});

test.for(["Secret hook-tls", "ValidatingWebhookConfiguration"])(
  "no request fails when two rotations in a row apply nothing but the %s, and a third finishes",
  async (only) => {
    const namespace = only.split(" ")[0]!.toLowerCase();
    const { app, define, webhook, changes, shape } = await installed(namespace, 0);
    const load = await underLoad(namespace);
    for (const rotationId of ["1", "2"]) {
      const picked = changes({ rotationId }, 0).filter((each) => `${each.kind} ${each.metadata.name}`.startsWith(only));
      expect(await h.apply(cluster, picked)).toHaveLength(1);
      await webhook.deliver();
      await load.more(20);
    }
    await app.deploy(define({ rotationId: "3" }));
    await load.more();
    await webhook.deliver();
    await load.more();
    expect(await shape()).toEqual({ roots: 4, served: 4 });
    expect((await load.stop()).failures).toEqual({});
  },
);

test("control: the same rotation fails every request once the link is taken out of tls.crt", async () => {
  const { webhook, changes } = await installed("unlinked", 0);
  await h.waitForWebhook(cluster, "unlinked");
  const secret = changes({ rotationId: "1" }, 0).find(({ metadata }) => metadata.name === "hook-tls")!;
  const [leaf] = certificatesIn(h.secretText(secret)["tls.crt"]!);
  await h.apply(cluster, [{ ...secret, data: { ...secret.data, "tls.crt": btoa(leaf!.toString()) } }]);
  await webhook.deliver();
  const load = h.startLoad(cluster, "unlinked");
  await load.more();
  const { made, failedOnTls } = await load.stop();
  expect(failedOnTls).toBe(made);
});

test("distrust refuses the old leaf at once, and the new leaf also works for a client with the old bundle", async () => {
  const { app, define, webhook, changes, shape, ca } = await installed("leaked", 0);
  await h.waitForWebhook(cluster, "leaked");
  const old = await webhook.volume.read();
  const options = { distrust: [ca().fingerprint] };
  await h.apply(
    cluster,
    changes(options, 0).filter(({ kind }) => kind === "Secret"),
  );
  await webhook.deliver();
  expect((await h.deny(cluster, "leaked")).outcome).toBe("denied");

  await app.deploy(define(options));
  expect(await shape()).toEqual({ roots: 1, served: 2 });
  await webhook.deliver(old);
  expect(await h.waitForTlsFailure(cluster, "leaked")).toContain("unknown authority");
  await webhook.deliver();
  await h.waitForWebhook(cluster, "leaked");
});

test("a leaked key signs nothing acceptable after distrust, although its link leads to an earlier root", async () => {
  const { app, define, webhook, shape } = await installed("linked-leak", 0);
  const { result: leaked } = await app.deploy(define({ rotationId: "1" }));
  const issuer = h.secretText(await app.secret("app-ca"));
  const [, link] = certificatesIn(h.secretText(await app.secret("hook-tls"))["tls.crt"]!);
  const forged = createLeaf({
    issuer: parseCredentials(issuer["tls.crt"]! + issuer["tls.key"]!),
    dnsNames: ["hook.linked-leak.svc"],
  });
  const file = (text: string) => ({ content: Buffer.from(text), mode: 0o644 });
  const files = { "tls.crt": file(forged.certificate.pem + link), "tls.key": file(forged.key) };
  await webhook.deliver(new Map(Object.entries(files)));
  await h.waitForWebhook(cluster, "linked-leak");

  await app.deploy(define({ distrust: [leaked.fingerprint] }));
  expect(await shape()).toEqual({ roots: 1, served: 3 });
  expect(await h.waitForTlsFailure(cluster, "linked-leak")).toContain("unknown authority");
  await webhook.deliver();
  await h.waitForWebhook(cluster, "linked-leak");
});

test("when the CA and the leaf have both expired, the agent says so, and one deployment restores TLS", async () => {
  const { app, define, webhook, shape } = await installed("expired", h.days(200));
  expect(await h.waitForTlsFailure(cluster, "expired")).toContain("expired");
  expect(await app.runAgent()).toMatchObject({ exitCode: 1, reasons: ["Expired", "Expired"] });
  await app.deploy(define({}));
  await webhook.deliver();
  await h.waitForWebhook(cluster, "expired");
  expect(await shape()).toEqual({ roots: 1, served: 1 });
  expect((await app.runAgent()).reasons).toEqual([]);
});

test("three fresh leaves all move to a new CA before its old root leaves any bundle", async () => {
  const app = await watchedApp(cluster, "three");
  const names = ["a", "b", "c"];
  const define = (rotationId?: string) => (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "app", { rotationId, overlap: "1d", publishTo: [{ namespace: "three" }] });
    for (const name of names) new ServingCert(chart, name, { ca, service: name });
    return new X509Certificate(ca.certificate);
  };
  async function bundles() {
    const secrets = await Promise.all(names.map((name) => app.secret(`${name}-tls`)));
    const { data } = await cluster.api.get(h.ref.configMap("three", "app-ca-bundle"));
    return new Set([data, ...secrets.map(h.secretText)].map((each) => each["ca.crt"]));
  }
  const { result: old } = await app.deploy(define(), h.days(3));
  const { result: next } = await app.deploy(define("1"), h.days(2));
  for (const name of names) expect((await app.leaf(`${name}-tls`)).verify(next.publicKey)).toBe(true);
  expect(await bundles()).toEqual(new Set([`${old}${next}`]));

  expect((await app.runAgent()).reasons).toEqual(["OverlapEnded"]);
  await app.deploy(define("1"));
  expect(await bundles()).toEqual(new Set([`${next}`]));
});

test("a webhook that fails closed on pods, Jobs and Secrets recovers from expiry, and no label bypasses it", async () => {
  const namespace = "closed";
  const app = await watchedApp(cluster, namespace);
  const tenant = await cluster.createNamespace("tenant");
  const port = await h.freePort();
  const rules = [
    { apiGroups: ["", "batch"], apiVersions: ["v1"], operations: ["*"], resources: ["pods", "secrets", "jobs"] },
  ] as const;
  const define = (excludeOwnNamespace?: boolean) => (chart: Chart) => {
    const validating = [{ name: "all.example.com", rules }];
    new WebhookTLS(chart, "app", { service: "hook", port, validating, excludeOwnNamespace });
  };
  expect(() => app.synth(define())).toThrow(/fails closed on pods.*Set excludeOwnNamespace/);

  onTestFinished(() => cluster.api.delete(h.ref.validatingWebhooks("app.closed")));
  await app.deploy(define(true), h.days(400));
  const webhook = await h.startWebhook(cluster, { namespace, secretName: "app-tls", service: "hook", port });
  const { metadata, spec } = await app.agentPod();
  const lookalike = {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { namespace: tenant, name: "agent", labels: metadata.labels },
    spec: { containers: [{ name: "agent", image: spec.containers[0].image }] },
  };
  await cluster.api.patch(h.ref.namespace(tenant), {
    metadata: { labels: { "kubernetes.io/metadata.name": namespace } },
  });
  expect(await h.waitForTlsFailure(cluster, lookalike)).toContain("expired");

  expect((await h.runCronJob(cluster, namespace, "app-rotation")).exitCode).toBe(0);
  await webhook.deliver();
  await h.waitForWebhook(cluster, lookalike);
  await app.deploy(define(true));
  await webhook.deliver();
  await h.waitForWebhook(cluster, lookalike);
});
