// How the certificates of one CA share the agent's objects.
import { X509Certificate } from "node:crypto";
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { SelfSignedCA, ServingCert } from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { changed, scenario, secretsIn, sharedCluster } from "../support/pulumi-scenario";

const cluster = sharedCluster();
beforeAll(() => void h.startKubelet(cluster));

test.for([
  ["deployment", () => "many"],
  ["cluster", () => new k8s.core.v1.Namespace("many", { metadata: { name: "many" } }).metadata.name],
] as const)("100 leaves in one namespace are at most 450 resources under %s issuance", async ([issuance, place]) => {
  const stack = await h.createStack(cluster);
  const { steps } = await stack.preview(() => {
    const ca = new SelfSignedCA("root", { namespace: "pki", issuance });
    const namespace = place();
    for (let index = 0; index < 100; index++) new ServingCert(`s${index}`, { ca, namespace, service: `s${index}` });
  });
  const count = (kind: string) => steps.filter(({ type }) => type.endsWith(`:${kind}`)).length;
  expect(["State", "CronJob", "Job"].map(count)).toEqual([101, 1, issuance === "cluster" ? 2 : 0]);
  expect(steps.length).toBeLessThanOrEqual(450);
});

test("a leaf keeps its Secret when it passes from one statement to another", async () => {
  const { stack, namespace } = await scenario(cluster, "shared");
  const elsewhere = await cluster.createNamespace("elsewhere");
  const program = (together: string[], apart: string[]) => () => {
    const ca = new SelfSignedCA("root", { namespace, issuance: "cluster" });
    for (const service of together) new ServingCert(service, { ca, namespace: elsewhere, service });
    // These wait for the CA, so its own Job cannot wait for them.
    for (const service of apart) new ServingCert(service, { ca, namespace: elsewhere, service }, { dependsOn: ca });
  };
  const held = async (...names: string[]) => {
    const secrets = await Promise.all(names.map((name) => cluster.api.get(h.ref.secret(elsewhere, `${name}-tls`))));
    return secrets.map(({ metadata, data }) => ({ uid: metadata.uid, data }));
  };
  await stack.up(program(["a"], ["b", "c"]));
  expect(await cluster.api.list(h.ref.job(namespace))).toHaveLength(2);
  const before = await held("a", "c");

  await stack.up(program(["c"], ["a"]));
  await h.waitFor("the removed leaf's Secret to go", async () => !(await secretsIn(cluster, elsewhere))["b-tls"]);
  expect(await h.runCronJob(cluster, namespace, "root-rotation")).toMatchObject({ exitCode: 0 });
  expect(await held("a", "c")).toEqual(before);
  expect(changed(await stack.preview(program(["c"], ["a"])))).toEqual([]);
});

test("a Job is not deployed without its statement, and a saved plan covers both", async () => {
  const namespace = await cluster.createNamespace("partial");
  const stack = await h.createStack(cluster, { env: { PULUMI_EXPERIMENTAL: "true" } });
  const plan = `${cluster.tempDir()}/plan.json`;
  const program = (dnsNames: string[]) => () => {
    const ca = new SelfSignedCA("root", { namespace: pulumi.output(namespace), issuance: "cluster" });
    new ServingCert("web", { ca, namespace, service: "web", dnsNames });
  };
  const planAndApply = async (declare: h.Program) => {
    await stack.preview(declare, { plan });
    await stack.up(declare, { plan });
  };
  await planAndApply(program([]));
  const before = await secretsIn(cluster, namespace);

  const renamed = program(["new.example.com"]);
  await expect(stack.up(renamed, { target: ["**:Job::**"] })).rejects.toThrow(
    /leaves out its statement.*add --target 'urn:\S+ConfigMapPatch::root-agent-script'/,
  );
  await stack.up(renamed, { target: ["**:State::**"] });
  expect(await secretsIn(cluster, namespace)).toEqual(before);

  await planAndApply(renamed);
  const after = await secretsIn(cluster, namespace);
  expect(new X509Certificate(after["web-tls"]["tls.crt"]).checkHost("new.example.com")).toBeDefined();
  expect(after["root-ca"]).toEqual(before["root-ca"]);
});
