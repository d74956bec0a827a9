// The components as a user's unit tests see them.
import { X509Certificate } from "node:crypto";
import { createRequire } from "node:module";
import * as pulumi from "@pulumi/pulumi";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/pulumi";
import { describe, expect, test } from "vitest";
import { installMocks, valueOf } from "./mocks";

const declared = await installMocks();
const namespace = "policy";

test("a mock that echoes its inputs gets a real certificate, and a configuration that trusts it", async () => {
  const tls = new WebhookTLS("hook", { namespace, service: "hook", validating: [{ name: "a.example.com" }] });
  const [leaf, bundle] = await Promise.all([valueOf(tls.certificate), valueOf(tls.caBundle)]);
  expect(new X509Certificate(leaf).checkHost("hook.policy.svc")).toBe("hook.policy.svc");
  expect(new X509Certificate(leaf).verify(new X509Certificate(bundle).publicKey)).toBe(true);
  expect(await valueOf(tls.volume())).toEqual({ name: "hook-tls", secret: { secretName: "hook-tls" } });
  expect(await valueOf(tls.volumeMount())).toMatchObject({ mountPath: "/var/run/secrets/webhook", readOnly: true });
  await expect
    .poll(() => declared.get("ValidatingWebhookConfiguration hook-validating")?.webhooks[0].clientConfig.caBundle)
    .toBe(btoa(bundle));
});

test("only the signer is a secret output, even when a secret key went in", async () => {
  const ca = new SelfSignedCA("root", { namespace, publishTo: [{ namespace: pulumi.output("clients") }] });
  await expect
    .poll(() => declared.get("ConfigMapPatch root-bundle-0")?.data)
    .toEqual({ "ca.crt": await valueOf(ca.caBundle) });
  const from = { certificate: ca.signer.certificate, key: ca.signer.key };
  const copy = new SelfSignedCA("copy", { namespace, from });
  const outputs = [copy.signer, copy.caBundle, copy.fingerprint, copy.secretName] as pulumi.Output<unknown>[];
  expect(await Promise.all(outputs.map((each) => pulumi.isSecret(each)))).toEqual([true, false, false, false]);
});

test("inputs at any depth give the objects that plain values give", async () => {
  const later = <T>(value: T) => pulumi.output(Promise.resolve(value)) as pulumi.Output<T>;
  const mesh = new PeerAuthMesh("mesh", {
    namespace: later(namespace),
    peers: ["a", { name: "b", dnsNames: [later("b.example.com")], trusts: ["a"] }],
    validFor: later("2y"),
    rotation: { schedule: later("0 0 * * *"), trigger: { pulumiOperator: { stack: later("mesh") } } },
    owner: { apiVersion: "apps/v1", kind: "StatefulSet", name: "peers", uid: later("1234") },
  });
  const [a, b] = [mesh.peer("a"), mesh.peer("b")];
  expect(new X509Certificate(await valueOf(b.certificate)).subjectAltName).toContain("b.example.com");
  expect(await valueOf(b.caBundle)).toContain(await valueOf(a.certificate));
  expect(await valueOf(b.caBundle)).not.toContain(await valueOf(b.certificate));
  expect((await valueOf(b.volume())).projected?.sources[1]).toEqual({ configMap: { name: "mesh-b-peers" } });
  await expect.poll(() => declared.get("CronJob mesh-agent-cronjob")?.spec.schedule).toBe("0 0 * * *");
  await expect.poll(() => declared.get("SecretPatch mesh-peer-a")?.metadata.ownerReferences[0].uid).toBe("1234");
});

test("the user's own Secret may be named by an input", async () => {
  const { caBundle } = new SelfSignedCA("theirs", { namespace });
  const external = { secretName: pulumi.output("their-secret"), caBundle };
  const tls = new ServingCert("external", { namespace, service: "web", external });
  expect(await valueOf(tls.secretName)).toBe("their-secret");
  expect(await valueOf(tls.caBundle)).toBe(await valueOf(caBundle));
});

test("under cluster issuance, an output that describes the certificate is an error", () => {
  const tls = new WebhookTLS("agent", { namespace, service: "agent", issuance: "cluster" });
  expect(() => tls.caBundle).toThrow(/WebhookTLS "agent": caBundle is not available/);
  expect(() => (tls.ca as SelfSignedCA).signer).toThrow("signer is not available");
});

test("the transform sets the bundle only where an entry points at the Service", async () => {
  const tls = new WebhookTLS("transform", { namespace, service: "ours" });
  const entry = (name: string) => ({ name, clientConfig: { service: { namespace, name }, caBundle: "Cg==" } });
  const transformed = async (type: string, props: object) => {
    const result = await tls.transform({ type: `kubernetes:${type}`, name: "theirs", custom: true, props, opts: {} });
    return valueOf(pulumi.output(result?.props));
  };
  const type = "admissionregistration.k8s.io/v1:MutatingWebhookConfiguration";
  const props = await transformed(type, { webhooks: pulumi.output([entry("other"), entry("ours")]) });
  expect(props?.webhooks).toMatchObject([
    entry("other"),
    { clientConfig: { caBundle: btoa(await valueOf(tls.caBundle)) } },
  ]);

  const filled = { metadata: { namespace, name: "transform-tls" }, stringData: { "tls.crt": "theirs" } };
  await expect(transformed("core/v1:Secret", filled)).rejects.toThrow("already declares Secret policy/transform-tls");
});

test("under cluster issuance, the transform refuses an object that has no name", async () => {
  const tls = new WebhookTLS("nameless", { namespace, service: "ours", issuance: "cluster" });
  const props = { spec: { service: { namespace, name: "ours" } } };
  const type = "kubernetes:apiregistration.k8s.io/v1:APIService";
  await expect(tls.transform({ type, name: "api", custom: true, props, opts: {} })).rejects.toThrow("metadata.name");
});

describe("the constructor refuses", () => {
  const cases: Record<string, [object, RegExp]> = {
    "a misspelt option": [{ validfor: "1y" }, /validfor.*validFor/],
    "a missing namespace": [{ namespace: undefined }, /namespace/],
    "an input that decides which resources exist": [{ issuance: pulumi.output("cluster") }, /issuance is an Output/],
    "an option of cdk8s": [{ encryption: { sops: { age: [] } } }, /It is for cdk8s/],
    "a ca that is none": [{ ca: {} }, /Pass a SelfSignedCA/],
  };
  test.for(Object.keys(cases))("%s", (name) => {
    const [args, message] = cases[name];
    const id = name.replaceAll(" ", "-");
    expect(() => new WebhookTLS(id, { namespace, service: "hook", ...args })).toThrow(message);
  });
});

test("adopt names the version of Pulumi that it needs", ({ onTestFinished }) => {
  const sdk = createRequire(import.meta.url)("@pulumi/pulumi/version");
  const { version } = sdk;
  onTestFinished(() => void Object.assign(sdk, { version }));
  sdk.version = "3.198.0";
  expect(() => new SelfSignedCA("early", { namespace, adopt: true })).toThrow(/needs Pulumi 3\.199\.0.* is 3\.198\.0/);
  expect(() => new SelfSignedCA("early-without", { namespace })).not.toThrow();
});
