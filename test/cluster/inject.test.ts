// The agent's injection into objects that someone else deploys.
import fs from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation, succeeded } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const manifests = (file: string) => h.parseManifests(fs.readFileSync(file, "utf8"));

/** A configuration with one entry for each of these names. */
function foreign(app: Installation, names: string[], service = "hook"): h.KubeObject {
  const { namespace, port } = app;
  const fixed = { sideEffects: "None", admissionReviewVersions: ["v1"] };
  const clientConfig = { service: { namespace, name: service, port } };
  const { apiVersion, kind, name } = app.configuration;
  const webhooks = names.map((each) => ({ ...app.entry(each), ...fixed, clientConfig }));
  return { apiVersion, kind, metadata: { name }, webhooks };
}

const injecting = (app: Installation, more: object = {}) =>
  app.hook({ validating: [], inject: { validatingWebhooks: [app.configuration.name!] }, ...more });

test.for(h.applyModes)("MetalLB stays in sync under a %s apply, and its owner can change it", async (mode, context) => {
  const all = manifests(h.sharedManifest("metallb-native.yaml", context));
  const names = ["bgppeers.metallb.io", "metallb-webhook-configuration", "metallb-webhook-cert"];
  const namespace = `metallb-${mode}`;
  const app = await Installation.create(cluster, namespace, mode);
  const relevant = h.toYaml(all.filter(({ metadata }) => names.includes(metadata.name)));
  const theirs = h.parseManifests(relevant.replaceAll("metallb-system", namespace));
  const [crd, placeholder, configuration] = theirs as [h.KubeObject, h.KubeObject, h.KubeObject];
  context.onTestFinished(async () => {
    await h.kubectl(cluster, ["delete", "--filename=-"], { input: h.toYaml([configuration, crd]) });
  });
  await h.apply(cluster, theirs, mode);
  const inject = { crds: [crd.metadata.name], validatingWebhooks: [configuration.metadata.name] };
  const secretName = placeholder.metadata.name;
  await app.deploy(app.hook({ service: "metallb-webhook-service", secretName, validating: [], inject }));

  const secret = await app.secret(secretName);
  expect(await h.drift(cluster, theirs, mode)).toEqual([]);
  await h.apply(cluster, theirs, mode);
  expect(await app.secret(secretName)).toEqual(secret);
  const bundles = async () =>
    [...(await cluster.api.get(configuration)).webhooks, (await cluster.api.get(crd)).spec.conversion.webhook].map(
      (holder) => holder && atob(holder.clientConfig.caBundle),
    );
  expect(await bundles()).toEqual(Array(7).fill(secret["ca.crt"]));
  await app.expectIdle();

  configuration.webhooks.length = 1;
  crd.spec.conversion = { strategy: "None" };
  await h.apply(cluster, theirs, mode);
  expect(await bundles()).toEqual([secret["ca.crt"], undefined]);
});

test("the API server calls ingress-nginx's webhook with the keys that it reads", async (context) => {
  const all = manifests(h.sharedManifest("ingress-nginx.yaml", context));
  const app = await Installation.create(cluster, "ingress-nginx");
  const theirs = all.filter(({ kind }) => kind !== "Job" && kind !== "Service");
  // Only root may listen on 443.
  theirs.at(-1)!.webhooks[0].clientConfig.service.port = app.port;
  await h.apply(cluster, theirs);
  const names = { service: "ingress-nginx-controller-admission", secretName: "ingress-nginx-admission" };
  const inject = { validatingWebhooks: ["ingress-nginx-admission"] };
  await app.deploy(app.hook({ ...names, keyAliases: { cert: "tls.crt", key: "tls.key" }, validating: [], inject }));

  await h.startWebhook(cluster, { ...app, ...names, certName: "cert", keyName: "key" });
  const spec = { defaultBackend: { service: { name: "site", port: { number: 80 } } } };
  const metadata = { namespace: "default", name: "site" };
  await h.waitForWebhook(cluster, { apiVersion: "networking.k8s.io/v1", kind: "Ingress", metadata, spec });
  expect(await h.drift(cluster, theirs)).toEqual([]);
});

