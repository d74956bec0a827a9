// Carries out what the pod's spec asks for.
import { CertloomError } from "../errors";
import { type AgentConfig, type Authority, isMesh, type Task } from "../kube/agent-config";
import { meshContents } from "../kube/contents";
import { targetsOf } from "../kube/injection";
import { successorsName } from "../kube/names";
import { describeRef, type ObjectRef, refTo } from "../kube/objects";
import { meshStateIn } from "../kube/stored-state";
import type { LiveObject } from "./client/api";
import { type Attempt, leafChecksum, policyOf, restartAll, updateConsumers } from "./consumers";
import { issueLeaf, reconcileCa } from "./issue/ca";
import { deleteIfSuperseded } from "./issue/jobs";
import { reconcileMesh } from "./issue/mesh";
import { readRecords } from "./issue/records";
import { secretRef } from "./registrations";
import type { Run } from "./run";
import { watchCa } from "./watch/ca";
import { watchMesh } from "./watch/mesh";

/** `job` is the Job's name, and `patience` how long it waits for what is deployed with it. */
export function perform(run: Run, { authority, task }: AgentConfig, job: string, waitTimeout: number): Promise<void> {
  if (task.kind === "follow") return runConsumerJob(run, authority, task, waitTimeout);
  const reconcile = (asJob?: string): Promise<void> =>
    isMesh(authority) ? reconcileMesh(run, authority, asJob) : reconcileCa(run, authority, asJob);
  if (task.kind === "issue") {
    const { certificate } = task;
    return run.waitingForObjects(waitTimeout, async () => {
      if (certificate && !isMesh(authority)) return issueLeaf(run, authority, certificate, job);
      const { records } = await readRecords(run, authority);
      if (!(await deleteIfSuperseded(run, authority, job, records.job))) await reconcile(job);
    });
  }
  if (authority.issuance === "cluster") return run.retryingPass(reconcile);
  return isMesh(authority) ? watchMesh(run, authority) : watchCa(run, authority);
}

async function runConsumerJob(
  run: Run,
  authority: Authority,
  task: Extract<Task, { kind: "follow" }>,
  waitTimeout: number,
): Promise<void> {
  const attempt: Attempt = (subject, work) => run.isolated(subject, () => run.waitingForObjects(waitTimeout, work));
  const awaitSecret = <T>(
    ref: ObjectRef,
    read: (secret: LiveObject) => (T & { checksum: string }) | undefined,
  ): Promise<T & { checksum: string }> => {
    // After a last resort the expected contents never come, and what is there is then followed instead.
    const expectUntil = performance.now() + waitTimeout / 4;
    return run.waitingForObjects(waitTimeout, async () => {
      const secret = await run.api.find(ref);
      const found = secret && read(secret);
      if (found && (found.checksum === (task.checksum ?? found.checksum) || performance.now() > expectUntil)) {
        return found;
      }
      throw new CertloomError(
        "TARGET_NOT_FOUND",
        `${describeRef(ref)} does not have its certificate yet. Apply all of the output.`,
      );
    });
  };

  if (isMesh(authority)) {
    const { checksum } = await awaitSecret(
      refTo("Secret", authority.namespace, successorsName(authority)),
      (secret) => {
        const state = meshStateIn(secret);
        return state && meshContents(authority, state).facts;
      },
    );
    await restartAll(run, authority, authority.restart, checksum, false, attempt);
  } else if (task.secret) {
    const { secret, policy } = await awaitSecret(secretRef(task.secret), (live) => {
      const known = policyOf(live);
      return known && { secret: live, policy: known, checksum: leafChecksum(live) };
    });
    await updateConsumers(run, secret, policy, targetsOf(task.inject ?? {}), false, attempt);
  }
}
