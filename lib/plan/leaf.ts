// Plans a leaf: the ordered checks that decide whether it is issued again.
import { randomBytes } from "node:crypto";
import { CertloomError, unlessRefused } from "../errors";
import { formatDuration, formatTime } from "../formats/duration";
import { canonicalJson } from "../formats/json";
import type { CertificateSpec } from "../options/certificate";
import { invalid } from "../options/schema";
import { type Certificate, certificateIn, certificatesIn, joinPem } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { generateKey, keyMatches, provesPossession, publicKeyOf } from "../x509/keys";
import { signToPem } from "../x509/sign";
import { rootsShownBy } from "./carried-roots";
import {
  type Checks,
  type DesiredCertificate,
  differenceFrom,
  expiryReason,
  firstReason,
  lifetimeOf,
  type Plan,
  type Reason,
  rotationRequest,
  startsLater,
  validity,
} from "./checks";
import { chooseIssuer } from "./desired-leaf";
import type { ParsedIssuer } from "./issuer";
import { joinTrust, keepTrust, type LeafObservations } from "./move";
import { withSignedMove } from "./move-signature";
import type { LeafState } from "./state";
import type { Signer } from "./trust";

interface Facts {
  readonly spec: CertificateSpec;
  readonly previous: LeafState;
  readonly certificate: Certificate;
  readonly issuer: ParsedIssuer;
  readonly isFromIssuer: boolean;
  readonly desired: DesiredCertificate;
  readonly now: number;
}

const CHECKS: Checks<Facts> = [
  ["KeyMismatch", ({ certificate, previous }) => !keyMatches(certificate, previous.key) && "its key is not its own."],
  ["NotYetValid", ({ certificate, now }) => startsLater(certificate, now)],
  ["SpecChanged", ({ certificate, desired }) => differenceFrom(certificate, desired)],
  [
    "SpecChanged",
    ({ certificate, spec }) => spec.privateKey && !keyMatches(certificate, spec.privateKey) && "privateKey changed.",
  ],
  [
    "SpecChanged",
    ({ certificate, spec, issuer, isFromIssuer, previous, now }) => {
      // Widened dates are let stand for one lifetime.
      if (previous.validFor === spec.validFor && now < +certificate.notBefore + spec.validFor) return false;
      const lifetime = lifetimeOf(certificate);
      const wasCutShort = lifetime < spec.validFor && (!isFromIssuer || +certificate.notAfter === issuer.notAfter);
      return lifetime !== spec.validFor && !wasCutShort && `its lifetime is now ${formatDuration(spec.validFor)}.`;
    },
  ],
  ["IssuerChanged", ({ isFromIssuer }) => !isFromIssuer && "it is not signed by the CA's current certificate."],
  ["RotationRequested", ({ spec, previous }) => rotationRequest(spec.rotationId, previous.rotationId)],
];

export function planLeaf(
  spec: CertificateSpec,
  previous: LeafState | undefined,
  signer: Signer,
  now: number,
  seen: LeafObservations = {},
): Plan<LeafState> {
  requireOnlyEarlierRoots(spec, signer);
  const wanted = planCertificate(spec, previous, signer, now);
  const hmacKey = hmacKeyFor(spec, previous);
  const caKey = signer.key ?? signer.next?.key;
  if (!previous) {
    const joined = joinTrust({ ...wanted.state, hmacKey }, { spec, inService: seen.inService ?? [], signer, now });
    return { state: withSignedMove(joined.state, caKey), reasons: [...wanted.reasons, ...joined.reasons] };
  }

  const inService = seen.inService ?? rootsShownBy(previous);
  const keepsRoots = !previous.move && joinPem(inService) === signer.bundle;
  const kept = keepsRoots
    ? { state: wanted.state, reasons: [] }
    : keepTrust(wanted.state, { ...seen, spec, previous, inService, signer, now });
  const state = { ...kept.state, hmacKey };
  // While a leaf waits, what is to change in it is said once.
  const isRepeat = state.move?.waiting && !kept.reasons.some(({ code }) => code === "Staged");
  const reasons = [...(isRepeat ? [] : wanted.reasons), ...kept.reasons];
  if (reasons.length === 0 && trustIn(state) !== trustIn(previous)) {
    reasons.push({ code: "TrustChanged", message: "its CA's bundle or chain changed. The certificate is kept." });
  }
  if (state.certificate === previous.certificate && spec.hmacKey !== Boolean(previous.hmacKey)) {
    reasons.push({ code: "SpecChanged", message: `hmacKey is now ${spec.hmacKey}. The certificate is kept.` });
  }
  return { state: reasons.length > 0 ? withSignedMove(state, caKey) : previous, reasons };
}

