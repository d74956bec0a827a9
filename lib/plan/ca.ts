// Plans a CA: when a new root is made, when leaves move to it, and when an old one goes.
import { about, CertloomError } from "../errors";
import { formatDuration, formatTime } from "../formats/duration";
import type { CaSpec } from "../options/ca";
import { type Certificate, certificateIn, hasExpired } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { keyMatches } from "../x509/keys";
import { type Checks, expiryReason, firstReason, type Plan, type Reason, rotationRequest, startsLater } from "./checks";
import { requireUsableCa } from "./existing-ca";
import { generationDifference, newGeneration, newLink, redated } from "./generation";
import { type CaState, type Generation, withoutKeys } from "./state";
import {
  activeGeneration,
  firstToEnd,
  isDistrusted,
  isTrustedEverywhere,
  linkSigner,
  pathOf,
  pendingGeneration,
  reaches,
  rootOf,
  signingCertificate,
} from "./trust";

/** What only a planner inside the cluster can know. */
export interface Observations {
  /** Leaves in service. Their roots stay trusted after `overlap`, until the leaves have moved. */
  readonly inService?: readonly Certificate[];
  /** The caller publishes a staged root itself, and then starts its wait with {@link markCaPublished}. */
  readonly confirmsPublication?: boolean;
}

interface Step extends Observations {
  readonly spec: CaSpec;
  readonly state: CaState;
  readonly now: number;
}

/** The planner cannot tell a first run from a lost state. Its callers warn where they can. */
export const NEW_ROOT = "a new root is made.";

const ROTATION_CHECKS: Checks<Step & { newest: Generation }> = [
  ["Distrusted", ({ newest, state }) => isDistrusted(newest, state.distrusted) && "the current root is replaced."],
  [
    "KeyMismatch",
    ({ newest }) =>
      !keyMatches(signingCertificate(newest), (newest.intermediate ?? newest).key ?? "") &&
      "the signing key is lost or is not the certificate's.",
  ],
  ["SpecChanged", ({ newest, spec }) => generationDifference(newest, spec)],
  ["RotationRequested", ({ spec, state }) => rotationRequest(spec.rotationId, state.rotationId)],
];

export function planCa(
  spec: CaSpec,
  previous: CaState | undefined,
  now: number,
  seen: Observations = {},
): Plan<CaState> {
  const { from } = spec;
  if (from) about("from", () => requireUsableCa(from, spec.intermediate ? 1 : 0, now));
  let plan: Plan<CaState> = previous ? { state: previous, reasons: [] } : firstCa(spec, now);
  for (const step of [recordDistrust, correctDates, dropEndedRoots, advance]) {
    const next = step({ ...seen, spec, state: plan.state, now });
    if (next) plan = { state: next.state, reasons: [...plan.reasons, ...next.reasons] };
  }
  return plan;
}

function firstCa(spec: CaSpec, now: number): Plan<CaState> {
  const generation = newGeneration(spec, now, { isFirst: true });
  const message = spec.from ? "the CA in from is taken up." : NEW_ROOT;
  return {
    state: { generations: [generation], distrusted: [], rotationId: spec.rotationId },
    reasons: [{ code: "Missing", message }],
  };
}

function recordDistrust({ spec, state }: Step): Plan<CaState> | undefined {
  const added = spec.distrust.filter((fingerprint) => !state.distrusted.includes(fingerprint));
  if (added.length === 0) return undefined;
  const reasons = added.map((fingerprint): Reason => {
    const message = state.generations.some((generation) => isDistrusted(generation, [fingerprint]))
      ? `the root ${fingerprint} leaves every bundle now. A server that still presents a leaf under it is refused ` +
        "until it has loaded its new one."
      : `${fingerprint} is not one of this CA's roots, so nothing is dropped, unless a certificate has carried it ` +
        "over from another CA. Check the fingerprint.";
    return { code: "Distrusted", message };
  });
  const named = [...state.distrusted, ...added];
  const vouching = rootsVouchingFor(named, state.generations);
  for (const { subject } of vouching) {
    const message = `the earlier root "${subject.text}" leaves too, as its link vouches for a distrusted key.`;
    reasons.push({ code: "Distrusted", message });
  }
  const distrusted = [...named, ...vouching.map(({ fingerprint }) => fingerprint)].sort();
  return { state: { ...state, distrusted }, reasons };
}

