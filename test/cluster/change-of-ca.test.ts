// A webhook is given another CA, while the API server keeps calling it.
import type { Chart } from "cdk8s";
import { createLeaf, createRootCa } from "certloom";
import { SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import * as inPulumi from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, changed, scenario, sharedCluster } from "../support/pulumi-scenario";
import { Installation } from "./installation";

const cluster = sharedCluster();

/** A shared CA with another leaf, and the webhook under its own CA or under that one. */
function output(app: Installation, issuance: "deployment" | "cluster", { isShared = false, ...options } = {}) {
  return app.synth((chart: Chart) => {
    const ca = new SelfSignedCA(chart, "shared", { issuance, overlap: "1d" });
    new ServingCert(chart, "other", { ca, service: "other" });
    const hook = { service: "hook", port: app.port, validating: [app.entry()], ...options };
    new WebhookTLS(chart, "hook", isShared ? { ...hook, ca } : { ...hook, issuance });
  });
}

async function runAgentOf(app: Installation, ca: string, later = 0) {
  app.clock += later;
  const run = await app.runPodOf(app.declared("CronJob").find(({ metadata }) => metadata.name === `${ca}-rotation`)!);
  expect(run.exitCode, run.stdout + run.stderr).toBe(0);
  return run;
}

const issuerOf = async (app: Installation, secret?: string) => (await app.leaf(secret)).issuer;

test("cdk8s moves it in one run with no failed request, and dropRoots does fail them", async () => {
  const app = await Installation.create(cluster, "synthesised", "flux");
  await app.deploy(output(app, "deployment"));
  const server = await app.serve();
  const [ownRoot] = await app.roots();
  await app.withoutFailures(server, async (deliver) => {
    const next = output(app, "deployment", { isShared: true });
    // The server has its new leaf while the API server still holds the old bundle.
    await h.apply(
      cluster,
      next.filter(({ kind }) => kind === "Secret"),
      "flux",
    );
    await deliver();
    await app.deploy(next);
  });
  expect(await issuerOf(app)).toContain("shared CA");
  expect((await runAgentOf(app, "shared")).stdout).not.toContain("TrustChanged");

  const shared = (await app.roots()).filter((root) => root !== ownRoot);
  const fresh = app.hook({ issuance: "deployment", caOptions: { name: "third" }, dropRoots: [ownRoot!, ...shared] });
  await app.deploy(fresh);
  expect(await h.waitForTlsFailure(cluster, app.namespace)).toContain("unknown authority");
});

test("the agent moves it in stages with no failed request, and a writer of its Secret adds no root", async () => {
  const app = await Installation.create(cluster, "in-cluster", "flux");
  app.clock = -h.days(3);
  await app.deploy(output(app, "cluster"));
  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.deploy(output(app, "cluster", { isShared: true }));
    await deliver();
    await runAgentOf(app, "shared", h.minutes(30));
    expect([await issuerOf(app), (await app.roots()).length]).toEqual([expect.stringContaining("hook CA"), 2]);
    await runAgentOf(app, "shared", h.minutes(31));
    expect(await issuerOf(app)).toContain("shared CA");
    await deliver();
    await runAgentOf(app, "shared", h.days(2));
  });
  expect(certificatesIn(await app.injected())).toHaveLength(1);

  const { "ca.crt": bundle } = await app.secret();
  const issuer = createRootCa({ subject: { commonName: "Intruder" } });
  for (const name of ["hook", "other"]) {
    const { certificate, key } = createLeaf({ issuer, dnsNames: [`${name}.in-cluster.svc`] });
    const stringData = { "tls.crt": certificate.pem, "tls.key": key, "ca.crt": issuer.certificate.pem };
    const annotations = { "certloom/authority": null, "certloom/applied": null };
    await cluster.api.patch(h.ref.secret(app.namespace, `${name}-tls`), { metadata: { annotations }, stringData });
  }
  await runAgentOf(app, "shared", h.days(3) - h.days(2) - h.minutes(61));
  const bundles = [await app.injected(), (await app.secret())["ca.crt"], (await app.secret("other-tls"))["ca.crt"]];
  expect(bundles).toEqual([bundle, bundle, bundle]);
  expect(await issuerOf(app, "other-tls")).toContain("shared CA");
});

