// A chart in kubebuilder's shape, installed by Helm through the post-renderer, with a controller-runtime server.
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { INJECT, shapes } from "../manifest/manifests";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";

const namespace = "project-system";
const image = "certloom.test/webhook:1";

/** Like many charts, it leaves the namespace to Helm. */
function writeChart(folder: string): void {
  const s = shapes(namespace);
  const readinessProbe = { tcpSocket: { port: 9443 }, periodSeconds: 1 };
  const args = ["--host=0.0.0.0", "--cert-dir=/files"];
  const env = [{ name: "RELEASE", value: "r{{ .Release.Revision }}" }];
  const [service, deployment] = s.server("webhook-service", "webhook-server-cert", {
    image,
    args,
    env,
    readinessProbe,
  });
  // The server goes on answering until the API server has seen its endpoint go.
  deployment.spec.template.spec.containers[0].lifecycle = { preStop: { sleep: { seconds: 5 } } };
  const validating = s.webhook("webhook-service", { annotations: { [INJECT]: `${namespace}/serving-cert` } });
  const mutating = structuredClone({ ...validating, kind: "MutatingWebhookConfiguration" }) as h.KubeObject;
  mutating.webhooks[0].clientConfig.service.path = "/mutate";
  const host = `webhook-service.${namespace}.svc`;
  const certificate = s.certificate("serving-cert", {
    dnsNames: [host, `${host}.cluster.local`],
    issuerRef: { kind: "Issuer", name: "selfsigned-issuer" },
    secretName: "webhook-server-cert",
  });
  fs.mkdirSync(path.join(folder, "templates"));
  fs.writeFileSync(path.join(folder, "Chart.yaml"), "apiVersion: v2\nname: project\nversion: 1.0.0\n");
  for (const object of [service, deployment, certificate, s.issuer("selfsigned-issuer"), mutating, validating]) {
    delete object.metadata.namespace;
    fs.writeFileSync(path.join(folder, "templates", `${object.kind}.yaml`), h.toYaml([object]));
  }
}

test("it admits and denies through an install, an upgrade and a rotation of the CA", async () => {
  const cluster = await k.startNodeCluster(k.kubernetesVersions.newest);
  onTestFinished(cluster.stop);
  await k.addWebhookImage(cluster, image);
  const [chart, home] = [cluster.tempDir("chart"), cluster.tempDir("helm")];
  writeChart(chart);
  const env = { KUBECONFIG: cluster.kubeconfig, HELM_DATA_HOME: home, HELM_CONFIG_HOME: home, HELM_CACHE_HOME: home };
  const helm = async (...args: string[]) =>
    h.run(await h.engine("helm"), [...args, `--namespace=${namespace}`], { env });
  const release = ["project", chart, "--post-renderer=certloom", "--wait", "--wait-for-jobs"];
  const leaf = async () => {
    const secret = await cluster.api.get(h.ref.secret(namespace, "webhook-server-cert"));
    return new X509Certificate(h.secretText(secret)["tls.crt"]);
  };

  await expect(helm("install", "project", chart, "--create-namespace")).rejects.toThrow(
    /no matches for kind "Certificate"/,
  );
  await helm("plugin", "install", h.checkout);
  await helm("install", ...release, "--create-namespace");
  await h.waitForWebhook(cluster, namespace);
  expect((await h.admit(cluster, namespace)).object!.metadata.labels).toHaveProperty([h.mutatedLabel]);
  const first = await leaf();

  const load = h.startLoad(cluster, namespace, { concurrency: 1, pauseMs: 100 });
  await helm("upgrade", ...release);
  await k.rolledOut(cluster, namespace, "webhook-service");
  expect((await leaf()).serialNumber).toBe(first.serialNumber);

  // The Job rotates the CA, and then rolls the pods, which so load the new leaf.
  const options = path.join(home, "options.yaml");
  fs.writeFileSync(options, 'restart: true\ncaOptions: { rotationId: "2" }\n');
  await helm("upgrade", ...release, `--post-renderer-args=--options=${options}`);
  await k.jobsSucceeded(cluster, namespace);
  await k.rolledOut(cluster, namespace, "webhook-service");
  await load.more();
  expect((await load.stop()).failures).toEqual({});
  expect((await leaf()).issuer).not.toBe(first.issuer);

  // Control: under the new root alone the pods are still trusted, and under another root they are not.
  const configuration = h.ref.validatingWebhooks(`webhook-service.${namespace}`);
  const setBundle = (pem: string) =>
    cluster.api.patch(configuration, [{ op: "add", path: "/webhooks/0/clientConfig/caBundle", value: btoa(pem) }], {
      type: "json",
    });
  await setBundle((await h.opensslServerPair(cluster.dir, ["other"])).ca);
  await h.waitForTlsFailure(cluster, namespace);
  await setBundle(h.secretText(await cluster.api.get(h.ref.secret(namespace, "selfsigned-issuer-ca")))["tls.crt"]);
  await h.waitForWebhook(cluster, namespace);
});
