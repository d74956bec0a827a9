// ManifestTLS deploys a manifest through Pulumi's engine.
import fs from "node:fs";
import * as k8s from "@pulumi/kubernetes";
import { ManifestTLS, type ManifestTLSArgs, ServingCert, WebhookTLS } from "certloom/pulumi";
import { expect, onTestFinished, test } from "vitest";
import { expectCallersVerify } from "../manifest/callers";
import { shapes } from "../manifest/manifests";
import * as h from "../support/cluster";
import { changed, everythingShown, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();

async function liveIn(namespace: string): Promise<h.KubeObject[]> {
  const refs = [
    h.ref.secret(namespace),
    h.ref.service(namespace),
    h.ref.deployment(namespace),
    h.ref.validatingWebhooks(),
  ];
  const lists = refs.map(async (ref) => (await cluster.api.list(ref)).map((each) => ({ ...each, kind: ref.kind })));
  const all: h.KubeObject[] = (await Promise.all(lists)).flat();
  return all.filter(({ metadata }) => metadata.namespace || metadata.name.endsWith(`.${namespace}`));
}

test("it installs all three kinds into the manifest's own namespace, rotates, and is then idle", async () => {
  const s = shapes("declared");
  const unplaced = (object: h.KubeObject) => ({ ...object, metadata: { ...object.metadata, namespace: undefined } });
  const login = s.object("v1", "Secret", "login", { stringData: { password: "correct-horse" } });
  const certManager = [s.issuer("self"), s.certificate("api"), ...s.server("api"), s.injected("api")];
  const program = (rotationId: string) => () => {
    new ManifestTLS("app", {
      yaml: h.toYaml([s.object("v1", "Namespace", "declared"), ...certManager, login].map(unplaced)),
      objs: [...s.server(), s.webhook(), ...s.certgen(), ...s.rendered("inline")],
      namespace: "declared",
      rotation: false,
      caOptions: { rotationId },
      skipAwait: true,
    });
  };
  const stack = await h.createStack(cluster, { name: "declared" });
  const installed = await stack.up(program("1"));
  const first = await liveIn("declared");
  expect(expectCallersVerify(first)).toBe(3);
  expect(installed.output).toContain("replaced Certificate declared/api");
  expect(everythingShown(installed) + stack.checkpoint()).not.toContain("correct-horse");
  expect(changed(await stack.preview(program("1")))).toEqual([]);

  await stack.up(program("2"));
  const second = await liveIn("declared");
  expect(expectCallersVerify(second)).toBe(3);
  const generations = second.filter(({ kind }) => kind === "Deployment").map(({ metadata }) => metadata.generation);
  expect(generations).toEqual([1, 2, 2]);
  expect(() => expectCallersVerify([...first.filter(({ webhooks }) => webhooks), ...second])).toThrow("the bundle");
});

test("under cluster issuance the agent fills the Secrets and the bundles", async () => {
  const namespace = await cluster.createNamespace("issued");
  const kubelet = h.startKubelet(cluster, { namespace });
  onTestFinished(() => kubelet.stop());
  const file = `${cluster.tempDir()}/install.yaml`;
  fs.writeFileSync(file, h.toYaml(shapes(namespace).withCertManager()));
  const args: ManifestTLSArgs = { files: [file], issuance: "cluster", skipAwait: true };
  const program = () => void new ManifestTLS("app", args);
  const stack = await h.createStack(cluster, { name: namespace });
  await stack.up(program);
  await h.waitFor("the bundle", async () => expectCallersVerify(await liveIn(namespace)) === 1, { timeoutMs: 90_000 });
  expect(changed(await stack.preview(program))).toEqual([]);
});

test("the command is the post-renderer of Pulumi's Helm chart", async () => {
  const namespace = await cluster.createNamespace("charted");
  const kubelet = h.startKubelet(cluster, { namespace });
  onTestFinished(() => kubelet.stop());
  const chart = cluster.tempDir("chart");
  fs.mkdirSync(`${chart}/templates`);
  fs.writeFileSync(`${chart}/Chart.yaml`, "apiVersion: v2\nname: app\nversion: 1.0.0\n");
  fs.writeFileSync(`${chart}/templates/all.yaml`, h.toYaml(shapes(namespace).withCertManager()));
  const postRenderer = { command: process.execPath, args: [`${h.checkout}/build/cli/main.js`, "render"] };
  const program = () => void new k8s.helm.v4.Chart("app", { chart, namespace, postRenderer, skipAwait: true });
  const stack = await h.createStack(cluster, { name: namespace });
  await stack.up(program);
  await kubelet.jobsFinished();
  expect(expectCallersVerify(await liveIn(namespace))).toBe(1);
  expect(changed(await stack.preview(program))).toEqual([]);
});

test("a WebhookTLS's transform serves Services and URLs, and warns of wiring that would fail", async () => {
  const namespace = await cluster.createNamespace("wired");
  const s = shapes(namespace);
  const url = s.webhook("url", { clientConfig: { url: "https://hook.example/" } });
  const stack = await h.createStack(cluster, { name: namespace });
  const { output } = await stack.up(() => {
    const deploy = (name: string, objs: h.KubeObject[], args: object) => {
      const { transform, ca } = new WebhookTLS(name, { namespace, service: name, rotation: false, ...args });
      new k8s.yaml.v2.ConfigGroup(name, { objs, skipAwait: true }, { transforms: [transform] });
      return ca;
    };
    const served = ["hook", "metrics"].flatMap((name) => [...s.server(name, "hook-tls"), s.webhook(name)]);
    deploy("hook", [...served, url], { service: ["hook", "metrics"], dnsNames: ["hook.example"] });
    const [create] = s.certgen().slice(-2);
    const ca = deploy("api", [...s.server("api", "chart-cert"), s.webhook("prod-api"), create], {
      secretName: "hook-cert",
    });
    const { transform } = new ServingCert("leaf", { ca, namespace, service: "leaf" });
    const objs = [s.job("second", ["create", "--host=leaf", "--secret-name=leaf-tls"])];
    new k8s.yaml.v2.ConfigGroup("leaf", { objs, skipAwait: true }, { transforms: [transform] });
  });
  const live = await liveIn(namespace);
  expect(expectCallersVerify(live.filter(({ metadata }) => metadata.name !== "prod-api.wired"))).toBe(2);
  const { data } = await cluster.api.get(h.ref.secret(namespace, "hook-tls"));
  expect((await cluster.api.get(url)).webhooks[0].clientConfig.caBundle).toBe(data["ca.crt"]);
  expect(output).toMatch(/Deployment api.*chart-cert.*hook-cert\. Set secretName/);
  expect(output).toContain("calls the Service wired/prod-api, but this certificate is for wired/api");
  expect(output).toMatch(/Job create writes the Secret hook-cert too.*ManifestTLS/);
  expect(output).toContain("Job second writes the Secret leaf-tls too");
  expect(output).not.toMatch(/Deployment (hook|metrics), behind/);
});
