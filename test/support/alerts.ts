// Runs the declared rules with promtool, over the series that kube-state-metrics would export.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import YAML from "yaml";
import type { KubeObject } from "./cluster/objects";
import { run } from "./cluster/processes";

export type Labels = Record<string, string>;

/** One value a minute, in promtool's notation. */
export interface Series {
  name: string;
  labels: Labels;
  values: string;
}

/** The annotations that the manual tells users to allow. */
export function documentedAllowList(): string[] {
  const page = fs.readFileSync(path.join(import.meta.dirname, "../../docs/tasks/monitoring.md"), "utf8");
  return /--metric-annotations-allowlist=secrets=\[(.*)\]/.exec(page)![1]!.split(",");
}

/** A series that exists from one minute up to, but not including, another. */
export function during(from: number, until: number, value: number | string = 1): string {
  const samples = typeof value === "number" ? `${value}+0` : value;
  return `${"_ ".repeat(from)}${samples}x${until - from - 1} stale`;
}

export function secretSeries({ metadata }: KubeObject, values: string, allowed = documentedAllowList()): Series {
  const exported = allowed.filter((key) => metadata.annotations?.[key] !== undefined);
  const labels = exported.map((key) => [`annotation_${key.replace(/[^a-zA-Z0-9_]/g, "_")}`, metadata.annotations[key]]);
  return {
    name: "kube_secret_annotations",
    labels: { namespace: metadata.namespace, secret: metadata.name, ...Object.fromEntries(labels) },
    values,
  };
}

const selector = (name: string, labels: Labels) =>
  `${name}{${Object.entries(labels).map(([label, value]) => `${label}=${JSON.stringify(value)}`)}}`;

export function rulesOf(prometheusRule: KubeObject): KubeObject[] {
  return prometheusRule.spec.groups[0].rules;
}

/** Passes when `expr` gives just these label sets and values at that minute. */
export function expectSamples(minute: number, expr: string, samples: [Labels, number][]): object {
  const exp_samples = samples.map(([labels, value]) => ({ labels: selector("", labels), value }));
  return { expr, eval_time: `${minute}m`, exp_samples };
}

/** Passes when just these alerts fire at that minute, each as `<alert> <namespace>[/<secret>]`. */
export function expectFiring(minute: number, alerts: string[]): object {
  const labelsOf = (alert: string): Labels => {
    const [name, namespace = "", secret] = alert.split(/[ /]/);
    return { alertname: `Certloom${name}`, namespace, ...(secret && { secret }) };
  };
  const firing = 'count by (alertname, namespace, secret) (ALERTS{alertstate="firing"})';
  const samples = alerts.map((alert): [Labels, number] => [labelsOf(alert), 1]);
  return expectSamples(minute, firing, samples);
}

/** Rejects with promtool's report if the rules do not pass its check, or an expectation fails. */
export async function testRules(prometheusRule: KubeObject, series: Series[], expectations: object[]): Promise<void> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-rules-"));
  const write = (name: string, content: object) => {
    fs.writeFileSync(
      path.join(dir, name),
      YAML.stringify(content, { lineWidth: 0, defaultStringType: "QUOTE_DOUBLE" }),
    );
    return path.join(dir, name);
  };
  const input_series = series.map(({ name, labels, values }) => ({ series: selector(name, labels), values }));
  const tests = [
    {
      interval: "1m",
      input_series,
      promql_expr_test: expectations.filter((each) => "expr" in each),
      alert_rule_test: expectations.filter((each) => "alertname" in each),
    },
  ];
  try {
    const rules = write("rules.yaml", prometheusRule.spec);
    const unitTests = write("tests.yaml", { rule_files: [rules], evaluation_interval: "1m", tests });
    for (const args of [
      ["check", "rules", "--lint-fatal", rules],
      ["test", "rules", unitTests],
    ]) {
      const { exitCode, stdout, stderr } = await run("promtool", args, { allowFailure: true });
      if (exitCode !== 0) throw new Error(`promtool ${args[0]} failed:\n${stdout}${stderr}`);
    }
  } finally {
    fs.rmSync(dir, { recursive: true });
  }
}

/** A CronJob made at minute 0 that runs every hour, and succeeds at once, until `lastHour`. */
export function cronJobSeries(namespace: string, cronjob: string, end: number, lastHour = Infinity): Series[] {
  const hourly = Array.from({ length: end }, (_, minute) => Math.min(Math.floor(minute / 60), lastHour) * 3600);
  const runs = hourly.map((time) => time || "_").join(" ");
  const values = {
    created: during(0, end, 0),
    next_schedule_time: hourly.map((time) => time + 3600).join(" "),
    spec_suspend: during(0, end, 0),
    status_last_schedule_time: runs,
    status_last_successful_time: runs,
  };
  return Object.entries(values).map(([name, values]) => ({
    name: `kube_cronjob_${name}`,
    labels: { namespace, cronjob },
    values,
  }));
}
