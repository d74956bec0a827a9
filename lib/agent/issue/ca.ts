// The agent's runs for a CA under cluster issuance: the same planner, with the Secrets as its state.
import { CertloomError } from "../../errors";
import { leafPolicy } from "../../kube/agent-config";
import { describeRef, refTo } from "../../kube/objects";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { endOfExistingCa } from "../../plan/existing-ca";
import { type CaState, withoutKeys } from "../../plan/state";
import type { LiveObject } from "../client/api";
import { updateConsumers } from "../consumers";
import { listRegistered, type Registered } from "../registrations";
import type { Run } from "../run";
import { ClusterCa } from "./cluster-ca";
import { deleteIfSuperseded, hasSucceeded } from "./jobs";
import { type IssueRequest, readRecords, type Records, requestFor, requestKey, updateRecords } from "./records";
import { commonRoots, injectedBundles, leavesIn, rootsSharedBy } from "./recovery";

interface Wanted extends Registered {
  readonly request: IssueRequest;
  readonly live?: LiveObject;
}

async function wantedLeaves(
  run: Run,
  spec: CaSpec,
  records: Records,
  registered: readonly Registered[],
): Promise<Wanted[]> {
  const wanted: Wanted[] = [];
  for (const each of registered) {
    await run.isolated(describeRef(each.secret), async () => {
      const request = await requestFor(run, spec, records, each);
      if (request) return void wanted.push({ ...each, request, live: await run.api.find(each.secret) });
      const message = `${describeRef(each.secret)} is registered, but no Job has asked for it. Deploy again, or delete its registration.`;
      throw new CertloomError("TARGET_NOT_FOUND", message);
    });
  }
  return wanted;
}

/** With every Secret gone, only a finished Job tells a loss from a first install, whose bundles are someone else's. */
async function onceIssued(run: Run, spec: CaSpec, wanted: readonly Wanted[]): Promise<Wanted[]> {
  const issued: Wanted[] = [];
  for (const each of wanted) if (await hasSucceeded(run, spec, each.request.job)) issued.push(each);
  return issued;
}

async function rootsStillInjected(run: Run, leaves: readonly Wanted[]): Promise<CaState | undefined> {
  const bundles: string[] = [];
  for (const { request, secret, targets } of leaves) {
    const service = { namespace: secret.namespace, name: request.spec.service ?? "" };
    bundles.push(...(await injectedBundles(run, targets, service)));
  }
  return commonRoots(bundles);
}

/**
 * The CronJob's run, and with `job` that of the CA's own Job. That Job succeeds once the CA and its bundles are
 * written, since the deployment may be waiting for it before it creates the rest.
 */
export async function reconcileCa(run: Run, spec: CaSpec, job?: string): Promise<void> {
  const forLeaves = job ? run.nonFatal() : run;
  const { records } = await readRecords(run, spec);
  const registered = await listRegistered(forLeaves, spec);
  const wanted = await wantedLeaves(forLeaves, spec, records, registered);
  const secrets = wanted.map(({ live }) => live);
  const recover = async (): Promise<CaState | undefined> =>
    records.ca ??
    rootsSharedBy(secrets.filter(Boolean)) ??
    (await rootsStillInjected(run.nonFatal(), await onceIssued(run, spec, wanted)));
  // A recorded leaf that could not be read may still hang from an old root.
  const areAllSeen = registered.every(
    (each) => !records.orders[requestKey(each.secret)] || wanted.some(({ secret }) => secret === each.secret),
  );
  const ca = await ClusterCa.ensure(run, spec, {
    inService: areAllSeen ? leavesIn(secrets) : undefined,
    recover,
    hasExisted: async () => (await onceIssued(run, spec, wanted)).length > 0,
    hasOwnerRoles: true,
  });

  const isAbandoned = (key: string, request: IssueRequest): boolean =>
    records.orders[key]?.job === request.job && !registered.some(({ secret }) => requestKey(secret) === key);
  const found = wanted.filter(({ secret, request }) => request !== records.orders[requestKey(secret)]);
  const record = (latest: Records): Records => ({
    job: job ?? latest.job,
    ca: withoutKeys(ca.state),
    orders: Object.fromEntries([
      ...Object.entries(latest.orders).filter(([key, request]) => !isAbandoned(key, request)),
      ...found.map(({ secret, request }) => [requestKey(secret), request]),
    ]),
  });
  await updateRecords(run, spec, record, () => ca.requireCurrent());

  const failuresBefore = forLeaves.failures.length;
  let areAllIssued = areAllSeen;
  for (const { secret, request, targets } of wanted) {
    const clients = { targets, wasIssued: () => hasSucceeded(run, spec, request.job) };
    const leaf = await forLeaves.isolated(describeRef(secret), () => ca.issue(request.spec, undefined, clients));
    if (leaf) await updateConsumers(forLeaves, leaf.secret, leafPolicy(request.spec), targets, leaf.wasRenewed);
    else areAllIssued = false;
  }
  for (const { ref, publish } of ca.publications()) await (job ? publish() : run.isolated(describeRef(ref), publish));
  // A target that does not exist holds no bundle, so it cannot hold up a staged rotation.
  const missed = forLeaves.failures
    .slice(failuresBefore)
    .filter((error) => !CertloomError.is(error) || error.code !== "TARGET_NOT_FOUND");
  await ca.finish({ isPublished: areAllIssued && missed.length === 0 });

  const warning = endOfExistingCa(ca.spec.from, spec.renewBefore, Date.now());
  if (warning) await run.event(refTo("Secret", spec.namespace, spec.secretName), "Warning", "NearExpiry", warning);
}

/** The run of one certificate's Job. */
export async function issueLeaf(run: Run, spec: CaSpec, certificate: CertificateSpec, job: string): Promise<void> {
  const key = requestKey({ namespace: certificate.namespace, name: certificate.secretName });
  const others = run.nonFatal();
  const { records } = await readRecords(run, spec);
  const registered = await listRegistered(others, spec);
  const own = registered.find(({ secret }) => requestKey(secret) === key);
  if (!own?.jobs.includes(job)) {
    const named = own && (await requestFor(run, spec, { orders: {} }, own));
    if (await deleteIfSuperseded(run, spec, job, named?.job)) return;
    throw new CertloomError(
      "TARGET_NOT_FOUND",
      `no registration of ${key} names the Job ${job}. Apply all of the output.`,
    );
  }
  const recover = async (): Promise<CaState | undefined> =>
    records.ca ??
    rootsSharedBy((await wantedLeaves(others, spec, records, registered)).flatMap(({ live }) => live ?? []));
  const ca = await ClusterCa.ensure(run, spec, { recover, hasOwnerRoles: true });
  const record = (latest: Records): Records => ({
    ...latest,
    ca: withoutKeys(ca.state),
    orders: { ...latest.orders, [key]: { job, spec: certificate } },
  });
  await updateRecords(run, spec, record, () => ca.requireCurrent());
  const leaf = await ca.issue(certificate, undefined, { targets: own.targets, wasIssued: async () => false });
  await updateConsumers(others, leaf.secret, leafPolicy(certificate), own.targets, leaf.wasRenewed);
}
