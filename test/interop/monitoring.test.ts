import fs from "node:fs";
import path from "node:path";
import { Chart } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA } from "certloom/cdk8s";
import { describe, expect, test } from "vitest";
import type { Authority } from "../../lib/kube/agent-config";
import { finishedJobTtlSeconds } from "../../lib/kube/parts/monitoring-queries";
import {
  cronJobSeries,
  during,
  expectFiring,
  expectSamples,
  type Labels,
  rulesOf,
  secretSeries,
  type Series,
  testRules,
} from "../support/alerts";
import type { KubeObject } from "../support/cluster/objects";
import { synth } from "../support/cluster/synth";

const END = 400;

function declare(options: object = {}) {
  const { objects, find } = synth(
    (app) => new SelfSignedCA(new Chart(app, "chart", { namespace: "pki" }), "root", { monitoring: true, ...options }),
  );
  const configMap = objects.find(({ metadata }) => metadata.name.includes("-dashboard"))!;
  const [json] = Object.values<string>(configMap.data);
  return { rule: find("PrometheusRule"), configMap, dashboard: JSON.parse(json!) };
}
const { rule, dashboard } = declare();

/** The leaf `app/web-tls` from one minute until another, unless `marks` say otherwise. */
function leaf(from: number, until: number, status: string | undefined, marks: Labels = {}): Series {
  const { namespace = "app", name = "web-tls", ...rest } = marks;
  const all = { authority: "pki/root", role: "certificate", "not-after": "2030-01-01T00:00:00Z", status, ...rest };
  const annotations = Object.fromEntries(Object.entries(all).map(([key, value]) => [`certloom/${key}`, value]));
  return secretSeries({ metadata: { namespace, name, annotations } }, during(from, until));
}
const ca = (from: number, until: number, status: string) =>
  leaf(from, until, status, { namespace: "pki", name: "root-ca", role: "ca" });
const renewed = { "not-after": "2031-01-01T00:00:00Z" };

/** The TTL of the CronJob's Jobs, in minutes. */
const ttlOf = (gap = 60) => finishedJobTtlSeconds({ rotation: { gap: gap * 60_000 } } as Authority) / 60;

/** A Job that starts at `minute`, fails after `takes`, and is deleted `ttl` later. */
function failedJob(
  minute: number,
  options: { owner?: string; namespace?: string; takes?: number; ttl?: number } = {},
): Series[] {
  const { owner: owner_name = "root-rotation", namespace = "pki", takes = 1, ttl = ttlOf() } = options;
  const series = (name: string, labels: Labels, value: number): Series => ({
    name: `kube_job_${name}`,
    labels: { namespace, job_name: `${owner_name}-${minute}`, ...labels },
    values: during(minute + takes, minute + takes + ttl, value),
  });
  return [
    series("created", {}, minute * 60),
    series("status_start_time", {}, minute * 60),
    series("owner", { owner_kind: "CronJob", owner_name, owner_is_controller: "true" }, 1),
    ...["true", "false", "unknown"].map((condition) => series("failed", { condition }, Number(condition === "true"))),
  ];
}

const running = cronJobSeries("pki", "root-rotation", END);
const healthy = [ca(0, END, "ok"), leaf(0, END, "ok")];
const withLeaf = (...series: Series[]) => [...running, ca(0, END, "ok"), ...series];
const cronJobWith = (metric: string, values: string | undefined) =>
  running.flatMap((each) => (!each.name.endsWith(metric) ? [each] : values ? [{ ...each, values }] : []));
const succeededUntil = (hour: number) =>
  cronJobWith("successful_time", cronJobSeries("pki", "", END, hour).at(-1)!.values);

const OVERDUE = "RenewalOverdue app/web-tls";
const EXPIRING = "CertificateExpiringSoon app/web-tls";
const EXPIRED = "CertificateExpired app/web-tls";
const FAILING = "RotationFailing pki";
const NOT_RUNNING = "RotationNotRunning pki";

