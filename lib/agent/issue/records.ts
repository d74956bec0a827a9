// What the agent remembers beside the CA, in a Secret, where a writer of ConfigMaps cannot reach it.
import { isDeepStrictEqual } from "node:util";
import { CertloomError } from "../../errors";
import { canonicalJson } from "../../formats/json";
import type { Authority, SecretRef } from "../../kube/agent-config";
import { agentName, recordsName, scriptName } from "../../kube/names";
import { ANNOTATION, kindOf, refOf, refTo, secretText, toBase64 } from "../../kube/objects";
import { secretBody } from "../../kube/parts/secrets";
import { STATE_KEY } from "../../kube/stored-state";
import type { CertificateSpec } from "../../options/certificate";
import type { CaState } from "../../plan/state";
import type { LiveObject } from "../client/api";
import { mapConcurrently } from "../concurrency";
import { deleteJob } from "../jobs";
import type { Pass } from "../pass";
import { Run } from "../run";
import type { LiveStatement } from "../statements";
import { ownersFor, store } from "./store";

/** An agent of 0.1.0 that is still running stops at this version, and so undoes nothing. */
const VERSION = 2;

/** What a Job of 0.1.0 asked for. */
export interface IssueRequest {
  readonly job: string;
  readonly spec: CertificateSpec;
}

export interface Records {
  /** By the name of its ConfigMap: the last statement that a pod's spec vouched for, and its Jobs. */
  readonly statements: Readonly<Record<string, { readonly hash: string; readonly jobs: readonly string[] }>>;
  /** The CA without its keys, so that its roots stay trusted if its Secret is lost. */
  readonly ca?: CaState;
  /** By `<namespace>/<name>` of the Secret, for certificates that 0.1.0 still declares. */
  readonly orders: Readonly<Record<string, IssueRequest>>;
  /** The Secrets that the CA has issued into. Roots that one of them shows later are not taken over. */
  readonly issued: Readonly<Record<string, true>>;
}

export function keyOf(secret: SecretRef): string {
  return `${secret.namespace}/${secret.name}`;
}

export async function readRecords(run: Run, authority: Authority): Promise<{ records: Records; live?: LiveObject }> {
  const live = await run.api.find(refTo("Secret", authority.namespace, recordsName(authority)));
  const stored = parse(secretText(live, STATE_KEY));
  if (stored.version > VERSION) {
    throw new CertloomError(
      "STATE_TOO_NEW",
      `the Secret ${recordsName(authority)} was written by a newer certloom. Upgrade this one.`,
    );
  }
  // Version 1 has the one Job of the CA or mesh in place of the statements.
  const {
    job,
    ca,
    orders = {},
    issued = Object.fromEntries(Object.keys(orders).map((key) => [key, true as const])),
    statements = job ? { [scriptName(authority)]: { hash: "", jobs: [job] } } : {},
  } = stored.state ?? {};
  return { live, records: { statements, ca, orders, issued } };
}

function parse(text: string): { version: number; state?: Partial<Records> & { job?: string } } {
  try {
    return { version: VERSION, ...(JSON.parse(text) as object) };
  } catch {
    return { version: VERSION };
  }
}

/**
 * Changes the records from `before`, as this pass read them, to `after`. What another agent has recorded since is
 * newer, and stays. A Job that is replaced is deleted first, so that it runs if it is applied again.
 */
export function updateRecords(
  { run, authority }: Pass,
  before: Records,
  after: Records,
  beforeWrite?: () => Promise<void>,
): Promise<void> {
  return run.retryingConflicts(async () => {
    const { live, records: latest } = await readRecords(run, authority);
    const next = {
      ca: after.ca,
      statements: merge(before.statements, after.statements, latest.statements),
      orders: merge(before.orders, after.orders, latest.orders),
      issued: merge(before.issued, after.issued, latest.issued),
    };
    const body = secretBody(authority, recordsName(authority), "ca", undefined);
    const { [ANNOTATION.role]: _role, ...annotations } = body.metadata.annotations ?? {};
    const wanted = {
      ...kindOf("Secret"),
      ...body,
      metadata: { ...body.metadata, annotations },
      data: { [STATE_KEY]: toBase64(canonicalJson({ version: VERSION, state: next })) },
    };
    const current = new Set(jobsIn(next));
    const replaced = jobsIn(latest).filter((job) => !current.has(job));
    if (replaced.length > 0) await run.beforeStore?.(refOf(wanted));
    await mapConcurrently(replaced, (job) => deleteJob(run, authority, job));
    await store(run, wanted, live, { owners: ownersFor(authority, agentName(authority)), beforeWrite });
  });
}

function jobsIn({ statements, orders }: Records): string[] {
  return [...Object.values(statements).flatMap(({ jobs }) => jobs), ...Object.values(orders).map(({ job }) => job)];
}

type Table<T> = Readonly<Record<string, T>>;

function merge<T>(before: Table<T>, after: Table<T>, latest: Table<T>): Table<T> {
  const entries = Object.keys({ ...after, ...latest }).flatMap((key) => {
    const value = isDeepStrictEqual(before[key], latest[key]) ? after[key] : latest[key];
    return value === undefined ? [] : [[key, value] as const];
  });
  return Object.fromEntries(entries);
}

export function recordOf({ hash, jobs }: LiveStatement): Records["statements"][string] {
  return { hash, jobs };
}