test("a CA that is renamed under cluster issuance keeps the old root in the bundle that it publishes", async () => {
  const app = await Installation.create(cluster, "renamed", "flux");
  const { namespace, port } = app;
  const named = (name: string) =>
    app.synth((chart) => {
      const ca = new SelfSignedCA(chart, name, { issuance: "cluster", publishTo: [{ namespace, name: "roots" }] });
      new WebhookTLS(chart, "hook", { ca, service: "hook", port, validating: [app.entry()] });
    });
  const published = async () => (await cluster.api.get(h.ref.configMap(namespace, "roots"))).data["ca.crt"];
  app.clock = -h.hours(2);
  const [{ stdout }] = await app.deploy(named("before"));
  expect(stdout).toMatch(/a new root is made\. Valid until .*a new certificate is made\. Valid until/s);
  expect(stdout).not.toContain('"warn"');
  const oldRoot = await published();
  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.deploy(named("after"));
    expect(await published()).toContain(oldRoot);
    await deliver();
    await app.cron();
    await app.cron(h.hours(2));
  });
  expect(await issuerOf(app)).toContain("after CA");
  expect(certificatesIn(await published())).toHaveLength(2);
});

test.for(["with", "without"])(
  "the agent takes over a chart's Secret %s ca.crt, with no failed request",
  async (has) => {
    const app = await Installation.create(cluster, `chart-${has}`);
    const issuer = createRootCa({ subject: { commonName: "Chart" } });
    const { certificate, key } = createLeaf({ issuer, dnsNames: [`hook.${app.namespace}.svc`] });
    const { namespace, port } = app;
    const stringData = {
      "tls.crt": certificate.pem,
      "tls.key": key,
      "ca.crt": has === "with" ? issuer.certificate.pem : "",
    };
    const clientConfig = { service: { namespace, name: "hook", port }, caBundle: btoa(issuer.certificate.pem) };
    const webhooks = [{ ...app.entry(), clientConfig, sideEffects: "None", admissionReviewVersions: ["v1"] }];
    const { apiVersion, kind, name } = app.configuration;
    await cluster.api.create({
      apiVersion: "v1",
      kind: "Secret",
      metadata: { namespace, name: "hook-tls" },
      stringData,
    });
    await cluster.api.create({ apiVersion, kind, metadata: { name }, webhooks });

    // The wait is short, since the chart's certificate is valid only from the real time on.
    const ours = { validating: [], inject: { validatingWebhooks: [name!] }, caOptions: { propagation: "2m" } };
    await app.withoutFailures(await app.serve(), async (deliver) => {
      await app.deploy(app.hook(ours));
      await deliver();
      await app.cron();
      await deliver();
      await app.cron(h.minutes(3));
    });
    expect(await issuerOf(app)).toContain("hook CA");
    expect(certificatesIn(await app.injected())).toHaveLength(2);
  },
);

test("the agent keeps the injected root for a server that still mounts a Secret of another name", async () => {
  const app = await Installation.create(cluster, "other-secret");
  await app.deploy(app.hook({ issuance: "deployment" }));
  const inject = { validatingWebhooks: [app.configuration.name!] };
  const next = { service: "hook", port: app.port, issuance: "cluster", inject } as const;
  await app.withoutFailures(await app.serve(), async () => {
    await app.deploy(app.synth((chart) => new WebhookTLS(chart, "next", next)));
    await app.expectIdle();
  });
  expect(await app.injected()).toBe((await app.secret("next-tls"))["ca.crt"]);
  const dropRoots = await app.roots();
  await app.deploy(app.synth((chart) => new WebhookTLS(chart, "next", { ...next, dropRoots })));
  expect(await h.waitForTlsFailure(cluster, app.namespace)).toContain("unknown authority");
});

test("Pulumi moves it in stages with no failed request, and stops for a renamed CA that publishes", async () => {
  const s = await scenario(cluster, "stack");
  const program = (name?: string) => () => {
    const publishTo = [{ namespace: s.namespace }];
    const ca = name && new inPulumi.SelfSignedCA(name, { namespace: s.namespace, rotation: false, publishTo });
    new inPulumi.WebhookTLS("hook", { ...s.hookArgs, ...(ca ? { ca } : { rotation: false }) });
  };
  await s.stack.up(program(), { clockShift: h.hours(-4) });
  const webhook = await s.serve();
  const load = h.startLoad(cluster, s.namespace, { concurrency: 1, pauseMs: 60 });
  const issuers = [];
  for (const clockShift of [h.hours(-2), 0]) {
    await s.stack.up(program("shared"), { clockShift });
    await load.more();
    await webhook.deliver();
    await load.more();
    issuers.push((await webhook.certificate()).issuer);
  }
  expect(await load.stop()).toMatchObject({ failed: 0, failures: {} });
  expect(issuers).toEqual([expect.stringContaining("hook CA"), expect.stringContaining("shared CA")]);
  expect(changed(await s.stack.preview(program("shared")))).toEqual([]);
  await expect(s.stack.preview(program("renamed"))).rejects.toThrow(/set aliases.*TRUST_WOULD_BREAK/s);
});