/** A link is public and cannot be revoked, so a leaked key would still chain through it to these. */
function rootsVouchingFor(distrusted: readonly string[], generations: readonly Generation[]): Certificate[] {
  const reached = new Set(generations.filter((generation) => isDistrusted(generation, distrusted)));
  // Iterating over a set also visits what is added meanwhile.
  for (const generation of reached) reached.add(linkSigner(generation, generations) ?? generation);
  return [...reached].filter((generation) => !isDistrusted(generation, distrusted)).map(rootOf);
}

function correctDates({ state, now, confirmsPublication }: Step): Plan<CaState> | undefined {
  const reasons: Reason[] = [];
  const generations = state.generations.map((generation) => {
    const corrected = isDistrusted(generation, state.distrusted) ? generation : redated(generation, now);
    if (corrected === generation) return generation;
    const message = `${notYetValid(generation, now)?.message} It is signed again, and keeps its key.`;
    reasons.push({ code: "NotYetValid", message });
    // Bundles held a staged root that no client accepted, so its wait starts again.
    return corrected.pending ? { ...corrected, publishedAt: undefined } : corrected;
  });
  if (reasons.length === 0) return undefined;
  const corrected = { ...state, generations };
  return { state: confirmsPublication ? corrected : markCaPublished(corrected, now), reasons };
}

function notYetValid(generation: Generation, now: number): Reason | undefined {
  const message = pathOf(generation)
    .map((each) => startsLater(each, now))
    .find(Boolean);
  return message ? { code: "NotYetValid", message } : undefined;
}

function dropEndedRoots({ spec, state, now, inService = [] }: Step): Plan<CaState> | undefined {
  const hasEnded = (generation: Generation): boolean => {
    if (!generation.retiredAt) return false;
    if (hasExpired(firstToEnd(pathOf(generation)), now)) return true;
    const signing = signingCertificate(generation);
    return (
      now >= Date.parse(generation.retiredAt) + spec.overlap && !inService.some((leaf) => isSignedBy(leaf, signing))
    );
  };
  const ended = state.generations.filter(hasEnded);
  if (ended.length === 0) return undefined;
  const reasons = ended.map((generation): Reason => {
    const message = `the replaced root "${rootOf(generation).subject.text}" and its link are dropped.`;
    return { code: "OverlapEnded", message };
  });
  return { state: { ...state, generations: without(state.generations, ended) }, reasons };
}

/** Even with no wait between them, the two stages of a rotation are separate runs. */
function advance(step: Step): Plan<CaState> | undefined {
  return rotate(step) ?? finishStage(step);
}

/** Adds a generation when one is due. It signs at once where no client would refuse it, and is staged otherwise. */
function rotate(step: Step): Plan<CaState> | undefined {
  const { spec, state, now } = step;
  const active = activeGeneration(state);
  const newest = pendingGeneration(state) ?? active;
  const reason = firstReason(ROTATION_CHECKS, { ...step, newest }) ?? (spec.from ? undefined : ending(newest, step));
  if (!reason) return undefined;

  const unlinked = newGeneration(spec, now);
  if (isDistrusted(unlinked, state.distrusted)) {
    throw new CertloomError("INVALID_CA", "from supplies a CA that distrust has named. Supply a new one.");
  }
  const added = linkedTo(active, unlinked, step);
  const earlier = withoutExpired(
    state.generations.map((each) => (each.pending ? retire(each, now) : each)),
    now,
  );
  const staged: CaState = {
    ...state,
    generations: [...earlier, { ...added, pending: true }],
    rotationId: spec.rotationId ?? state.rotationId,
  };
  if (mayFinishStage({ ...step, state: staged })) return { state: activate(staged, now), reasons: [reason] };

  const message =
    "bundles in service would refuse leaves from the new root, so it is only published now. " +
    `Leaves move to it in the first run after ${formatDuration(spec.propagation)}.`;
  return {
    state: step.confirmsPublication ? staged : markCaPublished(staged, now),
    reasons: [reason, { code: "Staged", message }],
  };
}

