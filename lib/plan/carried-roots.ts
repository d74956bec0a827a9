// The roots of a leaf's earlier CAs, which stay in its bundle while it and its peers move.
import { unlessRefused } from "../errors";
import { SECOND } from "../formats/duration";
import type { CertificateSpec } from "../options/certificate";
import { type Certificate, certificateIn, certificatesIn, hasExpired } from "../x509/certificate";
import { findPath, isSelfSigned, isSignedBy } from "../x509/chain";
import { BACKDATE } from "../x509/sign";
import { startsLater } from "./checks";
import type { LeafState, Move } from "./state";
import type { Signer } from "./trust";

export interface CarryContext {
  readonly spec: CertificateSpec;
  readonly previous: LeafState;
  /** What its clients trust now. */
  readonly inService: readonly Certificate[];
  readonly signer: Signer;
  readonly now: number;
}

export interface CarriedRoot {
  readonly certificate: Certificate;
  readonly until?: string;
}

/** None where the text is damaged. */
export function readableIn(pem: string): readonly Certificate[] {
  return unlessRefused(() => certificatesIn(pem)) ?? [];
}

/** The roots that a leaf's own files show: its bundle, or where it has none, a root in its `tls.crt`. */
export function rootsShownBy({ certificate, chain, bundle }: LeafState): readonly Certificate[] {
  return bundle ? readableIn(bundle) : readableIn(certificate + chain).filter(isSelfSigned);
}

export function accepts(
  roots: readonly Certificate[],
  { certificate, chain }: Pick<LeafState, "certificate" | "chain">,
  now: number,
): boolean {
  const [leaf] = readableIn(certificate);
  const path = leaf && findPath(leaf, readableIn(chain), roots, now).path;
  // What a subordinate CA signs has one more CA above it, which a path length may not allow through a link.
  return path?.every((ca, depth) => !leaf?.isCa || depth <= (ca.maxPathLength ?? Infinity)) ?? false;
}

/** When to judge a stored leaf. One that has not started may well be in service: this run's clock may be the slow one. */
export function timeInService({ certificate }: Pick<LeafState, "certificate">, now: number): number {
  const [leaf] = readableIn(certificate);
  return leaf && startsLater(leaf, now) ? +leaf.notBefore + BACKDATE : now;
}

/** By name and key, as clients match them: a root whose dates were corrected is the same root. */
export function holdsRoot(roots: readonly Certificate[], root: Certificate): boolean {
  return roots.some((each) => each.publicKey.equals(root.publicKey) && each.subject.text === root.subject.text);
}

export function isCarried(move: Move | undefined, root: Certificate): boolean {
  return move?.roots.some(({ fingerprint }) => fingerprint === root.fingerprint) ?? false;
}

/** Those that were carried before and are still needed, and those of a CA that the leaf leaves in this run. */
export function carriedRoots(context: CarryContext): CarriedRoot[] {
  const { previous, inService, signer, now } = context;
  const offered = certificatesIn(signer.bundle);
  const known = new Map(previous.move?.roots.map(({ fingerprint, until }) => [fingerprint, until]));
  const ofLastCa = inService.filter(({ fingerprint }) => !known.has(fingerprint));
  const isLeaving = leavesCa(ofLastCa, context);
  const refused = refusedRoots(context);

  const isNeeded = ({ fingerprint }: Certificate): boolean => {
    if (!known.has(fingerprint)) return isLeaving;
    const until = known.get(fingerprint);
    return previous.move?.waiting === true || until === undefined || now < Date.parse(until);
  };
  return inService
    .filter((root) => !holdsRoot(offered, root) && !hasExpired(root, now) && !refused.includes(root) && isNeeded(root))
    .map((certificate) => ({ certificate, until: known.get(certificate.fingerprint) }));
}

/** For a new leaf, whose clients may still call a server with another CA's certificate. */
export function rootsOfOthers({ spec, inService, signer, now }: Omit<CarryContext, "previous">): Certificate[] {
  const offered = certificatesIn(signer.bundle);
  const refused = [...(spec.dropRoots ?? []), ...(signer.distrusted ?? [])];
  return inService.filter(
    (root) => !holdsRoot(offered, root) && !hasExpired(root, now) && !refused.includes(root.fingerprint),
  );
}

/** Tells another CA from the same one that has dropped a root on purpose. */
function leavesCa(ofLastCa: readonly Certificate[], { previous, inService, signer, now }: CarryContext): boolean {
  const offered = certificatesIn(signer.bundle);
  const gone = ofLastCa.filter((root) => !holdsRoot(offered, root));
  if (gone.length === 0) return false;
  const isDistrusted = [...gone, ...readableIn(previous.chain)].some(({ fingerprint }) =>
    signer.distrusted?.includes(fingerprint),
  );
  // Only distrust keeps a link and drops the root that signed it. A signer from release 0.1.0 shows it no other way.
  const keepsLink = readableIn(signer.chain).some((link) => gone.some((root) => isSignedBy(link, root)));
  if (isDistrusted || keepsLink) return false;
  const remaining = [...offered, ...inService.filter((root) => !gone.includes(root))];
  return leadsTo(inService, previous, now) && (gone.length === ofLastCa.length || !leadsTo(remaining, previous, now));
}

/** Like {@link accepts}, but the leaf itself may have expired: its peers may still be in service under that CA. */
function leadsTo(roots: readonly Certificate[], { certificate, chain }: LeafState, now: number): boolean {
  const [leaf] = readableIn(certificate);
  if (!leaf) return false;
  const whileValid = Math.min(timeInService({ certificate }, now), +leaf.notAfter - SECOND);
  const { path } = findPath(leaf, readableIn(chain), roots, whileValid);
  return path?.slice(1).every((ca) => !hasExpired(ca, now)) ?? false;
}

/** Those that the user has named, and one whose link vouches for any of them. */
function refusedRoots({ spec, previous, inService, signer }: CarryContext): Certificate[] {
  const fingerprints = [...(spec.dropRoots ?? []), ...(signer.distrusted ?? [])];
  const named = inService.filter(({ fingerprint }) => fingerprints.includes(fingerprint));
  const link = previous.move?.link && certificateIn(previous.move.link);
  if (!link || !holdsRoot(named, link)) return named;
  return [...named, ...inService.filter((root) => isSignedBy(link, root))];
}
