import fs from "node:fs";
import { ApiObject, Chart, Helm, JsonPatch } from "cdk8s";
import * as kplus from "cdk8s-plus-28";
import { PeerAuthMesh, WebhookTLS, type WebhookTLSProps } from "certloom/cdk8s";
import { describe, expect, it } from "vitest";
import { toYaml } from "../support/cluster/objects";
import { scratch } from "../x509/fixtures";
import * as t from "./support";

const KIND = "ValidatingWebhookConfiguration";
const PLACEHOLDER = "Cg==";
const synth = <T>(define: t.Define<T>) => t.synthChart(define, { context: t.withoutAgent });
const hook = (chart: Chart, options: Partial<WebhookTLSProps> = {}) =>
  new WebhookTLS(chart, "hook", { service: "hook", ...options });

const entry = (clientConfig: object) => ({
  name: "things.example.org",
  sideEffects: "None",
  admissionReviewVersions: ["v1"],
  clientConfig: { caBundle: PLACEHOLDER, ...clientConfig },
});
const ours = { service: { namespace: "web", name: "hook" } };
const configuration = (name: string, webhooks: object[] = [entry(ours)]) => ({
  apiVersion: "admissionregistration.k8s.io/v1",
  kind: KIND,
  metadata: { name },
  webhooks,
});
const secret = (fields: object = {}) => ({
  apiVersion: "v1",
  kind: "Secret",
  metadata: { namespace: "web", name: "hook-tls", labels: { lent: "yes" } },
  ...fields,
});
const bundlesIn = ({ webhooks }: t.KubeObject) =>
  webhooks.map(({ clientConfig }: t.KubeObject) => clientConfig.caBundle);

describe("the bundle", () => {
  it("reaches objects before and after the construct, in other charts, generated, patched, listed or from Helm", () => {
    const helmExecutable = scratch()("helm");
    fs.writeFileSync(helmExecutable, `#!/bin/sh\ncat <<'END'\n${toYaml([configuration("helm"), secret()])}END\n`, {
      mode: 0o755,
    });
    const { find, objects, result } = synth((chart, app) => {
      t.declare(chart, configuration("before"));
      const tls = hook(chart);
      t.declare(chart, configuration("after"));
      t.declare(new Chart(app, "other"), configuration("elsewhere"));
      t.declare(chart, configuration("patched", [])).addJsonPatch(JsonPatch.add("/webhooks/-", entry(ours)));
      t.declare(chart, { apiVersion: "v1", kind: "List", items: [configuration("listed"), secret()] });
      new kplus.k8s.KubeValidatingWebhookConfiguration(chart, "generated", {
        metadata: { name: "generated" },
        webhooks: [entry(ours)],
      });
      new Helm(chart, "helm", { chart: "upstream", helmExecutable });
      return tls;
    });
    const { items } = find("List");
    expect(items).toHaveLength(1);
    const configurations = [...objects.filter(({ kind }) => kind === KIND), ...items];
    expect(configurations.flatMap(bundlesIn)).toEqual(Array(7).fill(btoa(result.caBundle)));
    expect(find("Secret", "hook-tls").metadata.labels.lent).toBe("yes");
  });

  it("stays out of entries for other services, namespaces and URLs", () => {
    const others = [
      { service: { namespace: "web", name: "other" } },
      { service: { namespace: "other", name: "hook" } },
      { url: "https://hook.other.svc" },
    ];
    const { find, result } = synth(
      (chart) => (t.declare(chart, configuration("mixed", [...others, ours].map(entry))), hook(chart)),
    );
    expect(bundlesIn(find(KIND))).toEqual([PLACEHOLDER, PLACEHOLDER, PLACEHOLDER, btoa(result.caBundle)]);
  });

  it("reaches a CRD's conversion, and replaces an APIService's insecureSkipTLSVerify", () => {
    const conversion = { strategy: "Webhook", webhook: { clientConfig: ours } };
    const { find, result } = synth((chart) => {
      t.declare(chart, {
        apiVersion: "apiextensions.k8s.io/v1",
        kind: "CustomResourceDefinition",
        spec: { conversion },
      });
      t.declare(chart, {
        apiVersion: "apiregistration.k8s.io/v1",
        kind: "APIService",
        spec: { ...ours, insecureSkipTLSVerify: true },
      });
      return hook(chart);
    });
    const trusting = { ...ours, caBundle: btoa(result.caBundle) };
    expect(find("CustomResourceDefinition").spec.conversion.webhook.clientConfig).toEqual(trusting);
    expect(find("APIService").spec).toEqual(trusting);
  });

  it("is each chart's own where two charts serve a Service of one name, as for two clusters", () => {
    const { objects, result, stderr } = synth((chart, app) =>
      [chart, new Chart(app, "twin", { namespace: "web" })].map(
        (each) => (t.declare(each, configuration("a")), hook(each)),
      ),
    );
    expect(objects.filter(({ kind }) => kind === KIND).flatMap(bundlesIn)).toEqual(
      result.map(({ caBundle }) => btoa(caBundle)),
    );
    expect(result[0]!.caBundle).not.toBe(result[1]!.caBundle);
    expect(stderr).toContain("Apply them to different clusters");
  });

  it("is refused where two constructs in one chart serve the Service", () => {
    const app = (chart: Chart) => [
      hook(chart),
      new WebhookTLS(chart, "rival", { service: "hook" }),
      t.declare(chart, configuration("a")),
    ];
    t.expectRefusal(() => synth(app), "DUPLICATE_OBJECT", /both serve the Service/);
  });

  it("gives way to cert-manager's annotation, and a placeholder's labels go to its Secret", () => {
    const { find, objects } = synth((chart) => {
      hook(chart, { external: { certManager: {} }, labels: { team: "a" } });
      t.declare(chart, configuration("a"));
      t.declare(chart, secret());
    });
    expect(bundlesIn(find(KIND))).toEqual([undefined]);
    expect(find(KIND).metadata.annotations).toEqual({ "cert-manager.io/inject-ca-from": "web/hook" });
    expect(find("Certificate", "hook").spec.secretTemplate).toEqual({ labels: { lent: "yes", team: "a" } });
    expect(objects.filter(({ kind }) => kind === "Secret")).toEqual([]);
  });
});

