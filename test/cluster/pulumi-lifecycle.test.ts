import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { SelfSignedCA, ServingCert, WebhookTLS, type WebhookTLSArgs } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, everythingShown, expectNoKeys, scenario, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();

test("a new install adopts what a destroy retained, and later deletes it", async () => {
  const s = await scenario(cluster, "retain");
  const program = (args: Partial<WebhookTLSArgs>) => () => {
    const namespace = pulumi.output(s.namespace);
    const caOptions = { publishTo: [{ namespace }] };
    new WebhookTLS("hook", { ...s.hookArgs, namespace, rotation: false, hmacKey: true, caOptions, ...args });
  };
  await expect(s.stack.preview(program({ adopt: true }))).rejects.toThrow(/retain\/hook-.* does not exist/);
  await s.stack.up(program({ deletionPolicy: "Retain" }));
  const before = [await s.files("hook-ca"), await s.files()];
  await s.stack.destroy();
  expect([await s.files("hook-ca"), await s.files()]).toEqual(before);

  const adoption = await s.stack.up(program({ adopt: true }));
  expect([await s.files("hook-ca"), await s.files()]).toEqual(before);
  // From 4.29 on, the provider refuses to create an object that exists.
  expect(changed(adoption).filter((line) => / (Secret|ConfigMap) /.test(line))).toEqual([
    "import ConfigMap hook-bundle-0",
    "import Secret hook-secret",
    "import Secret hook-secret",
  ]);
  expectNoKeys(
    [everythingShown(adoption), s.stack.checkpoint()],
    before.map((files) => files["tls.key"]),
  );
  expect(changed(await s.stack.preview(program({ adopt: true })))).toEqual([]);

  await s.stack.up(program({ hmacKey: false }));
  expect(await s.files()).toEqual({ ...before[1], "hmac.key": undefined });
  expect((await s.secret()).metadata.labels).not.toHaveProperty(["certloom/deletion-policy"]);
  expect(await s.files("hook-ca")).toEqual(before[0]);

  const replace = adoption.steps.filter(({ type }) => type.endsWith("Patch")).map(({ urn }) => urn);
  expect(changed(await s.stack.up(program({ hmacKey: false }), { replace }))).toContain(
    "replace SecretPatch hook-secret",
  );
  expect([await s.files("hook-ca"), await s.files()]).toEqual([before[0], { ...before[1], "hmac.key": undefined }]);
  await s.stack.destroy();
  expect(await s.secretNames()).toEqual([]);
  expect(await cluster.api.find(h.ref.configMap(s.namespace, "hook-ca-bundle"))).toBeUndefined();
});

test("deletionProtection stops a destroy with the keys intact, until it is lifted", async () => {
  const s = await scenario(cluster, "guarded");
  const program = (deletionProtection: boolean) => () => {
    new WebhookTLS("hook", { ...s.hookArgs, rotation: false, deletionProtection });
  };
  await s.stack.up(program(true));
  const before = [await s.files("hook-ca"), await s.files()];
  const path = `/api/v1/namespaces/${s.namespace}/secrets/hook-tls`;
  const refusal = () => cluster.api.request("DELETE", path, { query: { dryRun: "All" } }).then(() => "", String);
  expect(await h.waitFor("the policy to take effect", refusal)).toContain("deletionProtection: false");

  await expect(s.stack.destroy()).rejects.toThrow("certloom protects this Secret from deletion");
  expect([await s.files("hook-ca"), await s.files()]).toEqual(before);

  await s.stack.up(program(false));
  expect([await s.files("hook-ca"), await s.files()]).toEqual(before);
  await s.stack.destroy();
  expect(await s.secretNames()).toEqual([]);
});

test("protect allows a rotation, and stops a destroy and a replacement of the state", async () => {
  const s = await scenario(cluster, "protect");
  const program = (rotationId: string) => () => {
    new WebhookTLS("hook", { ...s.hookArgs, caOptions: { rotationId } }, { protect: true });
  };
  const { steps } = await s.stack.up(program("1"));
  const before = await s.files();
  await s.stack.up(program("2"));
  expect((await s.files())["ca.crt"]).not.toBe(before["ca.crt"]);

  const replace = steps.filter(({ type }) => type.endsWith(":State")).map(({ urn }) => urn);
  await expect(s.stack.preview(program("2"), { replace })).rejects.toThrow(/unable to replace[^]*protect/);
  await expect(s.stack.destroy()).rejects.toThrow(/protect/);
  expect(await s.secretNames()).toEqual(["hook-ca", "hook-tls"]);
});

