// The rule for every change to a leaf: what is in service and what replaces it must accept each other.
// The old roots stay in the bundle. The new leaf waits until every bundle has its root, unless a link leads there.
import { CertloomError } from "../errors";
import { formatDuration, formatTime } from "../formats/duration";
import type { CaPolicy, CertificateSpec } from "../options/certificate";
import { calledNames } from "../options/service-names";
import { DEFAULT_WAITS } from "../options/waits";
import { type Certificate, certificateIn, certificatesIn, joinPem } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { keyMatches } from "../x509/keys";
import { listNames } from "../x509/names";
import {
  accepts,
  type CarriedRoot,
  carriedRoots,
  type CarryContext,
  isCarried,
  readableIn,
  rootsOfOthers,
  timeInService,
} from "./carried-roots";
import { type Plan, type Reason, validity } from "./checks";
import { newLink } from "./generation";
import type { CaState, LeafState, Move } from "./state";
import { activeGeneration } from "./trust";

/** What a front end knows beyond the leaf's state. */
export interface LeafObservations {
  /** The roots that its clients trust. Default: those of its stored bundle. */
  readonly inService?: readonly Certificate[];
  /** Bundles that have been read from its clients. It moves only once each accepts the new leaf. */
  readonly injected?: readonly string[];
  /** A CA, with its key, that a webhook had made for itself. */
  readonly ownCa?: CaState;
  /** Its CA was not in the last deployment, and is back with the keys that it had. */
  readonly isCaBack?: boolean;
}

type Context = CarryContext & Omit<LeafObservations, "inService">;

/** `wanted` is the leaf as its CA alone would have it. The reasons are those that carrying trust over adds. */
export function keepTrust(wanted: LeafState, context: Context): Plan<LeafState> {
  const { spec, previous, signer, now } = context;
  const carried = carriedRoots(context);
  const bundle = joinPem(carried.map(({ certificate }) => certificate)) + signer.bundle;
  const link = keptLink(bundle, context) ?? linkFromOwnCa(wanted, carried, context);
  const linked = withLink(wanted, link);
  const isNew = wanted.certificate !== previous.certificate;
  const recent = isNew ? recentRoots(wanted, context) : previous.move?.recent;
  const isRefused = isNew && !isAcceptedEverywhere(linked, recent, context);
  const waits = isRefused && canWait(wanted, { bundle, carried, recent }, context);

  const latest = formatTime(now + waitsOf(spec).overlap);
  const roots = carried.map(({ certificate: { fingerprint }, until = latest }) => ({
    fingerprint,
    until: waits ? undefined : earlier(until, latest),
  }));
  const move: Move | undefined =
    waits || roots.length > 0 ? { roots, link, recent, waiting: waits || undefined } : undefined;
  const state = { ...(waits ? previous : linked), bundle, move };
  return { state, reasons: reasonsFor(move, context) };
}

/** A new leaf has no old one to serve meanwhile, so it does not wait. The roots in service stay for the overlap. */
export function joinTrust(wanted: LeafState, context: Omit<CarryContext, "previous">): Plan<LeafState> {
  const carried = rootsOfOthers(context);
  if (carried.length === 0) return { state: wanted, reasons: [] };
  const until = formatTime(context.now + waitsOf(context.spec).overlap);
  const move = { roots: carried.map(({ fingerprint }) => ({ fingerprint, until })) };
  return { state: { ...wanted, bundle: joinPem(carried) + wanted.bundle, move }, reasons: carried.map(carriedReason) };
}

function waitsOf({ caPolicy }: CertificateSpec): CaPolicy {
  return caPolicy ?? DEFAULT_WAITS;
}

function carriedReason({ subject, fingerprint }: Certificate): Reason {
  const message = `the root "${subject.text}" (${fingerprint}) stays in its bundle for the overlap.`;
  return { code: "TrustChanged", message };
}

const earlier = (first: string, second: string): string => (first < second ? first : second);

function keptLink(bundle: string, { previous }: Context): string | undefined {
  const link = previous.move?.link;
  return link && certificatesIn(bundle).some((root) => isSignedBy(certificateIn(link), root)) ? link : undefined;
}

/**
 * A link makes every client of the old CA trust all that the new one signs, so only a CA that was made for this leaf
 * gives one. It needs one root on each side: a second path to the same root would mislead OpenSSL.
 */
function linkFromOwnCa(wanted: LeafState, carried: readonly CarriedRoot[], context: Context): string | undefined {
  const { ownCa, previous, inService, signer, now } = context;
  const old = ownCa && activeGeneration(ownCa);
  const isSimple = !previous.move && carried.length === 1 && certificatesIn(signer.bundle).length === 1;
  if (!old || old.adopted || !isSimple || signer.next || joinPem(inService) !== old.certificate) return undefined;
  const link = newLink({ certificate: signer.bundle }, old, now);
  return accepts(inService, withLink(wanted, link), now) ? link : undefined;
}

function withLink(leaf: LeafState, link: string | undefined): LeafState {
  const last = readableIn(leaf.certificate + leaf.chain).at(-1);
  const fits = link && last && isSignedBy(last, certificateIn(link));
  return fits ? { ...leaf, chain: leaf.chain + link } : leaf;
}