/** The new generation with a link, where it needs one and clients of the active one would accept it. */
function linkedTo(active: Generation, added: Generation, { state, now }: Step): Generation {
  const isAccepted = (candidate: Generation): boolean => reaches(candidate, active, state.generations, now);
  let { link } = active;
  if (added.certificate !== active.certificate) {
    const canSign = keyMatches(certificateIn(active.certificate), active.key ?? "");
    if (isAccepted(added) || !canSign) return added;
    link = newLink(added, active, now);
  }
  const linked = { ...added, link };
  return isAccepted(linked) ? linked : added;
}

function finishStage(step: Step): Plan<CaState> | undefined {
  if (!mayFinishStage(step)) return undefined;
  const reason: Reason = { code: "StageReady", message: "the staged root takes over, and leaves move to it." };
  return { state: activate(step.state, step.now), reasons: [reason] };
}

function mayFinishStage({ spec, state, now }: Step): boolean {
  const pending = pendingGeneration(state);
  const active = activeGeneration(state);
  if (!pending) return false;
  const waitingHelps = !isDistrusted(active, state.distrusted) && !hasExpired(firstToEnd(pathOf(active)), now);
  return !waitingHelps || isTrustedEverywhere(pending, state.generations, spec.propagation, now);
}

function activate(state: CaState, now: number): CaState {
  const generations = state.generations.map((each) => {
    if (each.pending) return { ...each, pending: undefined };
    return each.retiredAt ? each : retire(each, now);
  });
  return { ...state, generations: withoutExpired(generations, now) };
}

function withoutExpired(generations: readonly Generation[], now: number): Generation[] {
  return without(
    generations,
    generations.filter((each) => each.retiredAt && hasExpired(firstToEnd(pathOf(each)), now)),
  );
}

/** Drops generations, and the links that they signed. */
function without(generations: readonly Generation[], dropped: readonly Generation[]): Generation[] {
  return generations
    .filter((generation) => !dropped.includes(generation))
    .map((generation) => {
      const signer = linkSigner(generation, generations);
      return signer && dropped.includes(signer) ? { ...generation, link: undefined } : generation;
    });
}

function retire(generation: Generation, now: number): Generation {
  return { ...withoutKeys(generation), pending: undefined, retiredAt: formatTime(now) };
}

function ending(generation: Generation, { spec, now }: Pick<Step, "spec" | "now">): Reason | undefined {
  return expiryReason(firstToEnd(pathOf(generation)), spec.renewBefore, now);
}

/** Records that a staged root is in every bundle. Returns `state` itself where that was known. */
export function markCaPublished(state: CaState, now: number): CaState {
  const pending = pendingGeneration(state);
  if (!pending || pending.publishedAt) return state;
  const generations = state.generations.map((each) =>
    each === pending ? { ...each, publishedAt: formatTime(now) } : each,
  );
  return { ...state, generations };
}

/** What the passing of time alone has made due. It needs no key. */
export function dueForCa(spec: CaSpec, state: CaState, now: number): readonly Reason[] {
  const step = { spec, state, now };
  const newest = pendingGeneration(state) ?? activeGeneration(state);
  const dates = notYetValid(newest, now) ?? ending(newest, step);
  const reasons = dates ? [dates] : [];
  for (const plan of [finishStage(step), dropEndedRoots(step)]) reasons.push(...(plan?.reasons ?? []));
  return reasons;
}
