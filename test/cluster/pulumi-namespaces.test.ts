// Namespaces that do not exist yet, that are Outputs, or that have a policy.
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, requireOfSecrets, scenario, secretsIn, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();

test("a namespace that the preview does not know", async () => {
  const stack = await h.createStack(cluster);
  const program = () => {
    const namespace = new k8s.core.v1.Namespace("generated").id;
    new WebhookTLS("hook", { namespace, service: "hook", caOptions: { publishTo: [{ namespace }] } });
    new PeerAuthMesh("mesh", { namespace, peers: ["a", "b"], rotation: false });
    return { namespace };
  };
  const preview = await stack.preview(program);
  const update = await stack.up(program);
  expect(changed(preview)).toEqual(changed(update));
  const secrets = await secretsIn(cluster, update.outputs.namespace);
  expect(secrets["hook-tls"]["ca.crt"]).toBe(secrets["hook-ca"]["tls.crt"]);
  expect(secrets["mesh-a-tls"]["tls.crt"]).toContain("CERTIFICATE");
});

test("a manifest that gets the transform declares the namespace, with few workers", async () => {
  const stack = await h.createStack(cluster);
  const clientConfig = { service: { namespace: "declared", name: "hook" } };
  const webhooks = [{ name: "a.example.com", clientConfig, sideEffects: "None", admissionReviewVersions: ["v1"] }];
  const objs = [
    { apiVersion: "v1", kind: "Namespace", metadata: { name: "declared" } },
    { ...h.ref.validatingWebhooks(), metadata: { name: "declared" }, webhooks },
  ];
  const program = () => {
    const tls = new WebhookTLS("hook", { namespace: "declared", service: "hook" });
    // The manifest comes last, so that all of our objects have had their chance to take a worker.
    const late = tls.caBundle.apply(() => h.toYaml(objs));
    new k8s.yaml.v2.ConfigGroup("manifest", { yaml: late }, { transforms: [tls.transform] });
  };
  await stack.up(program, { parallel: 4 });
  const configuration = await cluster.api.get(h.ref.validatingWebhooks("declared"));
  expect(atob(configuration.webhooks[0].clientConfig.caBundle)).toBe(
    (await secretsIn(cluster, "declared"))["hook-tls"]["ca.crt"],
  );
});

test("a bundle whose namespace is an Output is not deleted when its entry moves", async () => {
  const { stack, namespace } = await scenario(cluster, "moving");
  for (const name of ["a", "b"]) await cluster.createNamespace(name);
  const program =
    (...namespaces: pulumi.Input<string>[]) =>
    () => {
      new SelfSignedCA("root", {
        namespace,
        rotation: false,
        publishTo: namespaces.map((each) => ({ namespace: each })),
      });
    };
  const outputs = (...names: string[]) => program(...names.map((name) => pulumi.output(name)));
  const bundleIn = async (name: string) => {
    const found = await cluster.api.find(h.ref.configMap(name, "root-ca-bundle"));
    return found && { uid: found.metadata.uid, data: found.data };
  };
  await stack.up(outputs("a", "b"));
  const [a, b] = [await bundleIn("a"), await bundleIn("b")];
  expect(b?.data["ca.crt"]).toContain("CERTIFICATE");

  await expect(stack.up(outputs("b"))).rejects.toThrow(/would delete ConfigMap b\/root-ca-bundle.*plain strings/);
  expect([await bundleIn("a"), await bundleIn("b")]).toEqual([a, b]);

  await stack.up(program("b"));
  expect([await bundleIn("a"), await bundleIn("b")]).toEqual([undefined, b]);
  expect(changed(await stack.up(outputs("b")))).toEqual(["update State root-state"]);
  expect(await bundleIn("b")).toEqual(b);
});

test("a Secret has the user's labels and annotations from its creation, and can lose them", async () => {
  const s = await scenario(cluster, "labelled");
  const program = (metadata: object) => () => {
    const ca = new SelfSignedCA("root", { namespace: s.namespace, rotation: false, ...metadata });
    new ServingCert("web", { ca, namespace: s.namespace, service: "web", ...metadata });
  };
  const rule = '"team" in object.metadata.labels && "contact" in object.metadata.annotations';
  const lift = await requireOfSecrets(cluster, s.namespace, rule);
  const demanded = program({ labels: { team: "a" }, annotations: { contact: "a" } });
  const { steps } = await s.stack.up(demanded);
  const before = await secretsIn(cluster, s.namespace);
  expect(Object.keys(before["web-tls"])).toEqual(["ca.crt", "tls.crt", "tls.key"]);

  const replace = steps.filter(({ type }) => type.endsWith("Patch")).map(({ urn }) => urn);
  await s.stack.up(demanded, { replace, refresh: true });
  expect(await secretsIn(cluster, s.namespace)).toEqual(before);

  await lift();
  await s.stack.up(program({}));
  const { metadata } = await s.secret("web-tls");
  expect([metadata.labels.team, metadata.annotations.contact]).toEqual([undefined, undefined]);
  expect(await secretsIn(cluster, s.namespace)).toEqual(before);
  await s.stack.destroy();
  expect(await s.secretNames()).toEqual([]);
});
