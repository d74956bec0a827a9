// The agent's pass for a CA under cluster issuance: the same planner, with the Secrets as its state.
import { isDeepStrictEqual } from "node:util";
import { leafPolicy } from "../../kube/agent-config";
import { serverOf, valueAt } from "../../kube/injection";
import { describeRef, refTo } from "../../kube/objects";
import type { CaSpec } from "../../options/ca";
import { endOfExistingCa } from "../../plan/existing-ca";
import { type CaState, withoutKeys } from "../../plan/state";
import { mapConcurrently } from "../concurrency";
import { updateConsumers } from "../consumers";
import { hasSucceeded } from "../jobs";
import type { Pass } from "../pass";
import { consumersOf, runForLeaf } from "../registrations";
import { isMissingTarget } from "../run";
import { findCronJob } from "../statements";
import { ClusterCa, type IssuedLeaf } from "./cluster-ca";
import { keyOf, readRecords, type Records, updateRecords } from "./records";
import { commonRoots, injectedBundles, leavesIn, rootsSharedBy } from "./recovery";
import { type LeafRequest, readRequests } from "./requests";

export async function reconcileCa(pass: Pass<CaSpec>): Promise<void> {
  const { run, others, authority: spec, primary } = pass;
  const { records: recorded } = await readRecords(run, spec);
  const { requests, records, areAllSeen } = await readRequests(pass, recorded);
  const statements = new Map(requests.map(({ leaf, statement }) => [describeRef(leaf.secret), statement]));
  run.beforeStore = async (object) => {
    const statement = statements.get(describeRef(object)) ?? primary;
    await Promise.all([...new Set([primary, statement])].map((each) => each.requireCurrent()));
  };

  const secrets = requests.flatMap(({ live }) => live ?? []);
  const ca = await ClusterCa.ensure(run, spec, {
    inService: areAllSeen ? leavesIn(secrets) : undefined,
    recover: async () => recorded.ca ?? rootsSharedBy(secrets) ?? (await rootsStillInjected(pass, requests)),
    hasExisted: () => wasInstalled(pass),
    hasOwnerRoles: true,
  });
  const withCa = { ...records, ca: withoutKeys(ca.state) };
  await updateRecords(pass, recorded, withCa, () => ca.requireCurrent());

  const runs = [...new Set([run, others])];
  const earlierFailures = new Set(runs.flatMap(({ failures }) => failures));
  const issued = await mapConcurrently(requests, (request) => issueLeaf(pass, ca, request, recorded));
  const keys = requests
    .map(({ leaf }) => keyOf(leaf.secret))
    .filter((key, index) => issued[index] || recorded.issued[key]);
  const issuedNow = {
    ...(!areAllSeen && recorded.issued),
    ...Object.fromEntries(keys.map((key) => [key, true as const])),
  };
  if (!isDeepStrictEqual(issuedNow, recorded.issued)) {
    await updateRecords(pass, withCa, { ...withCa, issued: issuedNow }, () => ca.requireCurrent());
  }
  for (const { ref, publish } of ca.publications()) await pass.runFor([primary]).isolated(describeRef(ref), publish);
  // A target that does not exist holds no bundle, so it cannot hold up a staged rotation.
  const missed = runs
    .flatMap(({ failures }) => failures)
    .filter((error) => !earlierFailures.has(error) && !isMissingTarget(error));
  await ca.finish({ isPublished: areAllSeen && issued.every(Boolean) && missed.length === 0 });

  const warning = endOfExistingCa(ca.spec.from, spec.renewBefore, Date.now());
  if (warning) await run.event(refTo("Secret", spec.namespace, spec.secretName), "Warning", "NearExpiry", warning);
}

/** Returns whether its Secret is now as it should be. */
async function issueLeaf(
  pass: Pass,
  ca: ClusterCa,
  { leaf, spec, live }: LeafRequest,
  recorded: Records,
): Promise<boolean> {
  const consumers = consumersOf(pass, leaf);
  const clients = { targets: consumers.targets, wasIssued: keyOf(leaf.secret) in recorded.issued };
  let attempts = 0;
  // After a conflict the Secret is read again.
  const issue = (): Promise<IssuedLeaf> => ca.issue(spec, ++attempts === 1 ? { live } : undefined, clients);
  const issued = await runForLeaf(pass, leaf).isolated(describeRef(leaf.secret), issue);
  if (!issued) return false;
  await updateConsumers(pass.run, issued.secret, leafPolicy(spec), { ...consumers, wasRenewed: issued.wasRenewed });
  return true;
}

/** With every Secret gone, only a finished run tells a loss from a first install, whose bundles are someone else's. */
async function wasInstalled({ run, authority, primary }: Pass): Promise<boolean> {
  if (valueAt(await findCronJob(run, authority), ["status", "lastSuccessfulTime"])) return true;
  const [firstJob] = primary.jobs;
  return firstJob !== undefined && hasSucceeded(run, authority, firstJob);
}

async function rootsStillInjected(pass: Pass, requests: readonly LeafRequest[]): Promise<CaState | undefined> {
  if (!(await wasInstalled(pass))) return undefined;
  const bundles: string[] = [];
  for (const { leaf, spec } of requests) {
    bundles.push(...(await injectedBundles(pass.run.nonFatal(), consumersOf(pass, leaf).targets, serverOf(spec))));
  }
  return commonRoots(bundles);
}