/** The series, and all that fires at each minute given. */
const scenarios: Record<string, [Series[], Record<number, string[]>]> = {
  "all is well, or merely due": [withLeaf(leaf(0, 60, "ok"), leaf(60, END, "due")), { 30: [], 200: [], 390: [] }],
  "an overdue leaf is reported once the next run has seen it too": [
    withLeaf(leaf(0, 120, "due"), leaf(120, 300, "overdue"), leaf(300, END, "ok", renewed)),
    { 190: [], 196: [OVERDUE], 301: [] },
  ],
  "a leaf runs out": [
    withLeaf(leaf(0, 60, "overdue"), leaf(60, 180, "expiring"), leaf(180, END, "expired")),
    { 59: [], 66: [EXPIRING], 80: [OVERDUE, EXPIRING], 181: [EXPIRED] },
  ],
  "a deployment's renewal ends the alerts before the agent has corrected the status": [
    withLeaf(leaf(0, 185, "expiring"), leaf(185, 240, "expiring", renewed), leaf(240, END, "ok", renewed)),
    { 184: [OVERDUE, EXPIRING], 186: [], 239: [], 300: [] },
  ],
  "a renewal that a GitOps tool reverts hides nothing": [
    withLeaf({ ...leaf(0, END, "expired"), values: "1+0x179 stale _ 1+0x100" }, leaf(180, 182, "ok", renewed)),
    { 183: [EXPIRED], 270: [EXPIRED] },
  ],
  "a leaf is damaged": [
    withLeaf(leaf(0, 60, "invalid"), leaf(60, END, "ok")),
    { 6: ["CertificateDamaged app/web-tls"], 61: [] },
  ],
  "the last resort is used, until a deployment takes over": [
    withLeaf(leaf(0, 60, "due"), leaf(60, 180, "ok", { ...renewed, "last-resort": "0a,0b" }), leaf(180, END, "ok")),
    { 59: [], 66: ["LastResortUsed app/web-tls"], 181: [] },
  ],
  "the CA nears its end, and expires": [
    [...running, ca(0, 180, "due"), ca(180, 240, "expiring"), ca(240, END, "expired")],
    {
      130: [],
      136: ["CANearEnd pki/root-ca"],
      239: ["CANearEnd pki/root-ca"],
      241: ["CertificateExpired pki/root-ca"],
    },
  ],
  "a staged rotation of the CA goes well": [[...running, ca(0, 120, "due"), ca(120, END, "ok")], { 119: [], 140: [] }],
  "the leaf of another CA has expired": [withLeaf(leaf(0, END, "expired", { authority: "other/root" })), { 100: [] }],
  "the Jobs of others fail": [
    [...healthy, ...succeededUntil(0), ...failedJob(60, { namespace: "other" }), ...failedJob(61, { owner: "backup" })],
    { 150: [] },
  ],
  "runs keep failing": [
    [...healthy, ...succeededUntil(1), ...failedJob(120), ...failedJob(180)],
    { 190: [], 200: [FAILING] },
  ],
  "a leaf's Secret is deleted, and every run fails until it is back": [
    [
      ca(0, END, "ok"),
      leaf(0, 30, "ok"),
      leaf(330, END, "ok"),
      ...cronJobWith("successful_time", during(360, END, 360 * 60)),
      ...[60, 120, 180, 240, 300].flatMap((minute) => failedJob(minute)),
    ],
    { 130: [], 140: [FAILING], 200: [FAILING], 359: [FAILING], 361: [] },
  ],
  "the CA has expired, and every run fails": [
    [ca(0, END, "expired"), ...succeededUntil(0), ...failedJob(60), ...failedJob(120)],
    { 1: ["CertificateExpired pki/root-ca"], 140: ["CertificateExpired pki/root-ca", FAILING] },
  ],
  "no run has ever succeeded": [[...healthy, ...succeededUntil(0), ...failedJob(60)], { 140: [FAILING] }],
  "a later run has superseded a failed Job": [
    [...healthy, ...running, ...failedJob(70)],
    { 119: [], 150: [], 390: [] },
  ],
  "the CronJob is no longer scheduled": [
    [...healthy, ...cronJobSeries("pki", "root-rotation", END, 1)],
    { 200: [], 215: [NOT_RUNNING] },
  ],
  "the CronJob has never run": [
    [...healthy, ...cronJobSeries("pki", "root-rotation", END, 0)],
    { 140: [], 155: [NOT_RUNNING] },
  ],
  "the CronJob is suspended": [
    [...healthy, ...cronJobWith("suspend", "1+0x99 0+0x200")],
    { 70: [], 80: [NOT_RUNNING], 101: [] },
  ],
  "the CronJob is gone, though another namespace has one of its name": [
    [...healthy, ...cronJobSeries("other", "root-rotation", END)],
    { 70: [], 80: [NOT_RUNNING] },
  ],
  "no annotation is exported": [running, { 70: [], 80: ["StatusMissing pki"] }],
  "a Secret has no status, for longer than a new one would": [
    withLeaf(leaf(0, END, undefined), leaf(0, END, undefined, { name: "successors", role: "mesh" })),
    { 70: [], 80: ["StatusMissing app/web-tls"] },
  ],
};

