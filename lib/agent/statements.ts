// Reads statements. Anyone may have written the ConfigMap: only a hash in one of the agent's pod specs vouches for it.
import { about, CertloomError } from "../errors";
import { type AgentConfig, CONFIG_VARIABLE } from "../kube/agent-config";
import { injectOptionFor, valueAt } from "../kube/injection";
import { agentName, type Named } from "../kube/names";
import { refOf, refTo } from "../kube/objects";
import { hashOfStatement, JOBS_KEY, parseStatement, type Statement, STATEMENT_KEY } from "../kube/statement";
import { DNS_SUBDOMAIN } from "../options/naming";
import type { LiveObject } from "./client/api";
import { coalesced } from "./concurrency";
import { findJob } from "./jobs";
import { Run, StateChangedError } from "./run";

export interface LiveStatement extends Statement {
  readonly name: string;
  readonly hash: string;
  /** As the ConfigMap lists them. Nothing vouches for this. */
  readonly jobs: readonly string[];
  /** Throws once the ConfigMap holds another statement, so that a slow pass undoes no newer work. */
  requireCurrent(): Promise<void>;
}

/** Undefined where the ConfigMap holds no statement. */
export function statementIn(run: Run, configMap: LiveObject | undefined): LiveStatement | undefined {
  const text = configMap?.data?.[STATEMENT_KEY];
  if (!configMap || text === undefined) return undefined;
  const ref = refOf(configMap);
  const jobs = configMap.data?.[JOBS_KEY]?.split("\n").filter(Boolean) ?? [];
  const statement = readingRegistration(ref.name, () => {
    const parsed = parseStatement(text);
    for (const { namespace, secretName, targets = [] } of parsed.certificates) {
      requireNames([namespace, secretName, ...targets.map(({ name }) => name)]);
      if (!targets.every(({ kind }) => injectOptionFor(kind))) throw new TypeError();
    }
    requireNames(jobs);
    return parsed;
  });
  const requireCurrent = coalesced(async () => {
    if ((await run.api.find(ref))?.data?.[STATEMENT_KEY] !== text) throw new StateChangedError();
  });
  return { ...statement, name: ref.name, hash: hashOfStatement(text), jobs, requireCurrent };
}

export function requireNames(names: readonly unknown[]): void {
  if (!names.every((name) => typeof name === "string" && DNS_SUBDOMAIN.test(name))) throw new TypeError();
}

/** Whatever is wrong with it, the fix is the same. */
export function readingRegistration<T>(name: string, read: () => T): T {
  try {
    return about(`the ConfigMap ${name}`, read);
  } catch (error) {
    if (CertloomError.is(error)) throw error;
    throw new CertloomError("MALFORMED_INPUT", `the registration ${name} is damaged. Deploy again, or delete it.`);
  }
}

export async function findStatement(run: Run, { namespace }: Named, name: string): Promise<LiveStatement | undefined> {
  return statementIn(run, await run.api.find(refTo("ConfigMap", namespace, name)));
}

export function findCronJob(run: Run, authority: Named): Promise<LiveObject | undefined> {
  return run.api.find(refTo("CronJob", authority.namespace, agentName(authority)));
}

/** The config in the pod template of a Job or CronJob, if that pod would run as this agent. */
export function configIn<Config = AgentConfig>(workload: LiveObject | undefined, authority: Named): Partial<Config> {
  const job = valueAt(workload, ["spec", "jobTemplate"]) ?? workload;
  const pod = valueAt(job, ["spec", "template", "spec"]);
  if (valueAt(pod, ["serviceAccountName"]) !== agentName(authority)) return {};
  const variables = (valueAt(pod, ["containers", 0, "env"]) ?? []) as { name: string; value?: string }[];
  return JSON.parse(variables.find(({ name }) => name === CONFIG_VARIABLE)?.value ?? "{}") as Partial<Config>;
}

export function vouchesFor(workload: LiveObject | undefined, authority: Named, { name, hash }: LiveStatement): boolean {
  const { statement } = configIn(workload, authority);
  return statement?.name === name && statement.hash === hash;
}

export async function hasVouchingJob(run: Run, authority: Named, statement: LiveStatement): Promise<boolean> {
  for (const name of statement.jobs) {
    if (vouchesFor(await findJob(run, authority, name), authority, statement)) return true;
  }
  return false;
}

export function unvouched(name: string): CertloomError {
  const message = `the ConfigMap ${name} is missing, or does not match the hash in the agent's pod spec. Apply all of the output, unchanged.`;
  return new CertloomError("TARGET_NOT_FOUND", message);
}
