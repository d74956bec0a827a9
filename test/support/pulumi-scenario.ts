// What the cluster tests of the Pulumi components share.
import { X509Certificate } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import * as k8s from "@pulumi/kubernetes";
import type * as pulumi from "@pulumi/pulumi";
import type { Outputs, WebhookTLSArgs } from "certloom/pulumi";
import { afterAll, beforeAll, expect } from "vitest";
import * as h from "./cluster";

/** One cluster for the calling file. Its fields exist once the tests run. */
export function sharedCluster(): h.Cluster {
  const cluster = {} as h.Cluster;
  beforeAll(async () => void Object.assign(cluster, await h.startCluster()));
  afterAll(() => cluster.stop?.());
  return cluster;
}

export interface Scenario {
  namespace: string;
  stack: h.PulumiStack;
  /** For a WebhookTLS named "hook" that sees only the probes of this namespace. */
  hookArgs: WebhookTLSArgs;
  /** Starts the server behind that webhook, and waits until the API server trusts it. */
  serve(): Promise<h.Webhook>;
  secret(name?: string): Promise<h.KubeObject>;
  files(name?: string): Promise<Record<string, string>>;
  secretNames(): Promise<string[]>;
}

/** A new namespace and a new stack. */
export async function scenario(cluster: h.Cluster, namespace: string, beside?: h.PulumiStack): Promise<Scenario> {
  const [stack, port] = await Promise.all([
    h.createStack(cluster, { name: namespace, beside }),
    h.freePort(),
    cluster.createNamespace(namespace),
  ]);
  const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": namespace } };
  const validating = [{ name: "probe.example.com", path: "/validate", rules: h.probeRules, namespaceSelector }];
  const secret = (name = "hook-tls") => cluster.api.get(h.ref.secret(namespace, name));
  return {
    namespace,
    stack,
    hookArgs: { namespace, service: "hook", port, validating },
    async serve() {
      const webhook = await h.startWebhook(cluster, { namespace, secretName: "hook-tls", service: "hook", port });
      await h.waitForWebhook(cluster, namespace);
      return webhook;
    },
    secret,
    files: async (name) => h.secretText(await secret(name)),
    secretNames: async () => (await cluster.api.list(h.ref.secret(namespace))).map(({ metadata }) => metadata.name),
  };
}

/** A Deployment named "server" that mounts the certificate. No kubelet runs it. */
export function declareServer(namespace: string, tls: Outputs, opts?: pulumi.CustomResourceOptions) {
  const labels = { app: "server" };
  const containers = [{ name: "server", image: "server", volumeMounts: [tls.volumeMount()] }];
  return new k8s.apps.v1.Deployment(
    "server",
    {
      metadata: { namespace, name: "server", annotations: { "pulumi.com/skipAwait": "true" } },
      spec: {
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: { containers, volumes: [tls.volume()] } },
      },
    },
    opts,
  );
}

/** What was written, or found to differ, as sorted lines like "update SecretPatch hook-secret". */
export function changed({ changes }: h.PulumiResult): string[] {
  const lines = changes
    .filter(({ op }) => op !== "read" && op !== "refresh")
    // The engine merges its default providers without showing that.
    .filter(({ type, name }) => !(type.startsWith("pulumi:providers:") && name.startsWith("default")))
    .map(({ op, type, name }) => `${op} ${type.split(":").at(-1)} ${name}`);
  return lines.sort();
}

export function certificatesIn(pem: string): X509Certificate[] {
  return (pem.match(/-----BEGIN CERTIFICATE[^]*?END CERTIFICATE-----/g) ?? []).map((each) => new X509Certificate(each));
}

export const serialOf = (pem: string) => new X509Certificate(pem).serialNumber;

/** Looks for each key as PEM, and for any private key in base64 at any offset, or in base64 twice. */
export function expectNoKeys(texts: string[], keys: string[]): void {
  const inBase64 = (text: string) =>
    [0, 1, 2].map((offset) => btoa(text.slice(offset, text.length - ((text.length - offset) % 3))));
  const marks = ["PRIVATE KEY-----", ...keys.map((key) => key.split("\n")[2])];
  const once = marks.flatMap(inBase64);
  for (const needle of [...marks, ...once, ...once.flatMap(inBase64)]) {
    for (const text of texts) {
      const at = text.indexOf(needle);
      expect(at < 0 ? "" : `a key follows: ${text.slice(Math.max(0, at - 300), at)}`).toBe("");
    }
  }
}

/** Without the debug messages in which Pulumi's SDK dumps the outputs of every resource, secret or not. */
export function everythingShown({ output, events }: h.PulumiResult): string {
  const isDump = (message = "") => /^(Register|Read)Resource RPC finished/.test(message);
  return output + JSON.stringify(events.filter(({ diagnosticEvent }) => !isDump(diagnosticEvent?.message)));
}

/** Lets the API server store a kind of another project, in version v1 and with any fields. */
export async function createOpenCrd(cluster: h.Cluster, group: string, kind: string): Promise<void> {
  const plural = `${kind.toLowerCase()}s`;
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const versions = [{ name: "v1", served: true, storage: true, schema }];
  const spec = { group, scope: "Namespaced", names: { kind, plural }, versions };
  const metadata = { name: `${plural}.${group}` };
  await cluster.api.create({ apiVersion: "apiextensions.k8s.io/v1", kind: "CustomResourceDefinition", metadata, spec });
  await h.waitFor(`the kind ${kind}`, () => cluster.api.list({ apiVersion: `${group}/v1`, kind }));
}

/** Has the API server refuse each write of a Secret in the namespace that fails this CEL rule, until the result is called. */
export async function requireOfSecrets(cluster: h.Cluster, namespace: string, expression: string) {
  const common = { apiVersion: "admissionregistration.k8s.io/v1", metadata: { name: namespace } };
  const matchConstraints = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
    resourceRules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE", "UPDATE"], resources: ["secrets"] }],
  };
  const validations = [{ expression: `object.metadata.name != "probe" && (${expression})`, message: "against policy" }];
  const policy = { ...common, kind: "ValidatingAdmissionPolicy", spec: { matchConstraints, validations } };
  const binding = {
    ...common,
    kind: `${policy.kind}Binding`,
    spec: { policyName: namespace, validationActions: ["Deny"] },
  };
  const probe = { apiVersion: "v1", kind: "Secret", metadata: { namespace, name: "probe" } };
  const isRefused = () =>
    cluster.api.create(probe, { dryRun: "All" }).then(
      () => false,
      (error) => /against policy/.test(error.message),
    );
  for (const object of [policy, binding]) await cluster.api.create(object);
  await h.waitFor("the policy to take effect", isRefused);
  return async () => {
    for (const object of [binding, policy]) await cluster.api.delete(object);
    await h.waitFor("the policy to end", async () => !(await isRefused()));
  };
}

/** The data of each Secret in the namespace, as text. */
export async function secretsIn(
  cluster: h.Cluster,
  namespace: string,
): Promise<Record<string, Record<string, string>>> {
  const secrets = await cluster.api.list(h.ref.secret(namespace));
  return Object.fromEntries(secrets.map((secret) => [secret.metadata.name, h.secretText(secret)]));
}

/** The names whose values differ, sorted. */
export function differing(before: Record<string, unknown>, after: Record<string, unknown>): string[] {
  return Object.keys({ ...before, ...after })
    .filter((name) => !isDeepStrictEqual(before[name], after[name]))
    .sort();
}
