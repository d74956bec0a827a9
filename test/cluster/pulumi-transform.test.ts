// Real projects' manifests, deployed by the same program through Pulumi's YAML resources.
import * as k8s from "@pulumi/kubernetes";
import type * as pulumi from "@pulumi/pulumi";
import { WebhookTLS } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();

function declareManifest(name: string, file: string, transform: pulumi.ResourceTransform) {
  return new k8s.yaml.v2.ConfigFile(name, { file, skipAwait: true }, { transforms: [transform] });
}

async function bundlesOf(name: string): Promise<string[]> {
  const { webhooks } = await cluster.api.get(h.ref.validatingWebhooks(name));
  return webhooks.map(({ clientConfig }: h.KubeObject) => clientConfig.caBundle);
}

test("every entry gets the bundle, at install and in a rotation", async (context) => {
  const [metallb, nginx, metrics] = ["metallb-native", "ingress-nginx", "metrics-server-apiservice"].map((name) =>
    h.sharedManifest(`${name}.yaml`, context),
  );
  const program = (rotationId: string) => () => {
    const common = { rotation: false, caOptions: { rotationId } };
    const forMetallb = new WebhookTLS("metallb", {
      ...common,
      namespace: "metallb-system",
      service: "metallb-webhook-service",
      secretName: "metallb-webhook-cert",
    });
    const forNginx = new WebhookTLS("nginx", {
      ...common,
      namespace: "ingress-nginx",
      service: "ingress-nginx-controller-admission",
      secretName: "ingress-nginx-admission",
      keyAliases: { cert: "tls.crt", key: "tls.key" },
    });
    const forMetrics = new WebhookTLS("metrics", { ...common, namespace: "kube-system", service: "metrics-server" });
    declareManifest("metallb", metallb, forMetallb.transform);
    declareManifest("nginx", nginx, forNginx.transform);
    declareManifest("metrics", metrics, forMetrics.transform);
  };

  async function expectInjected() {
    const data = async (namespace: string, name: string) => (await cluster.api.get(h.ref.secret(namespace, name))).data;
    const metallbBundle = (await data("metallb-system", "metallb-webhook-cert"))["ca.crt"];
    expect(await bundlesOf("metallb-webhook-configuration")).toEqual(Array(6).fill(metallbBundle));
    const crd = await cluster.api.get(h.ref.crd("bgppeers.metallb.io"));
    expect(crd.spec.conversion.webhook.clientConfig.caBundle).toBe(metallbBundle);

    const nginxData = await data("ingress-nginx", "ingress-nginx-admission");
    expect(await bundlesOf("ingress-nginx-admission")).toEqual([nginxData["ca.crt"]]);
    expect(nginxData.cert).toBe(nginxData["tls.crt"]);

    const { spec } = await cluster.api.get(h.ref.apiService("v1beta1.metrics.k8s.io"));
    expect(spec.caBundle).toBe((await data("kube-system", "metrics-tls"))["ca.crt"]);
    expect(spec).not.toHaveProperty("insecureSkipTLSVerify");
    return metallbBundle;
  }

  const stack = await h.createStack(cluster);
  await stack.up(program("1"));
  const first = await expectInjected();
  const secrets = await cluster.api.list(h.ref.secret("metallb-system"));
  expect(secrets.map(({ metadata, type }) => `${metadata.name} ${type}`)).toEqual([
    "metallb-ca Opaque",
    "metallb-webhook-cert kubernetes.io/tls",
    "metallb-webhook-cert-placeholder Opaque",
  ]);
  expect(changed(await stack.preview(program("1")))).toEqual([]);

  expect(changed(await stack.preview(program("2"))).filter((line) => !line.startsWith("update"))).toEqual([]);
  await stack.up(program("2"));
  expect(await expectInjected()).not.toBe(first);
});
