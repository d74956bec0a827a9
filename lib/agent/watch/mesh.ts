// The agent's pass for a mesh whose keys the deployment makes.
import { unlessRefused } from "../../errors";
import { checksumOf, type Content, meshContents, peerContent } from "../../kube/contents";
import { agentName, peerSecretName, successorsName } from "../../kube/names";
import { describeRef, refTo, secretText } from "../../kube/objects";
import { meshStateIn } from "../../kube/stored-state";
import type { MeshSpec } from "../../options/mesh";
import { peersOf } from "../../options/peers";
import { expiryReason, hasPropagated, type Reason } from "../../plan/checks";
import { pinsOf } from "../../plan/mesh";
import { dueForPeer, hasOverstayedPin } from "../../plan/peer";
import type { MeshState, PeerState } from "../../plan/state";
import { type Certificate, certificateIn, hasExpired } from "../../x509/certificate";
import { keyMatches } from "../../x509/keys";
import { mapConcurrently } from "../concurrency";
import { renewalOf, restartAll } from "../consumers";
import { updateOwner } from "../owner";
import type { Pass } from "../pass";
import { updateStatus } from "../patches";
import type { Run } from "../run";
import { DueReport, NOT_PINNED, SECRET_IS_DAMAGED, SECRET_IS_GONE } from "./due-report";
import { requireApplied } from "./follow";
import { applyLastResort, type LastResortResult } from "./last-resort";

export async function watchMesh(pass: Pass<MeshSpec>): Promise<void> {
  const { run, authority: spec } = pass;
  if (pass.job) return restartOnceApplied(pass);
  const report = new DueReport(run, spec);
  const state = await run.isolated(successorsName(spec), () => watchSuccessors(run, spec, report));

  const inService = new Map<string, LastResortResult | undefined>();
  for (const { name } of peersOf(spec)) {
    const planned = state?.peers.find((peer) => peer.name === name);
    inService.set(name, await run.isolated(name, () => watchPeer(run, spec, name, planned, report)));
  }
  if (state && [...inService.values()].every(Boolean)) {
    const wasRenewed = [...inService.values()].some((peer) => peer?.wasRenewed);
    const checksum = meshChecksum(spec, state, (name) => inService.get(name)?.certificate.pem);
    await restartAll(run, spec, checksum, { attempt: pass.attemptFor(run), wasRenewed });
  }
  await report.fireTrigger();
}

/** Waits for every peer's Secret too: each is written by itself, and a pod that rolled too early would keep its old files. */
async function restartOnceApplied(pass: Pass<MeshSpec>): Promise<void> {
  const { run, authority: spec, own } = pass;
  const { secret, checksum } = await requireApplied(
    pass,
    refTo("Secret", spec.namespace, successorsName(spec)),
    own.checksum,
    (live) => {
      const state = meshStateIn(live);
      return state && meshContents(spec, state).facts.checksum;
    },
  );
  const peers = meshStateIn(secret)?.peers ?? [];
  await mapConcurrently(peers, ({ name, current }) => {
    const ref = refTo("Secret", spec.namespace, peerSecretName(spec, name));
    return requireApplied(pass, ref, current.certificate, (live) => secretText(live, "tls.crt"));
  });
  const renewedAt = Math.max(0, ...peers.map(({ current }) => renewalOf(secret, current.certificate) ?? 0));
  await restartAll(run, spec, checksum, { attempt: pass.attemptFor(run), wasRenewed: false, renewedAt });
}

async function watchSuccessors(run: Run, spec: MeshSpec, report: DueReport): Promise<MeshState | undefined> {
  const ref = refTo("Secret", spec.namespace, successorsName(spec));
  const secret = await run.api.find(ref);
  if (!secret) {
    await report.add(ref, [SECRET_IS_GONE]);
    return undefined;
  }
  const state = meshStateIn(secret);
  await report.add(secret, state ? [] : [SECRET_IS_DAMAGED]);
  await run.tolerating(describeRef(ref), () => updateOwner(run, secret, spec.owner, agentName(spec)));
  return state;
}

/** As the deployment computes it, but of the certificates that are in service. */
function meshChecksum(spec: MeshSpec, state: MeshState, inService: (peer: string) => string | undefined): string {
  const switched = state.peers.filter(
    ({ name, current }) => (inService(name) ?? current.certificate) !== current.certificate,
  );
  const { checksum } = meshContents(spec, state).facts;
  return switched.length === 0 ? checksum : checksumOf(checksum, ...switched.map(({ name }) => inService(name) ?? ""));
}

async function watchPeer(
  run: Run,
  spec: MeshSpec,
  name: string,
  planned: PeerState | undefined,
  report: DueReport,
): Promise<LastResortResult | undefined> {
  const ref = refTo("Secret", spec.namespace, peerSecretName(spec, name));
  const found = await run.api.find(ref);
  if (!found) {
    await report.add(ref, [SECRET_IS_GONE]);
    return undefined;
  }
  const issued = unlessRefused(() => certificateIn(secretText(found, "tls.crt")));
  if (!issued || !keyMatches(issued, secretText(found, "tls.key"))) {
    await report.add(found, [SECRET_IS_DAMAGED]);
    await updateStatus(run, spec, found, undefined, spec.renewBefore);
    return undefined;
  }
  const renew = (): Content | undefined => planned && successorContent(spec, planned, issued);
  const isDeclared = planned?.current.certificate === issued.pem;
  const lastResort = await run.tolerating(describeRef(ref), () =>
    applyLastResort(run, found, issued, { renewBefore: spec.renewBefore, rotation: spec.rotation, renew, isDeclared }),
  );
  const { secret = found, certificate = issued, reasons = [] } = lastResort ?? {};
  // After a last resort the plan still speaks of the certificate that was replaced.
  const due = dueFor(spec, reasons.length > 0 ? undefined : planned, certificate);
  await report.add(secret, [...reasons, ...(due ? [due] : [])]);
  await run.tolerating(describeRef(ref), () => updateOwner(run, secret, spec.owner, agentName(spec)));
  await updateStatus(run, spec, secret, certificate, spec.renewBefore);
  return lastResort;
}

function dueFor(spec: MeshSpec, planned: PeerState | undefined, certificate: Certificate): Reason | undefined {
  if (planned && !pinsOf(planned).includes(certificate.pem)) {
    return NOT_PINNED;
  }
  const now = Date.now();
  const due = (planned && dueForPeer(spec, planned, now)) ?? expiryReason(certificate, spec.renewBefore, now);
  if (due || !planned || !hasOverstayedPin(spec, planned, now)) return due;
  return { code: "OverlapEnded", message: "its old certificate is still pinned." };
}

/** The agent makes no key here: it can only switch to the successor that every peer has pinned. */
function successorContent(spec: MeshSpec, { successor }: PeerState, current: Certificate): Content | undefined {
  const next = certificateIn(successor.certificate);
  const isReady = successor.key && hasPropagated(successor.publishedAt, spec.propagation, Date.now());
  return isReady && next.notAfter > current.notAfter && !hasExpired(next, Date.now())
    ? peerContent(spec.renewBefore, successor)
    : undefined;
}
