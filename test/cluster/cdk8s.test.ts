import { Chart, Include } from "cdk8s";
import { WebhookTLS, type WebhookTLSProps } from "certloom/cdk8s";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as t from "../cdk8s/support";
import * as h from "../support/cluster";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

test("a controller-runtime webhook on the issued Secret admits and denies, but not behind another bundle", async () => {
  const namespace = await cluster.createNamespace("web");
  const port = await h.freePort();
  const entry = (path: string) => [{ name: "probes.example.com", path, rules: h.probeRules }];
  const app = (chart: Chart) =>
    new WebhookTLS(chart, "hook", {
      service: "hook",
      port,
      validating: entry("/validate"),
      mutating: entry("/mutate"),
    });
  const { yaml, result, find } = t.synthChart(app);
  await h.apply(cluster, yaml);
  await h.startWebhook(cluster, { namespace, secretName: result.secretName, service: "hook", port });
  await h.waitForWebhook(cluster, namespace);
  expect((await h.admit(cluster, namespace)).object?.metadata.labels).toEqual({ [h.mutatedLabel]: "true" });
  expect(await h.drift(cluster, yaml)).toEqual([]);

  await h.apply(cluster, [t.synthChart(app).find("ValidatingWebhookConfiguration")]);
  expect(await h.waitForTlsFailure(cluster, namespace)).toMatch(/certificate signed by unknown authority/);
  await h.apply(cluster, [find("ValidatingWebhookConfiguration")]);
  await h.waitForWebhook(cluster, namespace);
});

describe("real manifests through Include", () => {
  /** Applies the file with a WebhookTLS for it, and returns the bundle as the API server stores one. */
  async function deploy(url: string, props: WebhookTLSProps) {
    const { objects, result } = h.synth((app) => {
      const chart = new Chart(app, "chart");
      new Include(chart, "upstream", { url });
      return new WebhookTLS(chart, "hook", props);
    });
    const secrets = objects.filter(({ kind }) => kind === "Secret").map(({ metadata }) => metadata.name);
    expect(secrets.sort()).toEqual(["hook-ca", result.secretName].sort());
    await h.apply(cluster, objects);
    const secret = h.secretText(await cluster.api.get(h.ref.secret(props.namespace!, result.secretName)));
    expect(secret["tls.crt"]).toBe(result.certificate);
    return { caBundle: btoa(result.caBundle), secret };
  }
  const bundlesOf = async (name: string) => {
    const apiVersion = "admissionregistration.k8s.io/v1";
    const { webhooks } = await cluster.api.get({ apiVersion, kind: "ValidatingWebhookConfiguration", name });
    return webhooks.map(({ clientConfig }: h.KubeObject) => clientConfig.caBundle);
  };

  test("MetalLB's six webhooks and its CRD conversion get the bundle, and its placeholder gives way", async (context) => {
    const { caBundle } = await deploy(h.sharedManifest("metallb-native.yaml", context), {
      namespace: "metallb-system",
      service: "metallb-webhook-service",
      secretName: "metallb-webhook-cert",
    });
    expect(await bundlesOf("metallb-webhook-configuration")).toEqual(Array(6).fill(caBundle));
    const crd = {
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      name: "bgppeers.metallb.io",
    };
    expect((await cluster.api.get(crd)).spec.conversion.webhook.clientConfig.caBundle).toBe(caBundle);
  });

  test("ingress-nginx gets the bundle, and its keys under the names that it reads", async (context) => {
    const { caBundle, secret } = await deploy(h.sharedManifest("ingress-nginx.yaml", context), {
      namespace: "ingress-nginx",
      service: "ingress-nginx-controller-admission",
      secretName: "ingress-nginx-admission",
      keyAliases: { cert: "tls.crt", key: "tls.key" },
    });
    expect(await bundlesOf("ingress-nginx-admission")).toEqual([caBundle]);
    expect([secret.cert, secret.key]).toEqual([secret["tls.crt"], secret["tls.key"]]);
  });

  test("an APIService gets the bundle, and loses insecureSkipTLSVerify in the same write", async (context) => {
    const url = h.sharedManifest("metrics-server-apiservice.yaml", context);
    const { caBundle } = await deploy(url, { namespace: "kube-system", service: "metrics-server" });
    const name = "v1beta1.metrics.k8s.io";
    const stored = await cluster.api.get({ apiVersion: "apiregistration.k8s.io/v1", kind: "APIService", name });
    expect(stored.spec.caBundle).toBe(caBundle);
    expect(stored.spec).not.toHaveProperty("insecureSkipTLSVerify");
    const skipping = cluster.api.patch(stored, { spec: { insecureSkipTLSVerify: true } });
    await expect(skipping).rejects.toThrow(/may not be true if caBundle is present/);
  });
});
