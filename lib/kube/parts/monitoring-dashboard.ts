// The Grafana dashboard of one CA or mesh.
import { SECOND } from "../../formats/duration";
import type { MonitoringOptions } from "../../options/authority";
import { objectName, shortHash } from "../../options/naming";
import type { Authority } from "../agent-config";
import { runbooksAt } from "./monitoring-alerts";
import {
  authorityId,
  cronJob,
  failedJobs,
  labelOf,
  nextRunWithin,
  perSecret,
  quoted,
  secrets,
} from "./monitoring-queries";

const DATASOURCE = { type: "prometheus", uid: "$datasource" };
const GRID_WIDTH = 24;

interface Panel {
  readonly type: string;
  readonly title: string;
  readonly expr: string;
  readonly [setting: string]: unknown;
}

/** A number that turns red at `alarming`. */
function stat(title: string, expr: string, alarming: number | undefined, defaults: object = { noValue: "0" }): Panel {
  const steps = [{ color: "green", value: null }, ...(alarming ? [{ color: "red", value: alarming }] : [])];
  return {
    type: "stat",
    title,
    expr,
    fieldConfig: { defaults: { ...defaults, thresholds: { mode: "absolute", steps } }, overrides: [] },
  };
}

/** `columns` gives the heading of each label to show. */
function table(title: string, expr: string, columns: Record<string, string>): Panel {
  const options = {
    excludeByName: { Time: true, Value: true },
    indexByName: Object.fromEntries(Object.keys(columns).map((label, index) => [label, index])),
    renameByName: columns,
  };
  return { type: "table", title, expr, transformations: [{ id: "organize", options }] };
}

function rows(authority: Authority): Panel[][] {
  const watched = secrets(authority, { status: '!=""' });
  const count = (query: string): string => `count(${perSecret(query)})`;
  const sinceSuccess = `time() - ${cronJob(authority, "status_last_successful_time")}`;
  const firing = `ALERTS{alertstate="firing", authority=${quoted(authorityId(authority))}}`;
  const place = { namespace: "Namespace", secret: "Secret" };
  return [
    [
      stat("Certificates", count(watched), undefined, { noValue: "not exported" }),
      stat("Need attention", count(secrets(authority, { status: '!~"ok|"' })), 1),
      stat("On last resort", count(secrets(authority, { lastResort: '!=""' })), 1),
      stat("Since the last good run", sinceSuccess, nextRunWithin(authority) / SECOND, { unit: "s", noValue: "never" }),
      stat("Failed Jobs kept", `count(max by (cluster, job_name) (${failedJobs(authority)}))`, undefined),
    ],
    [
      table("Certificates and their status", perSecret(watched, "role", "status", "notAfter"), {
        ...place,
        [labelOf("role")]: "Role",
        [labelOf("status")]: "Status",
        [labelOf("notAfter")]: "Expires",
      }),
    ],
    [
      {
        type: "timeseries",
        title: "Certificates by status",
        expr: `count by (${labelOf("status")}) (${perSecret(watched, "status")})`,
      },
      table("Firing alerts", `max by (alertname, severity, namespace, secret) (${firing})`, {
        alertname: "Alert",
        severity: "Severity",
        ...place,
      }),
    ],
  ];
}

export function dashboardJson(authority: Authority, options: MonitoringOptions): string {
  const height = 7;
  const panels = rows(authority).flatMap((row, line) =>
    row.map(({ expr, ...panel }, column) => {
      const edge = (index: number): number => Math.round((index * GRID_WIDTH) / row.length);
      const query = { expr, instant: panel.type !== "timeseries", legendFormat: "__auto" };
      return {
        ...panel,
        datasource: DATASOURCE,
        gridPos: { x: edge(column), y: line * height, w: edge(column + 1) - edge(column), h: height },
        targets: [{ refId: "A", ...query, format: panel.type === "table" ? "table" : "time_series" }],
      };
    }),
  );
  const dashboard = {
    uid: `certloom-${shortHash(authorityId(authority), 16)}`,
    title: `certloom: ${authority.namespace}/${objectName(authority.name)}`,
    tags: ["certloom"],
    schemaVersion: 39,
    time: { from: "now-7d", to: "now" },
    links: [{ type: "link", title: "Runbooks", url: runbooksAt(options), targetBlank: true }],
    templating: { list: [{ type: "datasource", name: "datasource", label: "Data source", query: "prometheus" }] },
    panels: panels.map((panel, index) => ({ id: index + 1, ...panel })),
  };
  // No tool that substitutes variables in manifests may take Grafana's for its own.
  return JSON.stringify(dashboard).replaceAll("$", "\\u0024");
}
