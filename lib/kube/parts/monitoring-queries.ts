// PromQL over the series of kube-state-metrics, for the alerts and the dashboard of one CA or mesh.
import { HOUR, MINUTE, SECOND } from "../../formats/duration";
import type { Authority } from "../agent-config";
import { rotationOf } from "../agent-pod";
import { agentName } from "../names";
import { ANNOTATION } from "../objects";

/** How long after its scheduled time a run may still be going: the deadline of its Job. */
export const RUN_TIME = 15 * MINUTE;

/** A Prometheus that does not honour the exporter's labels puts the object's namespace into `exported_namespace`. */
const ONE_SECRET = "cluster, namespace, exported_namespace, secret";

export type Mark = "authority" | "role" | "status" | "lastResort" | "notAfter";

/** The label under which kube-state-metrics exports one of our annotations. */
export function labelOf(mark: Mark): string {
  return `annotation_${ANNOTATION[mark].replace(/\W/g, "_")}`;
}

/** A string literal of PromQL or of a Go template, without the characters that Flux, Helm or Grafana act on. */
export function quoted(text: string): string {
  const literal = JSON.stringify(text.replace(/\p{Cs}/gu, "\ufffd"));
  return literal.replace(/[${}[\ufffd]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function promDuration(span: number): string {
  return `${Math.ceil(span / MINUTE)}m`;
}

/** Within this time the agent has looked at every Secret again. */
export function nextRunWithin(authority: Authority): number {
  return rotationOf(authority).gap + RUN_TIME;
}

/**
 * The `ttlSecondsAfterFinished` of the CronJob's Jobs. The alert on failures reads failed Jobs, so each must stay until
 * the next has ended, with time to spare for a late start.
 */
export function finishedJobTtlSeconds(authority: Authority): number {
  return Math.ceil((nextRunWithin(authority) + HOUR) / SECOND);
}

export function authorityId({ namespace, name }: Authority): string {
  return `${namespace}/${name}`;
}

/** The Secrets in this agent's care, in every namespace. `conditions` are matchers without their label, as `="ok"`. */
export function secrets(authority: Authority, conditions: Partial<Record<Mark, string>> = {}): string {
  const all = { authority: `=${quoted(authorityId(authority))}`, ...conditions };
  const matchers = Object.entries(all).map(([mark, condition]) => labelOf(mark as Mark) + condition);
  return `kube_secret_annotations{${matchers.join(", ")}}`;
}

/** One series for each Secret, under its own namespace, however many exporters report it. */
export function perSecret(query: string, ...kept: Mark[]): string {
  const labels = ["cluster", "namespace", "secret", ...kept.map(labelOf)].join(", ");
  return `max by (${labels}) (label_replace(${query}, "namespace", "$1", "exported_namespace", "(.+)"))`;
}

/**
 * A deployment that renews a certificate changes its `not-after`, but leaves the old status until the agent's next run.
 * So a status counts only for a certificate that was there a run ago, or for a Secret without a history.
 */
export function unlessJustRenewed(authority: Authority, query: string): string {
  const span = promDuration(nextRunWithin(authority));
  const earlier = `last_over_time(${secrets(authority)}[${span}] offset ${span})`;
  const sameCertificate = `${ONE_SECRET}, ${labelOf("notAfter")}`;
  return `(${query} and on (${sameCertificate}) ${earlier}) or (${query} unless on (${ONE_SECRET}) ${earlier})`;
}

function inOwnNamespace({ namespace }: Authority, metric: string, ...matchers: string[]): string {
  const select = (...place: string[]): string => `${metric}{${[...place, ...matchers].join(", ")}}`;
  const name = quoted(namespace);
  return `(${select(`namespace=${name}`, 'exported_namespace=""')} or ${select(`exported_namespace=${name}`)})`;
}

/** A `kube_cronjob_` series of the agent's CronJob. */
export function cronJob(authority: Authority, metric: string): string {
  const series = inOwnNamespace(authority, `kube_cronjob_${metric}`, `cronjob=${quoted(agentName(authority))}`);
  return `max by (cluster) ${series}`;
}

/** When the CronJob's failed Jobs started, by `job_name`. */
export function failedJobs(authority: Authority): string {
  const jobs = (metric: string, ...matchers: string[]): string => inOwnNamespace(authority, metric, ...matchers);
  const owned = jobs("kube_job_owner", 'owner_kind="CronJob"', `owner_name=${quoted(agentName(authority))}`);
  const failed = `${jobs("kube_job_failed", 'condition="true"')} == 1`;
  return [jobs("kube_job_status_start_time"), owned, failed].join(" and on (cluster, job_name) ");
}

/** Kubernetes keeps failed Jobs after later ones have succeeded, so only a failure since the last success counts. */
export function lastRunFailed(authority: Authority): string {
  const lastFailure = `max by (cluster) (${failedJobs(authority)})`;
  return `${lastFailure} unless (${lastFailure} <= ${cronJob(authority, "status_last_successful_time")})`;
}

/** The CronJob has missed a run, or has never had one, is suspended, or is gone. */
export function notScheduled(authority: Authority): string {
  const series = (metric: string): string => cronJob(authority, metric);
  // kube-prometheus and OpenShift drop every `_created` series. Until its first run, a CronJob's next time stands still.
  const beforeFirstRun = `${series("next_schedule_time")} - ${rotationOf(authority).gap / SECOND}`;
  const lastRun = `(${series("status_last_schedule_time")} or ${series("created")} or ${beforeFirstRun})`;
  const isLate = `time() - ${lastRun} > ${nextRunWithin(authority) / SECOND}`;
  return `${isLate} or ${series("spec_suspend")} == 1 or absent(${series("spec_suspend")})`;
}
