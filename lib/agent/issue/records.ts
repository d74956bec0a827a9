// The agent's own record of what Jobs have asked for, in a Secret, where a writer of ConfigMaps cannot reach it.
import type { Authority, SecretRef } from "../../kube/agent-config";
import { agentName, recordsName } from "../../kube/names";
import { ANNOTATION, kindOf, refTo } from "../../kube/objects";
import { secretBody } from "../../kube/parts/secrets";
import { decodeState, encodeState, STATE_KEY } from "../../kube/stored-state";
import type { CertificateSpec } from "../../options/certificate";
import type { CaState } from "../../plan/state";
import type { LiveObject } from "../client/api";
import type { Registered } from "../registrations";
import type { Run } from "../run";
import { deleteJob, specOfJob } from "./jobs";
import { ownersFor, store } from "./store";

export interface IssueRequest {
  readonly job: string;
  readonly spec: CertificateSpec;
}

export interface Records {
  /** The Job that last ran for the CA or mesh itself. */
  readonly job?: string;
  /** The CA without its keys, so that its roots stay trusted if its Secret is lost. */
  readonly ca?: CaState;
  /** By `<namespace>/<name>` of the leaf's Secret. */
  readonly orders: Readonly<Record<string, IssueRequest>>;
}

export const requestKey = ({ namespace, name }: SecretRef): string => `${namespace}/${name}`;

export async function readRecords(run: Run, authority: Authority): Promise<{ records: Records; live?: LiveObject }> {
  const live = await run.api.find(refTo("Secret", authority.namespace, recordsName(authority)));
  return { live, records: decodeState<Records>(live, STATE_KEY, ({ orders }) => orders) ?? { orders: {} } };
}

/** Stores the changed records. A Job that a newer one replaces is deleted first, so that it runs if it is applied again. */
export function updateRecords(
  run: Run,
  authority: Authority,
  change: (records: Records) => Records,
  beforeWrite?: () => Promise<void>,
): Promise<void> {
  return run.retryingConflicts(async () => {
    const { live, records } = await readRecords(run, authority);
    const next = change(records);
    const jobsIn = ({ job, orders }: Records): string[] => [
      ...(job ? [job] : []),
      ...Object.values(orders).map((request) => request.job),
    ];
    const current = new Set(jobsIn(next));
    for (const job of jobsIn(records)) if (!current.has(job)) await deleteJob(run, authority, job);

    const body = secretBody(authority, recordsName(authority), "ca", undefined);
    const { [ANNOTATION.role]: _role, ...annotations } = body.metadata.annotations ?? {};
    const wanted = {
      ...kindOf("Secret"),
      ...body,
      metadata: { ...body.metadata, annotations },
      data: { [STATE_KEY]: encodeState(next) },
    };
    await store(run, wanted, live, { owners: ownersFor(authority, agentName(authority)), beforeWrite });
  });
}

/** What to issue into a registered Secret. A registration can only point at a Job, whose pod spec is then read. */
export async function requestFor(
  run: Run,
  authority: Authority,
  records: Records,
  { secret, jobs }: Registered,
): Promise<IssueRequest | undefined> {
  const recorded = records.orders[requestKey(secret)];
  if (recorded && jobs.includes(recorded.job)) return recorded;
  for (const job of jobs) {
    const spec = await specOfJob(run, authority, job);
    if (spec?.namespace === secret.namespace && spec.secretName === secret.name) return { job, spec };
  }
  return recorded;
}