it("refuses a Secret of the same name that has data, without showing it", () => {
  const run = () => synth((chart) => [hook(chart), t.declare(chart, secret({ stringData: { "tls.key": "sesame" } }))]);
  t.expectRefusal(run, "DUPLICATE_OBJECT", /^(?!.*sesame).*already declares Secret web\/hook-tls, with data/);
});

it("mounts through cdk8s-plus as an ISecret", () => {
  const { find } = synth((chart) => {
    const { secret } = hook(chart);
    const volumeMounts = [{ path: "/tls", volume: kplus.Volume.fromSecret(chart, "tls", secret) }];
    const envVariables = {
      CA: kplus.EnvValue.fromSecretValue({ secret, key: "ca.crt" }),
      CERT: secret.envValue("tls.crt"),
    };
    new kplus.Deployment(chart, "server", { containers: [{ image: "server", volumeMounts, envVariables }] });
    new kplus.Role(chart, "reader").allowGet(secret);
  });
  const { volumes, containers } = find("Deployment").spec.template.spec;
  expect(volumes).toMatchObject([{ secret: { secretName: "hook-tls" } }]);
  expect(containers[0].env).toEqual([
    { name: "CA", valueFrom: { secretKeyRef: { name: "hook-tls", key: "ca.crt" } } },
    { name: "CERT", valueFrom: { secretKeyRef: { name: "hook-tls", key: "tls.crt" } } },
  ]);
  expect(find("Role").rules).toEqual([
    { apiGroups: [""], resources: ["secrets"], resourceNames: ["hook-tls"], verbs: ["get"] },
  ]);
});

describe("restart", () => {
  const restart = [{ kind: "Deployment", name: "server" }] as const;
  const deployment = (chart: Chart, name: string) =>
    ApiObject.of(new kplus.Deployment(chart, name, { metadata: { name }, containers: [{ image: "server" }] }));

  it("changes a listed workload's pod template when the certificate changes, and only then", () => {
    const project = t.project();
    const [first, idle, renewed] = [0, 1, 340].map((day) => {
      const app = (chart: Chart) => (
        deployment(chart, "server"),
        deployment(chart, "bystander"),
        hook(chart, { restart })
      );
      const { find, result } = project.synth(app, { clockShift: t.days(day) });
      expect(find("Deployment", "server").spec.template.metadata.annotations).toEqual({
        "certloom/checksum-hook": result.checksum,
      });
      expect(find("Deployment", "bystander").spec.template.metadata).not.toHaveProperty("annotations");
      return result.checksum;
    });
    expect([idle === first, renewed === first]).toEqual([true, false]);
  });

  it("takes a Job only for a workload that the app does not declare", () => {
    const jobs = (declared: string) =>
      t.namesOf(
        t.synthChart((chart) => [
          deployment(chart, declared),
          new PeerAuthMesh(chart, "mesh", { peers: ["a"], restart }),
        ]),
        "Job",
      );
    expect([jobs("server").length, jobs("other").length]).toEqual([0, 1]);
  });
});
