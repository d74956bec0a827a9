// Which Jobs and statements an app declares, and how large they are.
import { ApiObject, App, Chart, JsonPatch } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { expect, test, vi } from "vitest";
import { parseStatement } from "../../lib/kube/statement";
import type { KubeObject } from "../support/cluster/objects";
import { synth } from "../support/cluster/synth";

vi.spyOn(process.stderr, "write").mockReturnValue(true);

const WAVE = "argocd.argoproj.io/sync-wave";
const validating = [{ name: "a.example.com" }];
const inChart = (define: (chart: Chart, app: App) => unknown) =>
  synth((app) => define(new Chart(app, "main", { namespace: "pki" }), app));
const jobsIn = (objects: KubeObject[]) => objects.filter(({ kind }) => kind === "Job");
const statementsIn = (objects: KubeObject[]) =>
  objects.flatMap(({ data }) => (data?.["statement.json"] ? parseStatement(data["statement.json"]) : []));
const services = (count: number) => Array.from({ length: count }, (_, index) => `s${index}`);

function caller(chart: Chart, name: string, annotations: Record<string, string>) {
  const webhooks = [{ name: "a.example.com", clientConfig: { service: { namespace: "pki", name: "hook" } } }];
  const kind = { apiVersion: "admissionregistration.k8s.io/v1", kind: "ValidatingWebhookConfiguration" };
  return new ApiObject(chart, name, { ...kind, metadata: { name, annotations }, webhooks });
}

test.for(["cluster", "deployment"] as const)("one webhook under %s issuance is small", (issuance) => {
  const { yaml, objects } = inChart(
    (chart) => new WebhookTLS(chart, "hook", { issuance, service: "hook", validating }),
  );
  expect(Buffer.byteLength(yaml)).toBeLessThanOrEqual(70_000);
  expect(objects.length).toBeLessThanOrEqual(12);
});

test("a CA and its leaves in one chart have one Job, whose pod differs from the CronJob's only in its name", () => {
  const { objects, find } = inChart((chart) => {
    const ca = new SelfSignedCA(chart, "org", { issuance: "cluster" });
    for (const service of services(200))
      new ServingCert(chart, service, { ca, service, namespace: `team-${service.length}` });
    new WebhookTLS(chart, "hook", {
      ca,
      service: "hook",
      validating,
      restart: [{ kind: "Deployment", name: "elsewhere" }],
    });
  });
  const pod = JSON.stringify(find("Job").spec.template).replace(/\\"job\\":{[^}]*},/, "");
  expect(pod).toBe(JSON.stringify(find("CronJob").spec.jobTemplate.spec.template));
  const [{ certificates }] = statementsIn(objects);
  expect(certificates).toHaveLength(201);
  expect(certificates[7]).toMatchObject({ service: "s7", namespace: "team-2", validFor: 365 * 86_400_000 });
  expect(certificates[200]).toMatchObject({ service: "hook", namespace: "pki", restart: [{ name: "elsewhere" }] });
});

test("a leaf's chart holds none of the CA's options, and the CA's chart nothing of that leaf", () => {
  const files = (caOptions: object, dnsNames: string[]) =>
    inChart((chart, app) => {
      const ca = new SelfSignedCA(chart, "org", { issuance: "cluster", ...caOptions });
      new ServingCert(new Chart(app, "team", { namespace: "team" }), "api", { ca, service: "api", dnsNames });
    }).files;
  const first = files({}, []);
  const rotated = files({ rotationId: "2", validFor: "5y", publishTo: [{ namespace: "team" }] }, []);
  const renamed = files({}, ["api.example.com"]);
  const differing = (other: typeof first) => Object.keys(first).filter((name) => first[name] !== other[name]);
  expect([differing(rotated), differing(renamed)]).toEqual([["main.k8s.yaml"], ["team.k8s.yaml"]]);
});

test("a further Job is declared only for targets that come later, and is in their wave", () => {
  const waves = (inject: object, ...others: Record<string, string>[]) => {
    const { objects } = inChart((chart) => {
      new WebhookTLS(chart, "hook", { issuance: "cluster", service: "hook", inject });
      for (const [index, annotations] of others.entries()) caller(chart, `caller-${index}`, annotations);
    });
    return jobsIn(objects).map(({ metadata: { annotations } }) =>
      [annotations["argocd.argoproj.io/hook"], annotations[WAVE]].join(""),
    );
  };
  expect(waves({}, {}, { [WAVE]: "-1" })).toEqual([""]);
  expect(waves({}, {}, { [WAVE]: "3" }, { [WAVE]: "3" })).toEqual(["", "3"]);
  expect(waves({ crds: ["things.example.com"] })).toEqual(["", "10000"]);
  expect(waves({}, { "helm.sh/hook": "post-install" })).toEqual(["", "PostSync10000"]);
});

test("a leaf in a later wave than its CA has a statement in that wave", () => {
  const { objects } = inChart((chart) => {
    const ca = new SelfSignedCA(chart, "org", { issuance: "cluster" });
    new ServingCert(chart, "late", { ca, service: "late", namespace: "late", annotations: { [WAVE]: "2" } });
  });
  const mentions = objects.filter((object) => /\blate\b/.test(JSON.stringify({ ...object, binaryData: undefined })));
  expect(new Set(mentions.map(({ metadata }) => metadata.annotations[WAVE]))).toEqual(new Set(["2"]));
  expect(jobsIn(objects).map(({ metadata }) => metadata.annotations[WAVE])).toEqual([undefined, "2"]);
});

test("a patch of the CronJob or the Job outlasts the leaves that join later, and a removed leaf is left out", () => {
  const { objects, find } = inChart((chart) => {
    const ca = new SelfSignedCA(chart, "org", { issuance: "cluster" });
    for (const id of ["agent-cronjob", "issue"]) {
      ApiObject.of(ca.node.findChild(id)).addJsonPatch(JsonPatch.add("/spec/suspend", true));
    }
    for (const service of ["kept", "removed"]) new ServingCert(chart, service, { ca, service });
    chart.node.tryRemoveChild("removed");
  });
  expect([find("CronJob").spec.suspend, find("Job").spec.suspend]).toEqual([true, true]);
  expect(find("ConfigMap").data.jobs).toBe(`${find("Job").metadata.name}\n`);
  expect(statementsIn(objects)[0].certificates).toMatchObject([{ secretName: "kept-tls" }]);
});

test("the options' text reaches the agent whole, with nothing that Flux or Helm would expand", () => {
  const annotations = { note: "${HOME} $(HOME) {{ .Values }} {{{" };
  const { objects, find } = inChart(
    (chart) => new PeerAuthMesh(chart, "mesh", { issuance: "cluster", peers: ["a"], annotations }),
  );
  expect(find("ConfigMap").data["statement.json"]).not.toMatch(/\$|{{/);
  expect(statementsIn(objects)[0].authority).toMatchObject({ annotations });
});

test("2,000 leaves fit a client-side apply, and more than one agent can issue are refused", () => {
  const many = (count: number) =>
    inChart((chart) => {
      const ca = new SelfSignedCA(chart, "org", { issuance: "cluster" });
      for (const service of services(count)) new ServingCert(chart, service, { ca, service });
    });
  expect(Math.max(...many(2000).objects.map((object) => JSON.stringify(object).length))).toBeLessThan(256 * 1024);
  expect(() => many(5001)).toThrow(/5001 certificates are more than the 5000/);
});
