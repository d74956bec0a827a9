// The statuses that the real agent keeps, and the alerts that the deployed rules raise from them.
import path from "node:path";
import { type App, Chart } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, ServingCert } from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import { afterAll, beforeAll, expect, test } from "vitest";
import { cronJobSeries, during, expectFiring, secretSeries, testRules } from "../support/alerts";
import * as h from "../support/cluster";

const prometheusRule = { apiVersion: "monitoring.coreos.com/v1", kind: "PrometheusRule" };
/** Longer than any alert waits, in minutes. */
const LONG_ENOUGH = 150;

let cluster: h.Cluster;
beforeAll(async () => {
  cluster = await h.startCluster();
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await cluster.api.create({
    ...h.ref.crd(),
    metadata: { name: "prometheusrules.monitoring.coreos.com" },
    spec: {
      group: "monitoring.coreos.com",
      scope: "Namespaced",
      names: { kind: "PrometheusRule", plural: "prometheusrules" },
      versions: [{ name: "v1", served: true, storage: true, schema }],
    },
  });
  await h.waitFor("the CRD", () => cluster.api.list(prometheusRule));
});
afterAll(() => cluster?.stop());

/** The CA or mesh `name` in `namespace`, as its agent and Prometheus see it. */
function observe(namespace: string, name: string) {
  const agent = `${name}-rotation`;
  const secrets = () => cluster.api.list(h.ref.secret());
  const ours = async () =>
    (await secrets()).filter(({ metadata }) => metadata.annotations?.["certloom/authority"] === `${namespace}/${name}`);
  const annotated = async (key: string) =>
    Object.fromEntries(
      (await ours()).flatMap(({ metadata }) => {
        const value = metadata.annotations[`certloom/${key}`];
        return value ? [[metadata.name, value]] : [];
      }),
    );
  return {
    annotated,
    /** Runs the agent on that day, and returns the Secrets that it wrote. */
    async runOn(day: number, { exitCode = 0 } = {}) {
      const audit = await h.startAudit(cluster);
      const run = await h.runCronJob(cluster, namespace, agent, { clockShift: h.days(day) });
      expect(run.exitCode, run.stdout).toBe(exitCode);
      const writes = await audit.writes(h.serviceAccountUser(namespace, agent));
      return writes.filter(({ resource }) => resource === "secrets").map(({ name }) => name);
    },
    /** With the Secrets staying as they are now, and the CronJob running. */
    async expectState(statuses: Record<string, string>, alerts: string[]) {
      expect(await annotated("status")).toEqual(statuses);
      const rule = await cluster.api.get({ ...prometheusRule, namespace, name: `${name}-alerts` });
      const series = (await secrets()).map((secret) => secretSeries(secret, during(0, LONG_ENOUGH + 1)));
      const runs = cronJobSeries(namespace, agent, LONG_ENOUGH + 1);
      await testRules(rule, [...series, ...runs], [expectFiring(LONG_ENOUGH, alerts)]);
    },
  };
}

function deployer(namespace: string, define: (chart: Chart) => void) {
  const stateFile = path.join(cluster.tempDir(), "state.json");
  const app = (app: App) => define(new Chart(app, "chart", { namespace }));
  return (day: number) => h.apply(cluster, h.synth(app, { stateFile, clockShift: h.days(day) }).yaml);
}

test("a deployment's leaf goes through due, overdue and the last resort, is renewed, and is damaged", async () => {
  for (const namespace of ["pki", "app"]) await cluster.createNamespace(namespace);
  const deploy = deployer("pki", (chart) => {
    const ca = new SelfSignedCA(chart, "root", { monitoring: true });
    new ServingCert(chart, "web", { ca, namespace: "app", service: "web" });
  });
  const { runOn, expectState } = observe("pki", "root");
  const leafIs = (status: string, ...alerts: string[]) =>
    expectState(
      { "root-ca": "ok", "web-tls": status },
      alerts.map((alert) => `${alert} app/web-tls`),
    );

  await deploy(0);
  await expectState({}, ["StatusMissing pki/root-ca", "StatusMissing app/web-tls"]);
  expect(await runOn(0)).toEqual(["root-ca", "web-tls"]);
  await leafIs("ok");
  expect(await runOn(300)).toEqual([]);
  expect(await runOn(340)).toEqual(["web-tls"]);
  await leafIs("due");
  expect(await runOn(341)).toEqual([]);
  await runOn(350);
  await leafIs("overdue", "RenewalOverdue");
  await runOn(360);
  await leafIs("ok", "LastResortUsed");
  await deploy(361);
  await runOn(361);
  await leafIs("ok");

  await cluster.api.patch(h.ref.secret("app", "web-tls"), { stringData: { "tls.crt": "junk" } });
  await runOn(362, { exitCode: 1 });
  await leafIs("invalid", "CertificateDamaged");
});

