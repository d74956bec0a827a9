// Plans one peer of a mesh. Its successor is pinned a period ahead, so a renewal switches to what all already trust.
import { formatDuration, formatTime } from "../formats/duration";
import type { MeshSpec, PeerSpec } from "../options/mesh";
import { certificateIn, hasExpired } from "../x509/certificate";
import { generateKey, keyMatches, publicKeyOf } from "../x509/keys";
import { signToPem } from "../x509/sign";
import { encodeSubject } from "../x509/subject";
import {
  type DesiredCertificate,
  differenceFrom,
  expiryReason,
  hasPropagated,
  type Plan,
  type Reason,
  renewalTime,
  rotationRequest,
  startsLater,
  validity,
} from "./checks";
import type { Credential, PeerState } from "./state";

export interface PeerContext {
  readonly mesh: MeshSpec;
  readonly peer: PeerSpec;
  readonly distrusted: readonly string[];
  /** Set where the whole mesh has a new `rotationId`. */
  readonly meshRotation: string | false;
  readonly now: number;
}

type Step = (state: PeerState, context: PeerContext) => Plan<PeerState> | undefined;

export function planPeer(previous: PeerState | undefined, context: PeerContext): Plan<PeerState> {
  if (!previous) {
    const current = newCredential(context, context.now);
    const { name, rotationId } = context.peer;
    const state = { name, current, successor: successorOf(current, context), retired: [], rotationId };
    return { state, reasons: [{ code: "Missing", message: "a new certificate is made." }] };
  }
  let plan: Plan<PeerState> = { state: previous, reasons: [] };
  // A due switch comes before a change of spec, as the agent may already have put that successor into service.
  for (const step of [
    replaceBroken,
    switchIfDue,
    noteRequest,
    stageIfNotYetValid,
    replaceUnfitSuccessor,
    switchIfDue,
    dropEndedPins,
  ]) {
    const next = step(plan.state, context);
    if (next) plan = { state: next.state, reasons: [...plan.reasons, ...next.reasons] };
  }
  return plan;
}

/** A certificate that cannot serve is replaced at once: waiting would protect nothing. */
const replaceBroken: Step = (state, context) => {
  const reason = fault(state.current, context);
  if (!reason) return undefined;
  const next = successorFault(state, context) ? newCredential(context, context.now) : state.successor;
  return { state: switchTo(next, state, context), reasons: [reason] };
};

const switchIfDue: Step = (state, context) => {
  const reason = dueForPeer(context.mesh, state, context.now);
  const isReady = hasPropagated(state.successor.publishedAt, context.mesh.propagation, context.now);
  if (!reason || !isReady || successorFault(state, context)) return undefined;
  return { state: switchTo(state.successor, state, context), reasons: [reason] };
};

const noteRequest: Step = (state, { peer, meshRotation }) => {
  const message = rotationRequest(peer.rotationId, state.rotationId) || meshRotation;
  if (!message) return undefined;
  const rotationId = peer.rotationId ?? state.rotationId;
  return { state: { ...state, switching: true, rotationId }, reasons: [{ code: "RotationRequested", message }] };
};

/** If it is this run's clock that is wrong, the peer works, so it is not replaced without the wait. */
const stageIfNotYetValid: Step = (state, context) => {
  const { mesh, now } = context;
  const current = certificateIn(state.current.certificate);
  const cause = startsLater(current, now);
  if (!cause || (state.switching && !successorFault(state, context))) return undefined;
  const successor = newCredential(context, Math.max(now + mesh.propagation, +current.notAfter - mesh.validFor));
  const message = `${stagedMessage(mesh)} To replace it at once, put ${current.fingerprint} in distrust.`;
  return {
    state: { ...withSuccessor(successor, state, context), switching: true },
    reasons: [
      { code: "NotYetValid", message: cause },
      { code: "Staged", message },
    ],
  };
};

function stagedMessage({ propagation }: MeshSpec): string {
  return `the new certificate is pinned now, and takes over in the first run after ${formatDuration(propagation)}.`;
}

const replaceUnfitSuccessor: Step = (state, context) => {
  const { mesh, now } = context;
  const change = difference(state.successor, context) || (!state.switching && difference(state.current, context));
  const staged: Reason = { code: "Staged", message: stagedMessage(mesh) };
  const problem = successorFault(state, context);
  if (!change) {
    if (!problem) return undefined;
    const successor = successorOf(state.current, context);
    const reason = { ...problem, message: `its successor: ${problem.message}` };
    return { state: withSuccessor(successor, state, context), reasons: state.switching ? [reason, staged] : [reason] };
  }
  return {
    state: { ...withSuccessor(newCredential(context, now + mesh.propagation), state, context), switching: true },
    reasons: [{ code: "SpecChanged", message: change }, staged],
  };
};

