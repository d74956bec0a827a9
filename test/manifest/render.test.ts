import fs from "node:fs";
import { expect, test } from "vitest";
import { certloom } from "../cli/command";
import { checkout, type KubeObject, parseManifests, toYaml } from "../support/cluster";
import { scratch } from "../x509/fixtures";
import { shapes } from "./manifests";

const s = shapes();
const render = (stdin: string | Buffer, ...args: string[]) => certloom(["render", ...args], { stdin });
const isOurs = ({ metadata }: KubeObject) => metadata?.labels?.["app.kubernetes.io/managed-by"] === "certloom";
const theirs = (text: string) => text.split(/^(?=---\n)/m).filter((each) => !each.includes("managed-by: certloom"));

const commented = `# A licence.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: { name: self, namespace: web }
spec: { selfSigned: {} }
---
# Source: chart/templates/certificate.yaml
${toYaml([s.certificate("hook")])}---
# The webhook.
kind:   ValidatingWebhookConfiguration
apiVersion: admissionregistration.k8s.io/v1
metadata:
    name: 'hook'   # quoted
    annotations:
        cert-manager.io/inject-ca-from: web/hook
        mode: "on"
webhooks:
- name: a.example.com
  clientConfig:
    caBundle: Cg==
    # Its Service.
    service: {name: hook, namespace: web}
---
apiVersion: v1
kind: Namespace
metadata:
  name:    web # late
`;

test("only the replaced lines change, and our objects follow their namespace", async () => {
  const { status, stdout, stderr } = await render(commented);
  const kept = commented.slice(commented.indexOf("---\n# The webhook")).replace(/.*(inject-ca-from|caBundle).*\n/g, "");
  expect([status, theirs(stdout).join("")]).toEqual([0, `# A licence.\n${kept}`]);
  expect(parseManifests(stdout).findIndex(isOurs)).toBe(2);
  expect(stderr).toMatch(/^certloom: replaced Certificate web\/hook: .*\ncertloom: removed Issuer web\/self, Cert/);
});

test("a CRD keeps the text of its schemas", async () => {
  const schema = (indent: string) => `openAPIV3Schema:\n${indent}  type:   object # $& kept\n\n${indent}  x: 1\n`;
  const crd = `---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    cert-manager.io/inject-ca-from: web/hook
  name: things.example.com
spec:
  versions:
  - schema:
      ${schema("      ")}    name: v1
  conversion:
    strategy: Webhook
    webhook:
      clientConfig:
        service: { namespace: web, name: hook }
        caBundle: Cg==
  last:
    ${schema("    ")}`;
  const { stdout } = await render(toYaml(s.withCertManager()) + crd);
  expect(theirs(stdout).at(-1)).toBe(crd.replace(/.*(annotations|inject-ca-from|caBundle).*\n/g, ""));
});

test("new keys in the input give the same bytes, and none is left", async () => {
  const [first, second] = [await render(toYaml(s.rendered())), await render(toYaml(s.rendered()))];
  expect([first.status, first.stdout]).toEqual([0, second.stdout]);
  expect(parseManifests(first.stdout).filter(({ kind }) => kind === "Secret")).toEqual([]);
});

test("other encodings and layouts give the same objects", async () => {
  const objects = [...s.withCertManager(), ...shapes("other").rendered()];
  const text = toYaml(objects);
  const list = { apiVersion: "v1", kind: "List", items: objects };
  const objectsFrom = async (input: string | Buffer, ...args: string[]) => {
    const all = parseManifests((await render(input, ...args)).stdout).flatMap((each) => each.items ?? each);
    return [...all.filter((each) => !isOurs(each)), ...all.filter(isOurs)];
  };
  const expected = await objectsFrom(text);
  expect(expected.length).toBeGreaterThan(20);
  for (const input of [
    Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
    `---\n---\n${text.trim()}`,
    `%YAML 1.1\n---\n${text.replaceAll("---\n", "...\n---\n")}`,
    objects.map((each) => JSON.stringify(each, undefined, "\t")).join("\n"),
    objects.map((each) => `--- # flow\n${JSON.stringify(each)}\n`).join(""),
    JSON.stringify(list),
    toYaml([list]),
  ]) {
    expect(await objectsFrom(input)).toEqual(expected);
  }
  const file = scratch()("first.yaml");
  fs.writeFileSync(file, toYaml(objects.slice(0, 3)).trim());
  expect(await objectsFrom(toYaml(objects.slice(3)), file, "-")).toEqual(expected);
});

test("objects without a namespace get the one that is given or implied", async () => {
  const unplaced = (objects: KubeObject[]) =>
    toYaml(objects.map((each) => ({ ...each, metadata: { ...each.metadata, namespace: undefined } })));
  const namespaceFor = async (input: string, ...args: string[]) =>
    parseManifests((await render(input, ...args)).stdout).find(({ kind }) => kind === "CronJob")?.metadata.namespace;
  expect(await namespaceFor(unplaced(s.withCertManager()))).toBe("web");
  const uncalled = unplaced([s.issuer("self"), s.certificate("hook")]);
  expect(await namespaceFor(uncalled, "--namespace", "given")).toBe("given");
  expect((await render(uncalled)).stderr).toMatch(/names no namespace.*--namespace/);
});

test("options come from a file, and a CA Issuer's own Secret signs", async () => {
  const file = scratch()("options.yaml");
  fs.writeFileSync(file, "rotation:\n  image: mirror.example/node:24\n");
  const input = toYaml([s.issuer("self", { ca: { secretName: "self-ca" } }), s.certificate("hook")]);
  const { stdout } = await render(input, "--options", file);
  expect(stdout).toContain("image: mirror.example/node:24");
  expect(stdout).toContain('"fromSecret":"self-ca"');
  fs.writeFileSync(file, "issuance: deployment\n");
  expect(await render(input, "--options", file)).toMatchObject({ status: 2, stdout: "" });
});

test("a caller that is a Helm hook gets a Job that is a later one", async () => {
  const objects = s.withCertManager();
  objects.at(-1)!.metadata.annotations["helm.sh/hook"] = "pre-upgrade";
  const jobs = parseManifests((await render(toYaml(objects))).stdout).filter(({ kind }) => kind === "Job");
  const hooks = jobs.map(({ metadata }) => metadata.annotations["helm.sh/hook"]);
  expect(hooks).toEqual([undefined, "post-install,post-upgrade,post-rollback"]);
});

test.for<[string | Buffer, RegExp]>([
  [Buffer.from(`# Größe\n${commented}`, "latin1"), /line 1 is neither UTF-8 nor UTF-16/],
  ["", /certManager\.enabled/],
  [`${commented}---\nkind: [\n`, /stdin: it is not valid YAML/],
  [`Pulled: registry.example/chart:1\n---\n${commented}`, /line 1 is not a Kubernetes object/],
  [toYaml(s.withCertManager({ dnsNames: "hook" })), /Certificate web\/hook: spec\.dnsNames is "hook"/],
  [toYaml(s.withCertManager({ duration: "1h" })), /Certificate web\/hook: rotation\.schedule/],
])("nothing is written on error %#", async ([input, cause]) => {
  expect(await render(input)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringMatching(cause) });
});

test("the Helm plugin is in the package, at its version", () => {
  const { version, files } = JSON.parse(fs.readFileSync(`${checkout}/package.json`, "utf8"));
  const [plugin] = parseManifests(fs.readFileSync(`${checkout}/plugin.yaml`, "utf8"));
  expect([plugin.version, files]).toEqual([version, expect.arrayContaining(["plugin.yaml"])]);
});
