// Options as the engine delivers them: Outputs that a preview does not know, secrets, and the stack's config.
import { X509Certificate } from "node:crypto";
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { generateKey } from "certloom";
import { SelfSignedCA, ServingCert, WebhookTLS } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  changed,
  declareServer,
  everythingShown,
  expectNoKeys,
  scenario,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();

test("options that a preview does not know show no replacement", async () => {
  const s = await scenario(cluster, "unknown");
  const program = (version: string) => () => {
    const source = new k8s.core.v1.ConfigMap(`source-${version}`, { metadata: { namespace: s.namespace } });
    const later = (value: string) => source.id.apply(() => value);
    const tls = new WebhookTLS("hook", {
      ...s.hookArgs,
      dnsNames: [later(`${version}.example.com`)],
      validFor: later("90d"),
      labels: { version: later(version) },
      caOptions: { subject: { organization: later("Example") } },
    });
    declareServer(s.namespace, tls);
  };
  await s.stack.preview(program("a"));
  await s.stack.up(program("a"));
  const before = await s.files("hook-ca");
  const ours = (result: h.PulumiResult) => changed(result).filter((line) => !line.includes("source-"));

  const preview = await s.stack.preview(program("b"));
  expect(ours(preview)).toContain("update SecretPatch hook-secret");
  expect(ours(preview).filter((line) => !line.startsWith("update") || line.includes("Deployment"))).toEqual([]);
  await s.stack.up(program("b"));
  expect(new X509Certificate((await s.files())["tls.crt"]).checkHost("b.example.com")).toBe("b.example.com");
  expect(await s.files("hook-ca")).toEqual(before);
});

test("a key and a password among the options stay secret, marked or not", async () => {
  const s = await scenario(cluster, "secrets");
  const privateKey = generateKey();
  const program = () => {
    const pod = { env: [{ name: "PASSWORD", value: pulumi.secret("open-sesame") }] };
    const ca = new SelfSignedCA("root", { namespace: s.namespace, rotation: { pod } });
    const common = { ca, namespace: s.namespace, service: "web" };
    new ServingCert("plain", { ...common, privateKey, keystores: { jks: true, password: "open-sesame" } });
    const keystores = { pkcs12: true, password: pulumi.secret("open-sesame") };
    new ServingCert("marked", { ...common, privateKey: pulumi.secret(privateKey), keystores });
  };
  const shown = [await s.stack.preview(program), await s.stack.up(program)].map(everythingShown);
  shown.push(s.stack.checkpoint());
  expect(await s.files("marked-tls")).toMatchObject({ "tls.key": privateKey, "keystore.password": "open-sesame" });
  expectNoKeys(shown, [privateKey]);
  expect(shown.filter((text) => text.includes("open-sesame") || text.includes(btoa("open-sesame")))).toEqual([]);
  expect(changed(await s.stack.preview(program))).toEqual([]);
});

test("two components that would write one Secret stop the preview", async () => {
  const { stack, namespace } = await scenario(cluster, "twice");
  const program = () => {
    const ca = new SelfSignedCA("root", { namespace, rotation: false });
    for (const name of ["a", "b"]) new ServingCert(name, { ca, namespace, service: name, secretName: "shared" });
  };
  await expect(stack.preview(program)).rejects.toThrow(
    /ServingCert "[ab]": Secret twice\/shared would also be written by ServingCert "[ab]"\. Give one of them another/,
  );
});

test("a bad option that arrives as an Output stops the preview", async () => {
  const { stack, namespace, hookArgs } = await scenario(cluster, "late");
  const program = () => {
    declareServer(namespace, new WebhookTLS("hook", { ...hookArgs, validFor: pulumi.output("1 year") }));
  };
  await expect(stack.preview(program)).rejects.toThrow(/WebhookTLS "hook": validFor.*"1 year"/);
});

test("config gives defaults below a CA's own, and an error names the level", async () => {
  const s = await scenario(cluster, "defaults");
  await s.stack.setConfig("certloom:ca", { keyType: "ecdsa-p384", rotation: false });
  await s.stack.setConfig("certloom:certificate", { validFor: "90d", keyType: "ed25519", labels: { team: "a" } });
  const program = () => {
    const ca = new SelfSignedCA("root", { namespace: s.namespace, defaults: { validFor: "60d" } });
    new ServingCert("web", { ca, namespace: s.namespace, service: "web", labels: { app: "web" } });
  };
  await s.stack.up(program);
  const [leaf, root] = [await s.files("web-tls"), await s.files("root-ca")].map(
    (f) => new X509Certificate(f["tls.crt"]),
  );
  expect(root.publicKey.asymmetricKeyDetails?.namedCurve).toBe("secp384r1");
  expect(leaf.publicKey.asymmetricKeyType).toBe("ed25519");
  expect(Math.round((Date.parse(leaf.validTo) - Date.now()) / h.days(1))).toBe(60);
  expect((await s.secret("web-tls")).metadata.labels).toMatchObject({ team: "a", app: "web" });
  expect(await cluster.api.list(h.ref.cronJob(s.namespace))).toEqual([]);

  await s.stack.setConfig("certloom:certificate", { renewBefore: "soon" });
  await expect(s.stack.preview(program)).rejects.toThrow(/"web": in the config certloom:certificate: renewBefore/);
});