test("an APIService gets the bundle and loses insecureSkipTLSVerify, which its owner must drop", async (context) => {
  const [theirs] = manifests(h.sharedManifest("metrics-server-apiservice.yaml", context)) as [h.KubeObject];
  const app = await Installation.create(cluster, "kube-system");
  await h.apply(cluster, [theirs]);
  context.onTestFinished(() => cluster.api.delete(theirs));
  await app.deploy(
    app.hook({ service: "metrics-server", validating: [], inject: { apiServices: [theirs.metadata.name] } }),
  );
  await expect(h.apply(cluster, [theirs])).rejects.toThrow("insecureSkipTLSVerify");
  delete theirs.spec.insecureSkipTLSVerify;
  await h.apply(cluster, [theirs]);
  expect((await cluster.api.get(theirs)).spec).toMatchObject({ caBundle: btoa((await app.secret())["ca.crt"]!) });
  expect((await cluster.api.get(theirs)).spec).not.toHaveProperty("insecureSkipTLSVerify");
});

test("only the caBundle of entries that point at the Service is written, and only once", async () => {
  const app = await Installation.create(cluster, "platform");
  const theirs = foreign(app, ["ours"]);
  theirs.webhooks.push({ ...foreign(app, ["other"], "elsewhere").webhooks[0], rules: [] });
  await h.apply(cluster, [theirs]);
  const value = [{ key: "control-plane", operator: "DoesNotExist" }];
  const added = [{ op: "add", path: "/webhooks/0/namespaceSelector/matchExpressions", value }];
  const { webhooks } = await cluster.api.patch(theirs, added, { type: "json" });
  await app.deploy(injecting(app));
  webhooks[0].clientConfig.caBundle = btoa((await app.secret())["ca.crt"]!);
  expect((await cluster.api.get(theirs)).webhooks).toEqual(webhooks);
  await app.expectIdle();
});

test("a target that appears after the Job has started is waited for, and holds up no Secret", async () => {
  const app = await Installation.create(cluster, "late");
  await app.apply(injecting(app));
  const [issuing, injector] = app.declared("Job");
  succeeded(await app.runPodOf(issuing!));
  let looks = 0;
  const intercept = async ({ url }: h.ProxiedRequest) => {
    if (url.includes("validatingwebhookconfigurations") && ++looks === 3) await cluster.api.create(foreign(app, ["a"]));
  };
  expect(succeeded(await app.runPodOf(injector!, { proxy: { intercept } })).stdout).toContain("Waiting");
  await app.serve();
});

test("a name that matches nothing fails the Job and the CronJob, and stops no other target", async () => {
  const app = await Installation.create(cluster, "typo");
  await h.apply(cluster, [foreign(app, ["a"])]);
  await app.apply(injecting(app, { inject: { validatingWebhooks: ["hook.typo", "absent"] } }));
  const [issuing, injector] = app.declared("Job");
  succeeded(await app.runPodOf(issuing!));
  for (const run of [await app.runPodOf(injector!, { env: { CERTLOOM_WAIT: "1s" } }), await app.tryCron()]) {
    expect(run.exitCode).toBe(1);
    expect(run.stdout).toContain("ValidatingWebhookConfiguration absent does not exist");
  }
  expect(await app.injected()).toBe((await app.secret())["ca.crt"]);
});

test("under deployment issuance, a Job injects at install and after a CA rotation, and the CronJob repairs", async () => {
  const app = await Installation.create(cluster, "deployed");
  await h.apply(cluster, [foreign(app, ["a"])]);
  await app.deploy(injecting(app, { issuance: "deployment" }));
  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.apply(injecting(app, { issuance: "deployment", caOptions: { rotationId: "1" } }));
    await deliver();
    expect((await app.runJobs()).map(succeeded)).toHaveLength(2);
  });
  expect(await app.roots()).toHaveLength(2);
  expect(await app.injected()).toBe((await app.secret())["ca.crt"]);

  await app.wipeInjected();
  await h.waitForTlsFailure(cluster, "deployed");
  await app.cron();
  await app.works();
  expect(await h.drift(cluster, app.objects)).toEqual([]);
});