/** A leaf that needs a root which is new to its bundle starts the wait, or starts it again. */
function recentRoots(wanted: LeafState, { spec, previous, inService, signer, now }: Context): Move["recent"] {
  const known = previous.move?.recent;
  const until = formatTime(now + waitsOf(spec).propagation);
  // On a return to an earlier CA its root counts as new, since a peer that was added meanwhile has never had it.
  const held = inService.filter((root) => !isCarried(previous.move, root));
  const added = certificatesIn(signer.bundle).filter((root) => !held.some(({ pem }) => pem === root.pem));
  const roots = [...unsettled(known, now), ...added.map(({ fingerprint }) => fingerprint)];
  if (added.length > 0 && !accepts(held, wanted, now)) return { roots, until };
  if (!known || unsettled(known, now).length === 0) return known;
  // A run on a fast clock must not make the wait longer.
  return { roots, until: earlier(known.until, until) };
}

function unsettled(recent: Move["recent"], now: number): readonly string[] {
  return recent && now < Date.parse(recent.until) ? recent.roots : [];
}

function isAcceptedEverywhere(leaf: LeafState, recent: Move["recent"], context: Context): boolean {
  const { inService, injected = [], now } = context;
  const settled = inService.filter(({ fingerprint }) => !unsettled(recent, now).includes(fingerprint));
  return [settled, ...injected.map(readableIn)].every((roots) => accepts(roots, leaf, now));
}

interface Stage {
  readonly bundle: string;
  readonly carried: readonly CarriedRoot[];
  readonly recent: Move["recent"];
}

/** False where waiting would protect nothing. Throws where clients would fail whether it waits or not. */
function canWait(wanted: LeafState, { bundle, carried, recent }: Stage, context: Context): boolean {
  const { previous, inService, now } = context;
  const time = timeInService(previous, now);
  if (![inService, certificatesIn(bundle)].every((roots) => accepts(roots, previous, time))) return false;
  const old = certificateIn(previous.certificate);
  const names = listNames(certificateIn(wanted.certificate));
  const keepsSubject = names.length === 0 && old.subject.der.equals(certificateIn(wanted.certificate).subject.der);
  const keepsIdentity = keepsSubject || listNames(old).some((name) => names.includes(name));
  if (!keyMatches(old, previous.key) || !keepsIdentity) return false;

  const obstacle = obstacleToWaiting(old, certificateIn(wanted.certificate), recent, context);
  if (!obstacle || carried.length === 0) return !obstacle;
  const fingerprints = JSON.stringify(carried.map(({ certificate }) => certificate.fingerprint));
  throw new CertloomError(
    "TRUST_WOULD_BREAK",
    `it would move from "${old.issuer.text}" to a CA that its clients do not trust yet, and ${obstacle} ` +
      `To move now and accept failed handshakes, set dropRoots: ${fingerprints}.`,
  );
}

function obstacleToWaiting(
  old: Certificate,
  wanted: Certificate,
  recent: Move["recent"],
  context: Context,
): string | undefined {
  if (recent && +old.notAfter <= Date.parse(recent.until)) {
    return (
      `it expires at ${formatTime(old.notAfter)}, before the new root can reach them. ` +
      "Renew it under its present CA first, or shorten the new CA's propagation."
    );
  }
  const service = calledNames(context.spec).find(
    (name) => wanted.dnsNames.includes(name) && !old.dnsNames.includes(name),
  );
  if (service) {
    return `the certificate in service cannot answer for ${service} meanwhile. Change the Service and the CA in separate deployments.`;
  }
  if (!replacesPublishedBundle(old, context)) return undefined;
  return (
    "the bundle that this new CA publishes would refuse the certificate in service. If you renamed or moved the CA, " +
    "keep its keys: in cdk8s set its stateId to the old <chart>/<namespace>/<name>, in Pulumi set aliases. " +
    "If it is another CA, deploy it first, and have clients trust both."
  );
}

/** A CA that appears in the same run as it takes over leaves is most often the old one under another name. */
function replacesPublishedBundle(old: Certificate, { spec, previous, signer, now, isCaBack }: Context): boolean {
  const hadOwnCa = "configurationName" in spec && old.issuer.commonName?.startsWith(`${spec.name} `);
  const isNew =
    isCaBack || certificatesIn(signer.bundle).every((root) => +root.notBefore === +validity(now, now).notBefore);
  return spec.caPolicy?.isPublished === true && isNew && !hadOwnCa && !previous.move?.waiting;
}

function reasonsFor(move: Move | undefined, { spec, previous, inService, signer }: Context): Reason[] {
  const before = previous.move;
  const dropped = [...(spec.dropRoots ?? []), ...(signer.distrusted ?? [])];
  const reasons: Reason[] = [];
  if (move?.waiting && (!before?.waiting || move.recent?.until !== before.recent?.until)) {
    const message =
      "its clients would refuse a leaf from the new root, so only its bundle changes now. " +
      `It moves in the first run after ${formatDuration(waitsOf(spec).propagation)}. ` +
      "Clients that have their bundle from elsewhere must trust the new root by then.";
    reasons.push({ code: "Staged", message });
  }
  if (before?.waiting && !move?.waiting) {
    reasons.push({ code: "StageReady", message: "its wait for the new root ends." });
  }
  for (const root of inService) {
    const { fingerprint, subject } = root;
    if (dropped.includes(fingerprint)) {
      const message = `the root "${subject.text}" leaves its bundle now. Handshakes fail until both sides have their new files.`;
      reasons.push({ code: "Distrusted", message });
    } else if (isCarried(move, root) && !isCarried(before, root)) {
      reasons.push(carriedReason(root));
    } else if (isCarried(before, root) && !isCarried(move, root)) {
      reasons.push({ code: "OverlapEnded", message: `the root "${subject.text}" is no longer carried over.` });
    }
  }
  return reasons;
}
