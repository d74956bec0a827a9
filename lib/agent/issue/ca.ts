// The agent's runs for a CA under cluster issuance: the same planner, with the Secrets as its state.
import { CertloomError } from "../../errors";
import { leafPolicy } from "../../kube/agent-config";
import { describeRef, refTo } from "../../kube/objects";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { endOfExistingCa } from "../../plan/existing-ca";
import { type CaState, withoutKeys } from "../../plan/state";
import type { LiveObject } from "../client/api";
import { follow } from "../consumers";
import { listRegistered, type Registered } from "../registrations";
import type { Run } from "../run";
import { ClusterCa } from "./cluster-ca";
import { givesWay, hasSucceeded } from "./jobs";
import { type Order, orderFor, orderKey, readRecords, type Records, updateRecords } from "./records";
import { commonRoots, injectedBundles, leavesIn, rootsSharedBy } from "./recovery";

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

/** With every Secret gone, only a finished Job tells a loss from a first install, whose bundles are someone else's. */
async function onceIssued(run: Run, spec: CaSpec, wanted: readonly Wanted[]): Promise<Wanted[]> {
  const issued: Wanted[] = [];
  for (const each of wanted) if (await hasSucceeded(run, spec, each.order.job)) issued.push(each);
  return issued;
}

async function rootsStillInjected(run: Run, leaves: readonly Wanted[]): Promise<CaState | undefined> {
  const bundles: string[] = [];
  for (const { order, secret, targets } of leaves) {
    const service = { namespace: secret.namespace, name: order.spec.service ?? "" };
    bundles.push(...(await injectedBundles(run, targets, service)));
  }
  return commonRoots(bundles);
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
  const recover = async (): Promise<CaState | undefined> =>
    records.ca ??
    rootsSharedBy(secrets.filter(Boolean)) ??
    (await rootsStillInjected(run.aside(), await onceIssued(run, spec, wanted)));
  // A recorded leaf that could not be read may still hang from an old root.
  const areAllSeen = registered.every(
    (each) => !records.orders[orderKey(each.secret)] || wanted.some(({ secret }) => secret === each.secret),
  );
  const ca = await ClusterCa.ensure(run, spec, {
    inService: areAllSeen ? leavesIn(secrets) : undefined,
    recover,
    hasExisted: async () => (await onceIssued(run, spec, wanted)).length > 0,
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
  let areAllIssued = areAllSeen;
  for (const { secret, order, targets } of wanted) {
    const leaf = await forLeaves.isolated(describeRef(secret), () => ca.issue(order.spec));
    if (leaf) await follow(forLeaves, leaf.secret, leafPolicy(order.spec), targets, leaf.wasRenewed);
    else areAllIssued = false;
  }
  for (const { ref, publish } of ca.publications()) await (job ? publish() : run.isolated(describeRef(ref), publish));
  // A target that does not exist holds no bundle, so it cannot hold up a staged rotation.
  const missed = forLeaves.failures
    .slice(failuresBefore)
    .filter((error) => !CertloomError.is(error) || error.code !== "TARGET_NOT_FOUND");
  await ca.finish(areAllIssued && missed.length === 0);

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
    const named = own && (await orderFor(run, spec, { orders: {} }, own));
    if (await givesWay(run, spec, job, named?.job)) return;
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
