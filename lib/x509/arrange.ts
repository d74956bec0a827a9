// Puts a heap of certificates in order. Nothing here decides on trust: that is chain.ts.
import type { Certificate } from "./certificate";
import { isSelfSigned, isSignedBy } from "./chain";

const MAX_SIGNATURE_CHECKS = 100;

/** Latest end first. Ties go by fingerprint, so the order of the input never matters. */
function byLatestEnd(a: Certificate, b: Certificate): number {
  return b.notAfter.getTime() - a.notAfter.getTime() || a.fingerprint.localeCompare(b.fingerprint);
}

function isSelfIssued({ subject, issuer }: Certificate): boolean {
  return subject.text === issuer.text;
}

/** The CAs in `pool` above `certificate`, nearest first, and the root apart. A cross-signed link stays in the chain. */
export function issuersOf(
  certificate: Certificate,
  pool: readonly Certificate[],
): { chain: Certificate[]; root?: Certificate } {
  if (isSelfSigned(certificate)) return { chain: [], root: certificate.isCa ? certificate : undefined };
  const path = [certificate];
  let root: Certificate | undefined;
  let checks = MAX_SIGNATURE_CHECKS;
  for (const below of path) {
    const issuers = pool
      .filter((other) => other.subject.text === below.issuer.text)
      .filter((other) => !path.some(({ fingerprint }) => fingerprint === other.fingerprint))
      .sort(byLatestEnd)
      .filter((other) => checks-- > 0 && isSignedBy(below, other));
    root = issuers.find(isSelfSigned) ?? root;
    const next = issuers.find((issuer) => !isSelfSigned(issuer));
    if (next) path.push(next);
  }
  return { chain: path.slice(1), root };
}

/** The one certificate at the bottom of the heap, or undefined if there are several, as in a CA bundle. */
export function lowestOf(certificates: readonly Certificate[]): Certificate | undefined {
  const leaves = certificates.filter(({ isCa }) => !isCa);
  const candidates = leaves.length > 0 ? leaves : certificates;
  const issuers = new Set(candidates.filter((each) => !isSelfIssued(each)).map(({ issuer }) => issuer.text));
  const [lowest, ...others] = candidates.filter(({ subject }) => !issuers.has(subject.text)).sort(byLatestEnd);
  // Several with one key are renewals of one certificate.
  return lowest && others.every(({ publicKey }) => publicKey.equals(lowest.publicKey)) ? lowest : undefined;
}