/** As scraped from two exporters by a Prometheus that does not honour their labels. */
const relabelled = (all: Series[]) =>
  ["a", "b"].flatMap((pod) =>
    all.map(({ labels, ...rest }) => ({
      ...rest,
      labels: { ...labels, exported_namespace: labels.namespace!, namespace: "pki", pod },
    })),
  );

describe.for([
  { setup: "the label namespace", scrape: (all: Series[]) => all },
  {
    setup: "the label exported_namespace, and no _created series",
    scrape: (all: Series[]) => relabelled(all.filter(({ name }) => !name.endsWith("_created"))),
  },
])("with $setup", ({ scrape }) => {
  test.for(Object.entries(scenarios))("%s", async ([, [series, firing]]) => {
    const expectations = Object.entries(firing).map(([minute, alerts]) => expectFiring(Number(minute), alerts));
    await testRules(rule, scrape(series), expectations);
  });

  test("every query of the dashboard gives the right answer", async () => {
    const series = [...withLeaf(leaf(0, END, "expired", { "last-resort": "0a,0b" })), ...failedJob(70)];
    const row = (namespace: string, secret: string, role: string, status: string): [Labels, number] => {
      const marks = { role, status, not_after: "2030-01-01T00:00:00Z" };
      const labels = Object.entries(marks).map(([key, value]) => [`annotation_certloom_${key}`, value]);
      return [{ namespace, secret, ...Object.fromEntries(labels) }, 1];
    };
    const place = { namespace: "app", secret: "web-tls" };
    const answers: Record<string, [Labels, number][]> = {
      Certificates: [[{}, 2]],
      "Need attention": [[{}, 1]],
      "On last resort": [[{}, 1]],
      "Since the last good run": [[{}, 600]],
      "Failed Jobs kept": [[{}, 1]],
      "Certificates and their status": [
        row("app", "web-tls", "certificate", "expired"),
        row("pki", "root-ca", "ca", "ok"),
      ],
      "Certificates by status": ["ok", "expired"].map((status) => [{ annotation_certloom_status: status }, 1]),
      "Firing alerts": [
        [{ alertname: "CertloomCertificateExpired", severity: "critical", ...place }, 1],
        [{ alertname: "CertloomLastResortUsed", severity: "warning", ...place }, 1],
      ],
    };
    expect(dashboard.panels.map(({ title }: KubeObject) => title)).toEqual(Object.keys(answers));
    const queries = dashboard.panels.flatMap(({ title, targets }: KubeObject) =>
      targets.map(({ expr }: KubeObject) => expectSamples(130, expr, answers[title]!)),
    );
    await testRules(rule, scrape(series), queries);
  });
});

test.for([
  { schedule: "*/15 * * * *", gap: 15 },
  { schedule: "@hourly", gap: 60 },
  { schedule: "@daily", gap: 1440 },
])("on the schedule $schedule, the Jobs' TTL leaves no break in the alert on failures", async ({ schedule, gap }) => {
  const { rule } = declare({ rotation: { schedule } });
  rule.spec.groups[0].rules = rulesOf(rule).filter(({ alert }) => alert === "CertloomRotationFailing");
  // The worst case: one Job fails at once, and the next starts late and fails at its deadline.
  const secondFailure = 1 + gap + 30 + 15;
  const jobs = (ttl: number) => [...failedJob(1, { ttl }), ...failedJob(secondFailure - 15, { ttl, takes: 15 })];
  const firing = 'count(ALERTS{alertname="CertloomRotationFailing", alertstate="firing"})';
  const expectations = [-1, 1].map((offset) => expectSamples(secondFailure + offset, firing, [[{}, 1]]));
  await testRules(rule, jobs(ttlOf(gap)), expectations);
  await expect(testRules(rule, jobs(gap), expectations)).rejects.toThrow("promtool test failed");
});

