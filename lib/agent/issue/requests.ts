// Decides what may be signed into each registered Secret. Only what a pod's spec vouches for counts.
import { CertloomError } from "../../errors";
import { renewalName } from "../../kube/names";
import { ANNOTATION, describeRef, refTo } from "../../kube/objects";
import { specIn } from "../../kube/statement";
import type { CertificateSpec } from "../../options/certificate";
import type { LiveObject } from "../client/api";
import { mapConcurrently } from "../concurrency";
import { findJob } from "../jobs";
import type { Pass } from "../pass";
import { listLeaves, type RegisteredLeaf, runForLeaf } from "../registrations";
import { configIn, hasVouchingJob, type LiveStatement, unvouched } from "../statements";
import { type IssueRequest, keyOf, recordOf, type Records } from "./records";

export interface LeafRequest {
  readonly leaf: RegisteredLeaf;
  readonly spec: CertificateSpec;
  readonly live?: LiveObject;
  /** Absent where a Job of 0.1.0 asks for it. */
  readonly statement?: LiveStatement;
}

export interface Requests {
  readonly requests: readonly LeafRequest[];
  /** The records as they should now be. */
  readonly records: Records;
  /** False where a leaf that may be in service could not be read. It may still hang from an old root. */
  readonly areAllSeen: boolean;
}

export async function readRequests(pass: Pass, recorded: Records): Promise<Requests> {
  const { run, authority, own, primary, others } = pass;
  const failuresBefore = others.failures.length;
  const leaves = await listLeaves(pass);
  let areAllSeen = others.failures.length === failuresBefore;

  const statements: Record<string, Records["statements"][string]> = {};
  const vouched = new Set<LiveStatement>();
  await mapConcurrently(pass.statements, async (statement) => {
    const earlier = recorded.statements[statement.name];
    const isKnown = statement === own || statement === primary || earlier?.hash === statement.hash;
    if (isKnown || (await hasVouchingJob(run, authority, statement))) {
      vouched.add(statement);
      statements[statement.name] = recordOf(statement);
      return;
    }
    others.fail(unvouched(statement.name));
    if (!earlier) return;
    statements[statement.name] = earlier;
    areAllSeen = false;
  });

  const orders: Record<string, IssueRequest> = {};
  const requestFor = async (leaf: RegisteredLeaf): Promise<LeafRequest | undefined> => {
    const key = keyOf(leaf.secret);
    const order = leaf.pointers.length > 0 ? await orderFor(pass, leaf, recorded.orders[key]) : undefined;
    if (order) orders[key] = order;
    const asking = leaf.mentions.filter(({ statement, stated }) => vouched.has(statement) && specIn(stated));
    if (!order && asking.length === 0) {
      const message = `${describeRef(leaf.secret)} is registered, but no Job has asked for it. Deploy again, or delete its registration.`;
      throw new CertloomError("TARGET_NOT_FOUND", message);
    }
    const live = await run.api.find(leaf.secret).catch((error: unknown) => {
      areAllSeen = false;
      throw error;
    });
    if (order) return { leaf, live, spec: order.spec };
    const mention = await entitledAmong(pass, asking, live);
    const spec = mention && specIn(mention.stated);
    return spec && { leaf, live, spec, statement: mention.statement };
  };
  const requests = await mapConcurrently(leaves, (leaf) =>
    runForLeaf(pass, leaf).isolated(describeRef(leaf.secret), () => requestFor(leaf)),
  );
  return {
    requests: requests.flatMap((request) => request ?? []),
    records: { statements, orders, issued: recorded.issued },
    areAllSeen,
  };
}

/**
 * Where nothing prunes, a certificate that has moved to another CA or chart is still in its former statement. Its Role
 * was overwritten by the move, and so says which statement is the newer.
 */
async function entitledAmong(
  { run, authority, own, job }: Pass,
  asking: RegisteredLeaf["mentions"],
  live: LiveObject | undefined,
): Promise<RegisteredLeaf["mentions"][number] | undefined> {
  const [first] = asking;
  const spec = first && specIn(first.stated);
  const isOurs = live?.metadata.annotations?.[ANNOTATION.authority] === `${authority.namespace}/${authority.name}`;
  if (!spec || (isOurs && asking.length === 1)) return first;

  const ref = refTo("Role", spec.namespace, renewalName(spec));
  const named = (await run.api.find(ref))?.metadata.annotations?.[ANNOTATION.statement];
  const entitled = asking.find(({ statement }) => named === `${authority.namespace}/${statement.name}`);
  // A Job may have started before the Role that is deployed with it.
  const isAwaited = job && entitled?.statement !== own && asking.some(({ statement }) => statement === own);
  if (!named || isAwaited) {
    throw new CertloomError(
      "TARGET_NOT_FOUND",
      `${describeRef(ref)} is missing or out of date. Apply all of the output.`,
    );
  }
  if (!entitled) {
    run.log("info", `The certificate ${spec.namespace}/${spec.name} has moved to ${named}, and is left to it.`);
  }
  return entitled;
}

/** A registration of 0.1.0 points at a Job, whose pod spec holds the certificate's. */
async function orderFor(
  { run, authority }: Pass,
  { secret, pointers }: RegisteredLeaf,
  recorded: IssueRequest | undefined,
): Promise<IssueRequest | undefined> {
  const jobs = pointers.flatMap(({ job }) => job ?? []);
  if (recorded && jobs.includes(recorded.job)) return recorded;
  for (const job of jobs) {
    const config = configIn<{ task: { certificate?: CertificateSpec } }>(await findJob(run, authority, job), authority);
    const spec = config.task?.certificate;
    if (spec?.namespace === secret.namespace && spec.secretName === secret.name) return { job, spec };
  }
  return recorded;
}
