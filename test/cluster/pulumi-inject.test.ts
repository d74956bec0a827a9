// Objects that someone else deploys, here with kubectl.
import { WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, type Scenario, scenario, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
let s: Scenario;

const service = (name = "hook") => ({ namespace: "inject", name, port: s.hookArgs.port });

function configuration(kind: string, names: string[]) {
  const webhooks = names.map((name) => ({
    name: `${name}.example.com`,
    sideEffects: "None",
    admissionReviewVersions: ["v1"],
    rules: kind === "Validating" && name === "a" ? h.probeRules : [],
    clientConfig: { service: service(name === "foreign" ? name : "hook") },
  }));
  const apiVersion = "admissionregistration.k8s.io/v1";
  return { apiVersion, kind: `${kind}WebhookConfiguration`, metadata: { name: "theirs" }, webhooks };
}

function crd(strategy: "Webhook" | "None") {
  const webhook = { conversionReviewVersions: ["v1"], clientConfig: { service: service() } };
  const versions = [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } }];
  const conversion = strategy === "Webhook" ? { strategy, webhook } : { strategy };
  const names = { kind: "Widget", plural: "widgets" };
  const spec = { group: "example.com", scope: "Namespaced", names, versions, conversion };
  const metadata = { name: "widgets.example.com" };
  return { apiVersion: "apiextensions.k8s.io/v1", kind: "CustomResourceDefinition", metadata, spec };
}

function apiService() {
  const priorities = { groupPriorityMinimum: 100, versionPriority: 100 };
  const spec = {
    group: "api.example.com",
    version: "v1",
    service: service(),
    insecureSkipTLSVerify: true,
    ...priorities,
  };
  return {
    apiVersion: "apiregistration.k8s.io/v1",
    kind: "APIService",
    metadata: { name: "v1.api.example.com" },
    spec,
  };
}

const everything = {
  validatingWebhooks: ["theirs"],
  mutatingWebhooks: ["theirs"],
  crds: ["widgets.example.com"],
  apiServices: ["v1.api.example.com"],
};

const program = (rotationId: string, inject: WebhookTLSArgs["inject"] = everything) => {
  return () =>
    void new WebhookTLS("hook", { ...s.hookArgs, validating: [], rotation: false, caOptions: { rotationId }, inject });
};

async function bundlesOf(ref: h.Ref): Promise<string[]> {
  return (await cluster.api.get(ref)).webhooks.map(({ clientConfig }: h.KubeObject) => clientConfig.caBundle);
}

async function expectInjected() {
  const bundle = (await s.secret()).data["ca.crt"];
  expect(await bundlesOf(h.ref.validatingWebhooks("theirs"))).toEqual([bundle, bundle, undefined]);
  expect(await bundlesOf(h.ref.mutatingWebhooks("theirs"))).toEqual([bundle]);
  expect((await cluster.api.get(crd("Webhook"))).spec.conversion.webhook.clientConfig.caBundle).toBe(bundle);
  expect((await cluster.api.get(apiService())).spec).toMatchObject({ caBundle: bundle });
  return bundle;
}

beforeAll(async () => {
  s = await scenario(cluster, "inject");
  const objects = [configuration("Validating", ["a", "b", "foreign"]), configuration("Mutating", ["a"])];
  await h.apply(cluster, [...objects, crd("Webhook"), apiService()], "server");
});

test("a name that matches nothing stops the preview", async () => {
  await expect(s.stack.preview(program("1", { crds: ["gadgets.example.com"] }))).rejects.toThrow(
    /gadgets\.example\.com.* does not exist/,
  );
  const elsewhere = () => void new WebhookTLS("hook", { namespace: "inject", service: "other", inject: everything });
  await expect(s.stack.preview(elsewhere)).rejects.toThrow("has no entry that points at the Service inject/other");
});

test("each entry for the Service gets the bundle, also in a rotation, and nothing else is written", async () => {
  await s.stack.up(program("1"));
  const first = await expectInjected();
  await s.serve();

  const matchExpressions = [{ key: "control-plane", operator: "DoesNotExist" }];
  const webhooks = [{ name: "a.example.com", namespaceSelector: { matchExpressions } }];
  await cluster.api.patch(h.ref.validatingWebhooks("theirs"), { webhooks }, { type: "strategic" });
  expect(changed(await s.stack.up(program("1"), { refresh: true }))).toEqual([]);

  await s.stack.preview(program("2"));
  await s.stack.up(program("2"));
  expect(await expectInjected()).not.toBe(first);
  expect((await cluster.api.get(h.ref.validatingWebhooks("theirs"))).webhooks[0]).toMatchObject(webhooks[0]);
  await h.waitForWebhook(cluster, s.namespace);
});

test("the owner can drop an entry and a conversion once it has removed them with a JSON patch", async () => {
  const [fewer, unconverted] = [configuration("Validating", ["a"]), crd("None")];
  await expect(h.apply(cluster, [fewer], "server")).rejects.toThrow("Required value");
  await cluster.api.patch(fewer, [{ op: "remove", path: "/webhooks/1" }], { type: "json" });
  await cluster.api.patch(unconverted, [{ op: "replace", path: "/spec/conversion", value: { strategy: "None" } }], {
    type: "json",
  });
  await h.apply(cluster, [fewer, unconverted], "server");

  await s.stack.up(program("3", { ...everything, crds: [] }));
  expect(await bundlesOf(fewer)).toEqual([(await s.secret()).data["ca.crt"]]);
  await h.waitForWebhook(cluster, s.namespace);
});

test("a destroy leaves the objects to their owner", async () => {
  await s.stack.destroy();
  expect(await bundlesOf(h.ref.validatingWebhooks("theirs"))).toEqual([undefined]);
  expect((await cluster.api.get(apiService())).spec).not.toHaveProperty("caBundle");
});