test("a wrong expectation fails", async () => {
  await expect(testRules(rule, withLeaf(), [expectFiring(10, [EXPIRED])])).rejects.toThrow("promtool test failed");
});

test("every alert fires in some scenario, and links to a runbook that exists", () => {
  const fired = JSON.stringify(Object.values(scenarios).map(([, firing]) => firing));
  const page = fs.readFileSync(path.join(import.meta.dirname, "../../docs/runbooks.md"), "utf8");
  expect(rulesOf(rule)).toHaveLength(9);
  for (const { alert, annotations } of rulesOf(rule)) {
    expect(fired).toContain(`"${alert.replace("Certloom", "")} `);
    expect(page).toContain(`\n## ${alert}\n`);
    expect(annotations.runbook_url).toBe(`node_modules/certloom/docs/runbooks.md#${alert.toLowerCase()}`);
  }
});

test("the waits follow the schedule", async () => {
  const waits = (schedule: string) => rulesOf(declare({ rotation: { schedule } }).rule).map((each) => each.for);
  expect(waits("*/2 * * * *")).toEqual(["17m", "2m", undefined, "2m", "77m", "2m", "17m", "17m", "17m"]);
  expect(waits("@daily")).toEqual(["1455m", "5m", undefined, "5m", "1515m", "5m", "75m", "75m", "1455m"]);
  const [series] = scenarios["the CronJob has never run"]!;
  await testRules(declare({ rotation: { schedule: "@daily" } }).rule, series, [expectFiring(390, [])]);
});

test("a mesh has every alert but the CA's, and nothing is declared without the option", () => {
  const mesh = (monitoring: boolean) =>
    synth((app) => new PeerAuthMesh(new Chart(app, "c", { namespace: "db" }), "etcd", { peers: ["a"], monitoring }));
  const names = (of: KubeObject) => rulesOf(of).map(({ alert }) => alert);
  expect(names(mesh(true).find("PrometheusRule"))).toEqual(names(rule).filter((name) => name !== "CertloomCANearEnd"));
  expect(mesh(true).find("ConfigMap", "etcd-dashboard").metadata.labels.grafana_dashboard).toBe("1");
  expect(mesh(false).yaml).not.toMatch(/PrometheusRule|dashboard/);
});

test("a user's text stays text", async () => {
  const text = 'a"} or vector(1) \\ `x` {{ $value }} ${HOME} $$ [[y]] 例\n';
  const monitoring = {
    alertLabels: { team: text, severity: "page" },
    ruleLabels: { release: "main" },
    dashboardLabels: { board: "yes" },
    runbookUrl: 'https://wiki.example.com/a%20b?page={{.X}}&v=${V}"',
  };
  const hostile = declare({ name: text, monitoring });
  expect(hostile.rule.metadata.labels.release).toBe("main");
  expect(hostile.configMap.metadata.labels).toEqual({ "app.kubernetes.io/managed-by": "certloom", board: "yes" });
  expect(JSON.stringify([hostile.rule, hostile.configMap])).not.toMatch(/\$[^1]/);
  expect(JSON.stringify(hostile.dashboard.panels)).not.toMatch(/\$(?!1|datasource)|\[\[/);
  expect(JSON.stringify([rule, dashboard]), "Helm would expand it").not.toContain("{{");

  const authority = `pki/${text}`;
  const series = [leaf(0, END, "expired", { authority }), leaf(0, END, "expired", { name: "other" })];
  const expected = {
    exp_labels: { namespace: "app", secret: "web-tls", severity: "page", team: text, authority },
    exp_annotations: {
      summary: `A certificate has expired (${authority}).`,
      description: "Clients refuse it. Run the deployment now.",
      runbook_url: "https://wiki.example.com/a%20b?page=%7B%7B.X%7D%7D&v=%24%7BV%7D%22#certloomcertificateexpired",
    },
  };
  await testRules(hostile.rule, series, [
    { alertname: "CertloomCertificateExpired", eval_time: "1m", exp_alerts: [expected] },
    expectSamples(1, hostile.dashboard.panels[0].targets[0].expr, [[{}, 1]]),
  ]);
});

test.for(["namespace", "secret", "authority", "alertname"])("alertLabels may not replace the label %s", (label) => {
  expect(() => declare({ monitoring: { alertLabels: { [label]: "x" } } })).toThrow(/alertLabels.*sets itself/);
});
