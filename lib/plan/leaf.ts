// Plans a leaf: the ordered checks that decide whether it is issued again.
import { randomBytes } from "node:crypto";
import { CertloomError, unlessRefused } from "../errors";
import { formatDuration, formatTime } from "../formats/duration";
import type { CertificateSpec } from "../options/certificate";
import { type Certificate, certificateIn } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { generateKey, keyMatches, publicKeyOf } from "../x509/keys";
import { signToPem } from "../x509/sign";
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
  validity,
} from "./checks";
import { chooseIssuer } from "./desired-leaf";
import type { ParsedIssuer } from "./issuer";
import type { LeafState } from "./state";
import type { Signer } from "./trust";

interface Facts {
  readonly spec: CertificateSpec;
  readonly previous: LeafState;
  readonly certificate: Certificate;
  readonly issuer: ParsedIssuer;
  readonly isFromIssuer: boolean;
  readonly desired: DesiredCertificate;
}

const CHECKS: Checks<Facts> = [
  ["KeyMismatch", ({ certificate, previous }) => !keyMatches(certificate, previous.key) && "its key is not its own."],
  ["SpecChanged", ({ certificate, desired }) => differenceFrom(certificate, desired)],
  [
    "SpecChanged",
    ({ certificate, spec }) => spec.privateKey && !keyMatches(certificate, spec.privateKey) && "privateKey changed.",
  ],
  [
    "SpecChanged",
    ({ certificate, spec, issuer, isFromIssuer }) => {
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
): Plan<LeafState> {
  const certificate = previous && unlessRefused(() => certificateIn(previous.certificate));
  const { issuer, desired } = chooseIssuer(spec, signer, certificate && previous, now);
  if (now >= issuer.notAfter) {
    const message = `the CA expired at ${formatTime(issuer.notAfter)}. Deploy the stack that owns it, then this one.`;
    throw new CertloomError("INVALID_CA", message);
  }
  const issue = (reason: Reason): Plan<LeafState> => {
    const key = spec.privateKey ?? generateKey(spec.keyType);
    const issued = signLeaf(desired, key, issuer, spec.validFor, now);
    const rotationId = spec.rotationId ?? previous?.rotationId;
    const hmacKey = hmacKeyFor(spec, previous);
    const state = { certificate: issued, key, chain: issuer.chain, bundle: signer.bundle, hmacKey, rotationId };
    return { state, reasons: [reason] };
  };
  if (!previous) return issue({ code: "Missing", message: "there is no certificate yet." });
  if (!certificate) return issue({ code: "Unreadable", message: "the stored certificate is damaged." });
  // The CA's key is lost and its successor is not yet trusted: the leaf in service is the best there is.
  if (!issuer.key) return refresh(spec, previous, previous.chain, signer.bundle);

  const isFromIssuer = isSignedBy(certificate, issuer.certificate);
  const canGainTime = +certificate.notAfter < issuer.notAfter;
  const reason =
    firstReason(CHECKS, { spec, previous, certificate, issuer, isFromIssuer, desired }) ??
    (canGainTime ? expiryReason(certificate, spec.renewBefore, now) : undefined);
  return reason ? issue(reason) : refresh(spec, previous, issuer.chain, signer.bundle);
}

/** Brings up to date what can change without a new certificate. */
function refresh(spec: CertificateSpec, previous: LeafState, chain: string, bundle: string): Plan<LeafState> {
  const reasons: Reason[] = [];
  if (chain !== previous.chain || bundle !== previous.bundle) {
    reasons.push({ code: "TrustChanged", message: "its CA's bundle or chain changed. The certificate is kept." });
  }
  if (spec.hmacKey !== Boolean(previous.hmacKey)) {
    reasons.push({ code: "SpecChanged", message: `hmacKey is now ${spec.hmacKey}. The certificate is kept.` });
  }
  const state = reasons.length > 0 ? { ...previous, chain, bundle, hmacKey: hmacKeyFor(spec, previous) } : previous;
  return { state, reasons };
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
