// The alerts of one CA or mesh. docs/runbooks.md has a section for each.
import { HOUR, MINUTE } from "../../formats/duration";
import type { MonitoringOptions } from "../../options/authority";
import { type Authority, isMesh } from "../agent-config";
import { rotationOf } from "../agent-pod";
import { agentName } from "../names";
import {
  authorityId,
  lastRunFailed,
  type Mark,
  nextRunWithin,
  notScheduled,
  perSecret,
  promDuration,
  quoted,
  RUN_TIME,
  secrets,
  unlessJustRenewed,
} from "./monitoring-queries";

const PACKAGED_RUNBOOKS = "node_modules/certloom/docs/runbooks.md";

interface Alert {
  readonly name: string;
  readonly severity: "warning" | "critical";
  readonly expr: string;
  /** How long the condition must hold. */
  readonly wait: number;
  readonly summary: string;
  readonly advice: string;
  readonly labels?: Readonly<Record<string, string>>;
}

function certificateAlerts(authority: Authority): Alert[] {
  const nextRun = nextRunWithin(authority);
  const briefly = Math.min(rotationOf(authority).gap, 5 * MINUTE);
  const inState = (conditions: Partial<Record<Mark, string>>): string =>
    perSecret(unlessJustRenewed(authority, secrets(authority, conditions)));
  const caNearEnd: Alert = {
    name: "CertloomCANearEnd",
    severity: "warning",
    expr: inState({ role: '="ca"', status: '=~"due|overdue|expiring"' }),
    // A staged rotation that goes well is due until its second stage.
    wait: nextRun + authority.propagation,
    summary: "The CA is inside its renewal window",
    advice: "Run the deployment again to rotate it, or supply a new CA in from.",
  };
  return [
    {
      name: "CertloomRenewalOverdue",
      severity: "warning",
      // With "expiring", the wait does not start again when a third of the window is shorter than it.
      expr: inState({ role: '!="ca"', status: '=~"overdue|expiring"' }),
      wait: nextRun,
      summary: "A certificate is overdue for renewal",
      advice: "A third of its renewal window has passed. Run the deployment again.",
    },
    {
      name: "CertloomCertificateExpiringSoon",
      severity: "critical",
      expr: inState({ role: '!="ca"', status: '="expiring"' }),
      wait: briefly,
      summary: "A certificate expires soon",
      advice: "It is in the last third of its renewal window, and nothing has renewed it. Run the deployment now.",
    },
    {
      name: "CertloomCertificateExpired",
      severity: "critical",
      expr: inState({ status: '="expired"' }),
      wait: 0,
      summary: "A certificate has expired",
      advice: "Clients refuse it. Run the deployment now.",
    },
    {
      name: "CertloomCertificateDamaged",
      severity: "critical",
      expr: perSecret(secrets(authority, { status: '="invalid"' })),
      wait: briefly,
      summary: "A Secret holds no usable certificate",
      advice: "It is unreadable, or its key is not its own. Apply the deployment again; with Pulumi, use --refresh.",
    },
    ...(isMesh(authority) || authority.remote ? [] : [caNearEnd]),
    {
      name: "CertloomLastResortUsed",
      severity: "warning",
      expr: perSecret(secrets(authority, { lastResort: '!=""' })),
      wait: briefly,
      summary: "The agent renewed a certificate as a last resort",
      advice: "No deployment ran in time. Run it, and repair whatever should have.",
    },
  ];
}

function agentAlerts(authority: Authority): Alert[] {
  const labels = { namespace: authority.namespace, cronjob: agentName(authority) };
  // The next run may put it right, but a sparse schedule has too few runs to wait for one.
  const wait = Math.min(rotationOf(authority).gap, HOUR) + RUN_TIME;
  const unmarked = perSecret(secrets(authority, { role: '=~"ca|certificate|peer"', status: '=""' }));
  const unseen = `absent(max(${secrets(authority, { role: '!=""' })}))`;
  return [
    {
      name: "CertloomRotationFailing",
      severity: "warning",
      expr: lastRunFailed(authority),
      wait,
      summary: "The rotation CronJob is failing",
      advice: "A Secret may be missing, or certificates may go unrenewed. Read the log of its last Job.",
      labels,
    },
    {
      name: "CertloomRotationNotRunning",
      severity: "critical",
      expr: notScheduled(authority),
      wait,
      summary: "The rotation CronJob is not running",
      advice: "It is late, suspended or gone. Nothing watches the certificates, and the other alerts are blind.",
      labels,
    },
    {
      name: "CertloomStatusMissing",
      severity: "warning",
      expr: `${unmarked} or label_replace(${unseen}, "namespace", ${quoted(authority.namespace)}, "", "")`,
      wait: nextRunWithin(authority),
      summary: "Prometheus does not see a certificate's status",
      advice: "Its alerts cannot fire. Add the certloom annotations to the allow-list of kube-state-metrics.",
    },
  ];
}

/** Prometheus expands every label and annotation of a rule as a Go template, and Flux expands `${...}` before it. */
function asText(values: Readonly<Record<string, string>>): Record<string, string> {
  const literal = (text: string): string => (/\{\{|\$/.test(text) ? `{{ ${quoted(text)} }}` : text);
  return Object.fromEntries(Object.entries(values).map(([name, text]) => [name, literal(text)]));
}

/** What a template, Grafana or a chat message would act on is percent-encoded. */
export function runbooksAt({ runbookUrl = PACKAGED_RUNBOOKS }: MonitoringOptions): string {
  return runbookUrl.replace(/[${}<>"`|\\]|\[\[/g, encodeURIComponent);
}

/** The texts use no template, so that the rules also survive being rendered as part of a Helm chart. */
export function alertRules(authority: Authority, options: MonitoringOptions): object[] {
  const id = authorityId(authority);
  return [...certificateAlerts(authority), ...agentAlerts(authority)].map((alert) => ({
    alert: alert.name,
    expr: alert.expr,
    ...(alert.wait > 0 && { for: promDuration(alert.wait) }),
    labels: asText({ severity: alert.severity, ...options.alertLabels, authority: id, ...alert.labels }),
    annotations: asText({
      summary: `${alert.summary} (${id}).`,
      description: alert.advice,
      runbook_url: `${runbooksAt(options)}#${alert.name.toLowerCase()}`,
    }),
  }));
}