test("without the last resort a leaf expires, and its CA nears its end", async () => {
  const namespace = await cluster.createNamespace("unattended");
  const deploy = deployer(namespace, (chart) => {
    const options = { validFor: "400d", renewBefore: "36d", rotation: { lastResort: false }, monitoring: true };
    new ServingCert(chart, "web", { ca: new SelfSignedCA(chart, "root", options), service: "web" });
  });
  const { runOn, expectState } = observe(namespace, "root");
  await deploy(0);
  await runOn(360);
  await expectState({ "root-ca": "ok", "web-tls": "expiring" }, [
    "RenewalOverdue unattended/web-tls",
    "CertificateExpiringSoon unattended/web-tls",
  ]);
  await runOn(370, { exitCode: 1 });
  await expectState({ "root-ca": "due", "web-tls": "expired" }, [
    "CANearEnd unattended/root-ca",
    "CertificateExpired unattended/web-tls",
  ]);
});

test("the peers of a mesh from Pulumi go through overdue and the last resort, and are renewed", async () => {
  const namespace = await cluster.createNamespace("mesh");
  const stack = await h.createStack(cluster);
  const program = () => void new components.PeerAuthMesh("db", { namespace, peers: ["a", "b"], monitoring: true });
  const { runOn, expectState } = observe(namespace, "db");
  const peersAre = (status: string, ...alerts: string[]) =>
    expectState(
      { "db-a-tls": status, "db-b-tls": status },
      alerts.flatMap((alert) => [`${alert} mesh/db-a-tls`, `${alert} mesh/db-b-tls`]),
    );

  await stack.up(program);
  const { data } = await cluster.api.get(h.ref.configMap(namespace, "db-dashboard"));
  expect(JSON.parse(data["certloom.mesh.db.json"]).title).toBe("certloom: mesh/db");
  await runOn(350);
  await peersAre("overdue", "RenewalOverdue");
  expect(await runOn(351)).toEqual([]);
  await runOn(360);
  await peersAre("ok", "LastResortUsed");
  await stack.up(program, { clockShift: h.days(361) });
  await runOn(361);
  await peersAre("ok");
});

test("under cluster issuance statuses stay ok through renewals, until a CA that was supplied nears its end", async () => {
  const namespace = await cluster.createNamespace("issued");
  const kubelet = h.startKubelet(cluster, { namespace });
  const options = { issuance: "cluster", monitoring: true } as const;
  await deployer(namespace, (chart) => {
    new SelfSignedCA(chart, "supplied", { rotation: false, validFor: "3y" });
    const ca = new SelfSignedCA(chart, "root", { ...options, from: { secretName: "supplied-ca" } });
    new ServingCert(chart, "web", { ca, service: "web" });
    new PeerAuthMesh(chart, "db", { ...options, peers: ["a"] });
  })(0);
  await kubelet.jobsFinished();
  await kubelet.stop();

  const [ca, mesh] = [observe(namespace, "root"), observe(namespace, "db")];
  for (const [{ runOn, expectState, annotated }, renewed, statuses] of [
    [ca, "web-tls", { "root-ca": "ok", "web-tls": "ok" }],
    [mesh, "db-a-tls", { "db-a-tls": "ok" }],
  ] as const) {
    await expectState(statuses, []);
    const before = await annotated("not-after");
    await runOn(350);
    expect((await annotated("not-after"))[renewed] > before[renewed]).toBe(true);
    await expectState(statuses, []);
    expect(await runOn(351)).toEqual([]);
  }
  await ca.runOn(2.2 * 365);
  await ca.expectState({ "root-ca": "due", "web-tls": "ok" }, ["CANearEnd issued/root-ca"]);
});
