// Judges and renews a leaf that is in service, with nothing to go by but the leaf itself and its CA.
import { type Certificate, certificateIn, certificatesIn, joinPem } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { generateKey, keyMatches, type KeyType, provesPossession } from "../x509/keys";
import { isCarried, readableIn } from "./carried-roots";
import { expiryReason, lifetimeOf, type Reason, startsLater } from "./checks";
import { parseIssuer, requirePermitted } from "./issuer";
import { signLeaf } from "./leaf";
import { verifiedMove } from "./move-signature";
import type { CaState, LeafState, Move } from "./state";
import { isDistrusted, pathOf, type Signer, signerOf, signingCertificate } from "./trust";

/** Why a deployment should run for this leaf. Without `signer`, only what the leaf shows by itself. */
export function dueForLeaf(
  leaf: LeafState,
  renewBefore: number,
  signer: Signer | undefined,
  now: number,
): Reason | undefined {
  const certificate = certificateIn(leaf.certificate);
  if (!keyMatches(certificate, leaf.key)) return { code: "KeyMismatch", message: "its key is not its own." };
  const message = startsLater(certificate, now);
  if (message) return { code: "NotYetValid", message };
  const expiry = expiryReason(certificate, renewBefore, now);
  // With no signer to check it against, a move can only make more things due.
  const move = signer ? verifiedMove(leaf, issuersAndRoots(signer)) : leaf.move;
  if (move?.waiting) return dueForMove(move, now) ?? expiry;
  if (!signer) return expiry ?? dueForMove(move, now);
  const issuer = [signer, ...(signer.next ? [signer.next] : [])]
    .map((each) => parseIssuer(each, signer))
    .find((each) => isSignedBy(certificate, each.certificate));
  if (!issuer) return { code: "IssuerChanged", message: "it is not signed by the CA's current certificate." };
  // A leaf that ends with its CA gains nothing until the CA is rotated, which is due by itself.
  if (expiry && +certificate.notAfter < issuer.notAfter) return expiry;
  const carried = readableIn(leaf.bundle).filter(
    (root) => isCarried(move, root) && !signer.distrusted?.includes(root.fingerprint),
  );
  if (leaf.bundle === joinPem(carried) + signer.bundle) return dueForMove(move, now);
  return { code: "TrustChanged", message: "its bundle is not the CA's." };
}

function issuersAndRoots({ certificate, next, bundle }: Signer): readonly Certificate[] {
  return certificatesIn(certificate + (next?.certificate ?? "") + bundle);
}

function dueForMove(move: Move | undefined, now: number): Reason | undefined {
  if (move?.waiting) {
    const isReady = !move.recent || now >= Date.parse(move.recent.until);
    return isReady ? { code: "StageReady", message: "its clients have the new root, so it can move." } : undefined;
  }
  const hasEnded = move?.roots.some(({ until }) => until && now >= Date.parse(until));
  return hasEnded ? { code: "OverlapEnded", message: "the root of its earlier CA can leave its bundle." } : undefined;
}

/** Only a leaf that this CA signed, and only for whoever holds its key. */
export function mayRenewAsIs(certificate: Certificate, key: string, ca: CaState): boolean {
  const trusted = ca.generations.filter((generation) => !isDistrusted(generation, ca.distrusted));
  const isOurs = trusted.some((generation) => isSignedBy(certificate, signingCertificate(generation)));
  // Any other CA, such as a root or a link, would lose its constraints or gain a new parent.
  const isLeafOrSubordinate =
    !certificate.isCa ||
    (certificate.maxPathLength === 0 &&
      !certificate.nameConstraints &&
      !ca.generations.flatMap(pathOf).some(({ publicKey }) => publicKey.equals(certificate.publicKey)));
  return signerOf(ca).key !== undefined && isOurs && isLeafOrSubordinate && provesPossession(certificate, key);
}

/**
 * A leaf that says what `certificate` says, for as long again. It takes nothing from a spec, so whoever asks for it
 * cannot gain a name or a longer life. Undefined where the CA ends too soon for that to help.
 */
export function renewAsIs(
  certificate: Certificate,
  keptKey: string | undefined,
  signer: Signer,
  now: number,
): Omit<LeafState, "hmacKey" | "rotationId"> | undefined {
  const issuer = parseIssuer(signer, signer);
  if (issuer.notAfter <= Math.max(now, +certificate.notAfter)) return undefined;
  const { subject, usages = [], keyType, isCa, maxPathLength } = certificate;
  const desired = { keyType, subject: subject.der, names: certificate, usages, isCa, maxPathLength };
  requirePermitted(issuer, desired);
  const key = keptKey ?? generateKey(keyType as KeyType);
  const renewed = signLeaf(desired, key, issuer, lifetimeOf(certificate), now);
  return { certificate: renewed, key, chain: issuer.chain, bundle: signer.bundle };
}