function trustIn({ chain, bundle, move }: LeafState): string {
  return chain + bundle + (move ? canonicalJson({ ...move, signature: undefined }) : "");
}

function requireOnlyEarlierRoots({ dropRoots }: CertificateSpec, { bundle }: Signer): void {
  const own = dropRoots?.find((each) => certificatesIn(bundle).some(({ fingerprint }) => fingerprint === each));
  if (!own) return;
  const fix = "It is a root of this certificate's own CA. Remove it; if it has leaked, put it in the CA's distrust.";
  throw invalid("an entry of dropRoots", own, fix);
}

/** The leaf as its CA alone would have it. There is a reason only where that is a new certificate. */
function planCertificate(
  spec: CertificateSpec,
  previous: LeafState | undefined,
  signer: Signer,
  now: number,
): Plan<LeafState> {
  const certificate = previous && unlessRefused(() => certificateIn(previous.certificate));
  const { issuer, desired } = chooseIssuer(spec, signer, certificate && previous, now);
  if (now >= issuer.notAfter) {
    const message = `the CA expired at ${formatTime(issuer.notAfter)}. Deploy the stack that owns it, then this one.`;
    throw new CertloomError("INVALID_CA", message);
  }
  const { bundle } = signer;
  const issue = (reason: Reason, lifetime = spec.validFor): Plan<LeafState> => {
    const key = spec.privateKey ?? reusedKey(spec, previous, certificate) ?? generateKey(spec.keyType);
    const issued = signLeaf(desired, key, issuer, lifetime, now);
    const rotationId = spec.rotationId ?? previous?.rotationId;
    const validFor = lifetime === spec.validFor ? undefined : spec.validFor;
    return {
      state: { certificate: issued, key, chain: issuer.chain, bundle, rotationId, validFor },
      reasons: [reason],
    };
  };
  if (!previous) return issue({ code: "Missing", message: "a new certificate is made." });
  if (!certificate) return issue({ code: "Unreadable", message: "the stored certificate is damaged." });
  // The CA's key is lost and its successor is not yet trusted: the leaf in service is the best there is.
  if (!issuer.key) return { state: { ...previous, bundle }, reasons: [] };

  const isFromIssuer = isSignedBy(certificate, issuer.certificate);
  const canGainTime = +certificate.notAfter < issuer.notAfter;
  const reason =
    firstReason(CHECKS, { spec, previous, certificate, issuer, isFromIssuer, desired, now }) ??
    (canGainTime ? expiryReason(certificate, spec.renewBefore, now) : undefined);
  if (!reason) return { state: { ...previous, chain: issuer.chain, bundle }, reasons: [] };
  // It keeps its end, so that it also serves if the wrong clock is this run's.
  const keepsEnd = isFromIssuer && startsLater(certificate, now);
  return issue(reason, keepsEnd ? Math.max(spec.validFor, +certificate.notAfter - now) : spec.validFor);
}

function reusedKey(spec: CertificateSpec, previous?: LeafState, certificate?: Certificate): string | undefined {
  if (!spec.reuseKey || !previous || certificate?.keyType !== spec.keyType) return undefined;
  const isKept = !rotationRequest(spec.rotationId, previous.rotationId) && provesPossession(certificate, previous.key);
  return isKept ? previous.key : undefined;
}

function hmacKeyFor(spec: CertificateSpec, previous: LeafState | undefined): string | undefined {
  return spec.hmacKey ? (previous?.hmacKey ?? randomBytes(32).toString("base64")) : undefined;
}

export function signLeaf(
  desired: DesiredCertificate,
  key: string,
  issuer: ParsedIssuer,
  lifetime: number,
  now: number,
): string {
  if (!issuer.key) throw new CertloomError("INVALID_CA", "the signer has no key. Pass the CA's whole signer output.");
  const template = {
    ...desired,
    publicKey: publicKeyOf(key),
    ...validity(now, Math.min(now + lifetime, issuer.notAfter)),
  };
  return signToPem(template, { key: issuer.key, certificate: issuer.certificate });
}