/** The replaced successor stays pinned meanwhile: a state that is reverted would switch to it without a wait. */
function withSuccessor(successor: Credential, state: PeerState, context: PeerContext): PeerState {
  const retired = state.retired.filter(({ unused }) => !unused);
  if (!fault(state.successor, context)) {
    retired.push({ certificate: state.successor.certificate, retiredAt: formatTime(context.now), unused: true });
  }
  return { ...state, successor, retired };
}

const dropEndedPins: Step = (state, { mesh, distrusted, now }) => {
  const retired = state.retired.filter(({ certificate, retiredAt }) => {
    const parsed = certificateIn(certificate);
    const hasEnded = hasOverlapEnded(retiredAt, mesh.overlap, now) || hasExpired(parsed, now);
    return !hasEnded && !distrusted.includes(parsed.fingerprint);
  });
  if (retired.length === state.retired.length) return undefined;
  return { state: { ...state, retired }, reasons: [{ code: "OverlapEnded", message: "its old pin is dropped." }] };
};

/** Whether a replaced certificate would still be accepted, although its overlap has ended. */
export function hasOverstayedPin({ overlap }: MeshSpec, { retired }: PeerState, now: number): boolean {
  return retired.some(
    ({ certificate, retiredAt }) =>
      hasOverlapEnded(retiredAt, overlap, now) && !hasExpired(certificateIn(certificate), now),
  );
}

/** Like a root, a pin outlasts the run that replaced it even with no overlap. */
function hasOverlapEnded(retiredAt: string, overlap: number, now: number): boolean {
  return now >= Date.parse(retiredAt) + Math.max(overlap, 1000);
}

/** Why the successor should take over, as far as time alone decides. It needs no key. */
export function dueForPeer(mesh: MeshSpec, state: PeerState, now: number): Reason | undefined {
  const isStageReady = state.switching && hasPropagated(state.successor.publishedAt, mesh.propagation, now);
  if (isStageReady) return { code: "StageReady", message: "its pinned successor takes over." };
  const current = certificateIn(state.current.certificate);
  const message = !state.switching && startsLater(current, now);
  return message ? { code: "NotYetValid", message } : expiryReason(current, mesh.renewBefore, now);
}

function switchTo(next: Credential, state: PeerState, context: PeerContext): PeerState {
  const replaced = { certificate: state.current.certificate, retiredAt: formatTime(context.now) };
  const retired = [...state.retired.filter(({ unused }) => !unused), replaced];
  return { ...state, current: next, successor: successorOf(next, context), switching: undefined, retired };
}

function fault(credential: Credential, { distrusted, now }: PeerContext): Reason | undefined {
  const certificate = certificateIn(credential.certificate);
  if (distrusted.includes(certificate.fingerprint)) {
    const message = `${certificate.fingerprint} is unpinned now. Peers refuse whoever still presents it.`;
    return { code: "Distrusted", message };
  }
  if (!keyMatches(certificate, credential.key ?? "")) {
    return { code: "KeyMismatch", message: "its key is lost or is not its own." };
  }
  return hasExpired(certificate, now) ? expiryReason(certificate, 0, now) : undefined;
}

function successorFault({ successor }: PeerState, context: PeerContext): Reason | undefined {
  const message = startsLater(certificateIn(successor.certificate), context.now);
  return fault(successor, context) ?? (message ? { code: "NotYetValid", message } : undefined);
}

function difference({ certificate, validFor }: Credential, context: PeerContext): string | false {
  const wanted = context.mesh.validFor;
  if (validFor !== wanted) return `its lifetime is now ${formatDuration(wanted)}.`;
  return differenceFrom(certificateIn(certificate), desiredCertificate(context));
}

function successorOf({ certificate }: Credential, context: PeerContext): Credential {
  const plannedSwitch = renewalTime(certificateIn(certificate), context.mesh.renewBefore);
  // Early switches must not push the end ever further out.
  return newCredential(context, Math.max(context.now, Math.min(plannedSwitch, context.now + context.mesh.validFor)));
}

/** Valid from now, so that it can take over early, until `validFor` after the time it is meant to. */
function newCredential(context: PeerContext, takesOverAt: number): Credential {
  const { keyType, validFor } = context.mesh;
  const key = generateKey(keyType);
  const template = {
    ...desiredCertificate(context),
    publicKey: publicKeyOf(key),
    ...validity(context.now, takesOverAt + validFor),
  };
  return { certificate: signToPem(template, { key }), key, validFor };
}

function desiredCertificate({ mesh, peer }: PeerContext): DesiredCertificate {
  return {
    keyType: mesh.keyType,
    subject: encodeSubject({ ...mesh.subject, commonName: peer.name }),
    names: { dnsNames: peer.dnsNames, ipAddresses: peer.ipAddresses, uris: [], emails: [] },
    usages: ["server", "client"],
  };
}
