// One pass over what is wanted. A Job and the CronJob make the same pass: they differ only in which failures are theirs.
import { CertloomError } from "../errors";
import type { AgentConfig, Authority } from "../kube/agent-config";
import { type Named, scriptName } from "../kube/names";
import { describeRef, type ObjectRef } from "../kube/objects";
import type { Attempt } from "./consumers";
import { deleteFailedJobs, deleteJob } from "./jobs";
import { isAbsence, Run } from "./run";
import { findCronJob, findStatement, hasVouchingJob, type LiveStatement, unvouched, vouchesFor } from "./statements";

export type Reconcile<Spec extends Authority> = (pass: Pass<Spec>) => Promise<void>;

export class Pass<Spec extends Authority = Authority> {
  readonly authority: Spec;
  /** For what is not this pod's own statement. A Job logs those failures, and the CronJob fails on them. */
  readonly others: Run;
  /** Every statement that the pass has read. */
  readonly statements: LiveStatement[];

  constructor(
    readonly run: Run,
    /** The statement of the CA or mesh itself. */
    readonly primary: LiveStatement,
    /** The one that this pod's spec names. */
    readonly own: LiveStatement,
    readonly job: AgentConfig["job"],
    /** How long a Job waits for what is deployed with it. */
    readonly waitTimeout: number,
  ) {
    this.authority = primary.authority as Spec;
    this.others = job ? run.nonFatal() : run;
    this.statements = [primary];
    run.beforeStore = primary.requireCurrent;
  }

  /** The run that answers for what these statements ask. */
  runFor(statements: readonly LiveStatement[]): Run {
    return statements.includes(this.own) ? this.run : this.others;
  }

  /** A Job waits only for `awaited`. Anything else that is absent may be deployed after it, even waiting for it. */
  attemptFor(run: Run, awaited: readonly ObjectRef[] = []): Attempt {
    const subjects = new Set(awaited.map(describeRef));
    return (subject, work) =>
      run.isolated(subject, () =>
        work().catch((error: unknown) => {
          // Only a new commit can end a declared bundle, and a sync that waits for this Job would take none.
          const needsCommit = CertloomError.is(error) && error.code === "ISSUANCE_CHANGED";
          const mayComeLater = isAbsence(error) && !subjects.has(subject);
          if (!this.job || !(mayComeLater || needsCommit)) throw error;
          this.others.fail(error, subject);
        }),
      );
  }
}

/** Carries out what the pod's spec asks for. */
export async function perform<Spec extends Authority>(
  run: Run,
  config: AgentConfig,
  waitTimeout: number,
  reconcile: Reconcile<Spec>,
): Promise<void> {
  const { authority, job } = config;
  const attempt = async (attemptRun: Run): Promise<void> => {
    const own = await readOwnStatement(attemptRun, config);
    if (!own) return;
    const primary = own.authority ? own : await readPrimaryStatement(attemptRun, authority);
    const pass = new Pass<Spec>(attemptRun, primary, own, job, waitTimeout);
    await reconcile(pass);
    if (job || attemptRun.failures.length > 0) return;
    await deleteFailedJobs(
      run,
      authority,
      pass.statements.flatMap(({ jobs }) => jobs),
    );
  };
  await (job ? run.waitingForObjects(waitTimeout, attempt) : run.retryingPass(() => attempt(run)));
}

/** Undefined where a later deployment has replaced it. A Job then deletes itself, to run if it is ever applied again. */
async function readOwnStatement(
  run: Run,
  { authority, statement, job }: AgentConfig,
): Promise<LiveStatement | undefined> {
  const live = await findStatement(run, authority, statement.name);
  if (live?.hash === statement.hash) return live;
  const isReplaced =
    live &&
    (vouchesFor(await findCronJob(run, authority), authority, live) || (await hasVouchingJob(run, authority, live)));
  if (!isReplaced) throw unvouched(statement.name);
  run.log("info", "A later deployment has replaced what this pod was to do.");
  if (job) await deleteJob(run, authority, job.name);
  return undefined;
}

/** Only the CA's own objects decide about the CA. */
async function readPrimaryStatement(run: Run, authority: Named): Promise<LiveStatement> {
  const name = scriptName(authority);
  const live = await findStatement(run, authority, name);
  if (live && vouchesFor(await findCronJob(run, authority), authority, live)) return live;
  throw unvouched(name);
}
