// The agent's runs for a CA under cluster issuance: the same planner, with the Secrets as its state.
import { CertloomError } from "../errors";
import { leafPolicy } from "../kube/agent-config";
import { describeRef, refTo } from "../kube/objects";
import { endOfExistingCa } from "../plan/existing-ca";
import type { CaSpec } from "../plan/spec/ca";
import type { CertificateSpec } from "../plan/spec/certificate";
import { type CaState, withoutKeys } from "../plan/state";
import type { LiveObject } from "./api";
import { ClusterCa } from "./cluster-ca";
import { follow } from "./followers";
import { deleteJob, type Order, orderFor, orderKey, readRecords, type Records, updateRecords } from "./records";
import { leavesIn, rootsSharedBy } from "./recovery";
import { listRegistered, type Registered } from "./registrations";
import type { Run } from "./run";

interface Wanted extends Registered {
  readonly order: Order;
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
      const order = await orderFor(run, spec, records, each);
      if (order) return void wanted.push({ ...each, order, live: await run.api.find(each.secret) });
      const message = `${describeRef(each.secret)} is registered, but no Job has asked for it. Deploy again, or delete its registration.`;
      throw new CertloomError("TARGET_NOT_FOUND", message);
    });
  }
  return wanted;
}

/**
 * The CronJob's run, and with `job` that of the CA's own Job. That Job succeeds once the CA and its bundles are
 * written, since the deployment may be waiting for it before it creates the rest.
 */
export async function reconcileCa(run: Run, spec: CaSpec, job?: string): Promise<void> {
  const forLeaves = job ? run.aside() : run;
  const { records } = await readRecords(run, spec);
  const registered = await listRegistered(forLeaves, spec);
  const wanted = await wantedLeaves(forLeaves, spec, records, registered);
  const secrets = wanted.map(({ live }) => live);
  const recover = async (): Promise<CaState | undefined> => records.ca ?? rootsSharedBy(secrets.filter(Boolean));
  // A recorded leaf that could not be read may still hang from an old root.
  const areAllSeen = registered.every(
    (each) => !records.orders[orderKey(each.secret)] || wanted.some(({ secret }) => secret === each.secret),
  );
  const ca = await ClusterCa.ensure(run, spec, {
    inService: areAllSeen ? leavesIn(secrets) : undefined,
    recover,
    hasAnchors: true,
  });

  const isAbandoned = (key: string, order: Order): boolean =>
    records.orders[key]?.job === order.job && !registered.some(({ secret }) => orderKey(secret) === key);
  const found = wanted.filter(({ secret, order }) => order !== records.orders[orderKey(secret)]);
  const record = (latest: Records): Records => ({
    job: job ?? latest.job,
    ca: withoutKeys(ca.state),
    orders: Object.fromEntries([
      ...Object.entries(latest.orders).filter(([key, order]) => !isAbandoned(key, order)),
      ...found.map(({ secret, order }) => [orderKey(secret), order]),
    ]),
  });
  await updateRecords(run, spec, record, () => ca.requireCurrent());

  const failuresBefore = forLeaves.failures.length;
  for (const { secret, order, targets } of wanted) {
    await forLeaves.isolated(describeRef(secret), async () => {
      const leaf = await ca.issue(order.spec);
      await follow(forLeaves, leaf.secret, leafPolicy(order.spec), targets, leaf.wasRenewed);
    });
  }
  for (const { ref, publish } of ca.publications()) await (job ? publish() : run.isolated(describeRef(ref), publish));
  // A target that does not exist holds no bundle, so it cannot hold up a staged rotation.
  const missed = forLeaves.failures
    .slice(failuresBefore)
    .filter((error) => !CertloomError.is(error) || error.code !== "TARGET_NOT_FOUND");
  await ca.finish(areAllSeen && missed.length === 0);

  const warning = endOfExistingCa(ca.spec.from, spec.renewBefore, Date.now());
  if (warning) await run.event(refTo("Secret", spec.namespace, spec.secretName), "Warning", "NearExpiry", warning);
}

/** The run of one certificate's Job. */
export async function issueLeaf(run: Run, spec: CaSpec, certificate: CertificateSpec, job: string): Promise<void> {
  const key = orderKey({ namespace: certificate.namespace, name: certificate.secretName });
  const others = run.aside();
  const { records } = await readRecords(run, spec);
  const registered = await listRegistered(others, spec);
  const own = registered.find(({ secret }) => orderKey(secret) === key);
  if (!own?.jobs.includes(job)) {
    // A Job that starts late must not undo a newer one. It goes, so that it runs if it is ever applied again.
    const isReplaced =
      own && (await orderFor(run, spec, { orders: {} }, own)) && (await isOlder(run, spec, job, own.jobs));
    if (isReplaced) return deleteJob(run, spec, job);
    throw new CertloomError(
      "TARGET_NOT_FOUND",
      `no registration of ${key} names the Job ${job}. Apply all of the output.`,
    );
  }
  const recover = async (): Promise<CaState | undefined> =>
    records.ca ??
    rootsSharedBy((await wantedLeaves(others, spec, records, registered)).flatMap(({ live }) => live ?? []));
  const ca = await ClusterCa.ensure(run, spec, { recover, hasAnchors: true });
  const record = (latest: Records): Records => ({
    ...latest,
    ca: withoutKeys(ca.state),
    orders: { ...latest.orders, [key]: { job, spec: certificate } },
  });
  await updateRecords(run, spec, record, () => ca.requireCurrent());
  const leaf = await ca.issue(certificate);
  await follow(others, leaf.secret, leafPolicy(certificate), own.targets, leaf.wasRenewed);
}

async function isOlder(run: Run, { namespace }: CaSpec, job: string, rivals: readonly string[]): Promise<boolean> {
  const createdAt = async (name: string): Promise<string> =>
    (await run.api.find(refTo("Job", namespace, name)))?.metadata.creationTimestamp ?? "";
  return (await createdAt(job)) <= (await createdAt(rivals[0] ?? ""));
}
