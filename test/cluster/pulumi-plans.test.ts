// `preview --save-plan`, then `up --plan`. The tests follow each other.
import fs from "node:fs";
import path from "node:path";
import * as k8s from "@pulumi/kubernetes";
import { createRootCa } from "certloom";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  certificatesIn,
  changed,
  declareServer,
  differing,
  everythingShown,
  expectNoKeys,
  secretsIn,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();
const existing = h.withClockShift(h.days(-400), () =>
  createRootCa({ subject: { commonName: "Existing" }, validFor: "10y" }),
);
const from = { certificate: existing.certificate.pem, key: existing.key };
const shown: string[] = [];
let stack: h.PulumiStack;
let plan: string;

const program =
  (rotationId = "1") =>
  () => {
    const namespace = new k8s.core.v1.Namespace("plans", { metadata: { name: "plans" } }).metadata.name;
    const common = { namespace, rotation: false, rotationId };
    const ca = new SelfSignedCA("root", { ...common, publishTo: [{ namespace }], labels: { team: "a" } });
    const restart = [{ kind: "Deployment", name: "server" }] as const;
    const web = new ServingCert("web", { ca, namespace, service: "web", restart, keystores: { pkcs12: true } });
    declareServer("plans", web);
    const validating = [
      { name: "probe.example.com", rules: h.probeRules, objectSelector: { matchLabels: { a: "b" } } },
    ];
    new WebhookTLS("hook", { namespace, service: "hook", validating, caOptions: { rotationId } });
    const theirs = new SelfSignedCA("theirs", { namespace, rotation: false, from });
    new ServingCert("under", { ca: theirs, namespace, service: "under" });
    new PeerAuthMesh("mesh", { ...common, peers: ["a", "b"], validFor: "1y" });
    return { signer: ca.signer, renewAt: web.renewAt };
  };

/** The Secrets that changed. The update runs a minute after its preview. */
async function planAndApply(declare: h.Program, clockShift = 0): Promise<string[]> {
  const before = await secretsIn(cluster, "plans");
  const preview = await stack.preview(declare, { plan, clockShift: clockShift - h.minutes(1) });
  const update = await stack.up(declare, { plan, clockShift });
  expect(changed(update)).toEqual(changed(preview));
  shown.push(everythingShown(preview), everythingShown(update), stack.checkpoint(), fs.readFileSync(plan, "utf8"));
  return differing(before, await secretsIn(cluster, "plans"));
}

beforeAll(async () => {
  stack = await h.createStack(cluster, { env: { PULUMI_EXPERIMENTAL: "true" } });
  plan = path.join(cluster.tempDir(), "plan.json");
});

const mesh = ["mesh-a-tls", "mesh-b-tls", "mesh-successors"];

test("a first install", async () => {
  expect(await planAndApply(program(), h.days(-350))).toEqual([
    "hook-ca",
    "hook-tls",
    ...mesh,
    "root-ca",
    "theirs-ca",
    "under-tls",
    "web-tls",
  ]);
  const secrets = await secretsIn(cluster, "plans");
  expect(secrets["under-tls"]["ca.crt"]).toBe(from.certificate);
  expect(secrets["web-tls"]["ca.crt"]).toBe(secrets["root-ca"]["ca.crt"]);
});

test("an idle run", async () => {
  expect(await planAndApply(program(), h.days(-349))).toEqual([]);
});

test("what falls due after the preview, or changes in the program, stops the update with only ciphertext shown", async () => {
  const before = await secretsIn(cluster, "plans");
  const refusals = [
    await stack.up(program(), { plan }).then(() => "", String),
    await stack.up(program("2"), { plan, clockShift: h.days(-349) }).then(() => "", String),
  ];
  for (const refusal of refusals) expect(refusal).toMatch(/violates plan.*state\[.*aes-256-gcm:/s);
  shown.push(...refusals);
  expect(await secretsIn(cluster, "plans")).toEqual(before);
});

test("a renewal", async () => {
  expect(await planAndApply(program())).toEqual(["hook-tls", ...mesh, "under-tls", "web-tls"]);
  expect((await cluster.api.get(h.ref.deployment("plans", "server"))).metadata.generation).toBe(2);
});

test("a rotation", async () => {
  const before = await secretsIn(cluster, "plans");
  expect(await planAndApply(program("2"), h.minutes(2))).toEqual(
    expect.arrayContaining(["hook-ca", "hook-tls", "mesh-successors", "root-ca", "web-tls"]),
  );
  const bundle = (await secretsIn(cluster, "plans"))["web-tls"]["ca.crt"];
  expect(bundle).toContain(before["root-ca"]["ca.crt"]);
  expect(certificatesIn(bundle)).toHaveLength(2);
});

test("no output, plan or checkpoint held a key, or what decrypts one", async () => {
  const { resources } = (await stack.automation.exportStack()).deployment;
  const encryptionKeys: string[] = resources
    .flatMap(({ inputs }: h.KubeObject) => inputs?.encryptionKey ?? [])
    .map(({ plaintext }: h.KubeObject) => JSON.parse(plaintext));
  expect(new Set(encryptionKeys).size).toBe(7);
  expect(encryptionKeys.filter((key) => shown.join().includes(key))).toEqual([]);
  expectNoKeys(
    shown,
    Object.values(await secretsIn(cluster, "plans")).flatMap((files) => files["tls.key"] ?? []),
  );
});