test("a preview warns of what would lose the CA, and a new parent with an alias keeps it", async () => {
  const s = await scenario(cluster, "moved");
  const program = (opts: () => pulumi.ComponentResourceOptions) => () => {
    const ca = new SelfSignedCA("root", { namespace: s.namespace, rotation: false }, opts());
    new ServingCert("web", { ca, namespace: s.namespace, service: "web" });
  };
  const atRoot = program(() => ({}));
  expect((await s.stack.preview(atRoot)).output).not.toContain("earlier one");
  const { steps, output } = await s.stack.up(atRoot);
  expect(output).toMatch(/a new root is made\. Valid until .* renews it/);
  expect(output).not.toContain("earlier one");
  const before = await s.files("root-ca");
  const warning = /warning: .*a new root is made\. It will not accept certificates from any earlier one/;

  const replace = steps.filter(({ name }) => name === "root-state").map(({ urn }) => urn);
  const replacing = await s.stack.preview(atRoot, { replace });
  expect(changed(replacing)).toContain("replace State root-state");
  expect(replacing.output).toMatch(warning);

  const parent = () => new pulumi.ComponentResource("example:index:Platform", "platform");
  await expect(s.stack.preview(program(() => ({ parent: parent() })))).rejects.toThrow("set aliases");
  const moved = await s.stack.up(
    program(() => ({ parent: parent(), aliases: [{ parent: pulumi.rootStackResource }] })),
  );
  expect(changed(moved)).toEqual(["create Platform platform"]);
  expect(await s.files("root-ca")).toEqual(before);
});

test("an update with no preview warns of a new root over an older Secret, and --replace accepts a change of issuance", async () => {
  const s = await scenario(cluster, "replaced");
  const program = (args: object) => () => void new SelfSignedCA("root", { namespace: s.namespace, ...args });
  const { steps } = await s.stack.up(program({ rotation: false }));
  const replace = steps.filter(({ name }) => name === "root-state").map(({ urn }) => urn);
  const replaced = await s.stack.up(program({ rotation: false }), { replace, clockShift: h.hours(1) });
  expect(replaced.output).toContain("will not accept certificates from any earlier one");

  const inCluster = program({ issuance: "cluster" });
  await expect(s.stack.preview(inCluster)).rejects.toThrow("pulumi up --replace");
  expect(changed(await s.stack.preview(inCluster, { replace }))).toContain("replace State root-state");
});

test("dependsOn holds the Secrets back, and whatever depends on the component waits for them", async () => {
  const { stack, namespace } = await scenario(cluster, "ordered");
  const { events } = await stack.up(() => {
    const first = new k8s.core.v1.ConfigMap("first", { metadata: { namespace } });
    const tls = new WebhookTLS("hook", { namespace, service: "hook", rotation: false }, { dependsOn: first });
    new k8s.core.v1.ConfigMap("last", { metadata: { namespace } }, { dependsOn: tls });
  });
  const finished = events.flatMap(({ resOutputsEvent }) => resOutputsEvent?.metadata.urn ?? []);
  const names = finished.map((urn) => urn.split("::").at(-1)!).filter((name) => /first|last|secret/.test(name));
  expect(names).toEqual(["first", ...Array(4).fill("hook-secret"), "last"]);
});

test("one program gives two clusters a CA each, under the same names", async () => {
  const second = await h.startCluster();
  cluster.defer(second.stop);
  const stack = await h.createStack(cluster, { config: { "pulumi:disable-default-providers": ["*"] } });
  const program = (hasEast: boolean) => () => {
    const providerOf = (name: string, { kubeconfig }: h.Cluster) => new k8s.Provider(name, { kubeconfig });
    const args = { name: "hook", namespace: "default", service: "hook", rotation: false };
    const [east, west] = [providerOf("east", cluster), providerOf("west", second)];
    if (hasEast) new WebhookTLS("east", args, { provider: east });
    new WebhookTLS("west", args, { providers: [west] });
  };
  const dataIn = async ({ api }: h.Cluster) => (await api.find(h.ref.secret("default", "hook-tls")))?.data;
  await stack.up(program(true));
  const [east, west] = [await dataIn(cluster), await dataIn(second)];
  expect(east["ca.crt"]).not.toBe(west["ca.crt"]);

  await stack.up(program(false));
  expect([await dataIn(cluster), await dataIn(second)]).toEqual([undefined, west]);
});
