// Path building and validation (RFC 5280 section 6), without policies or revocation.
import { createPublicKey, type KeyObject, verify, X509Certificate } from "node:crypto";
import { CertloomError } from "../errors";
import { formatTime } from "../formats/duration";
import { type Certificate, hasExpired } from "./certificate";
import { forbiddenName } from "./constraints";
import { children, readBits, readElement, readOid } from "./der-reader";
import { memoize } from "./memo";

const MAX_SIGNATURE_CHECKS = 200;
const DIGESTS: Record<string, string | null> = {
  "1.2.840.10045.4.3.2": "sha256",
  "1.2.840.10045.4.3.3": "sha384",
  "1.2.840.10045.4.3.4": "sha512",
  "1.2.840.113549.1.1.11": "sha256",
  "1.3.101.112": null,
};

const importPublicKey = memoize((key): KeyObject =>
  createPublicKey({ key, encoding: "hex", type: "spki", format: "der" }),
);

/** Whether `certificate` names `issuer` and carries its signature. */
export function isSignedBy(certificate: Certificate, issuer: Certificate): boolean {
  if (!certificate.issuer.der.equals(issuer.subject.der) && certificate.issuer.text !== issuer.subject.text) {
    return false;
  }
  try {
    const key = importPublicKey(issuer.publicKey.toString("hex"));
    const [body, algorithm, signature] = children(readElement(certificate.der));
    const digest = DIGESTS[readOid(children(algorithm)[0])];
    // OpenSSL knows the rarer algorithms, but parses the whole certificate again.
    if (digest === undefined || !body) return new X509Certificate(certificate.der).verify(key);
    return verify(digest, body.bytes, key, readBits(signature));
  } catch {
    return false;
  }
}

export function isSelfSigned(certificate: Certificate): boolean {
  return isSignedBy(certificate, certificate);
}

export function maySign(certificate: Certificate): boolean {
  return certificate.isCa && (certificate.keyUsages?.includes("keyCertSign") ?? true);
}

/** The path from `certificate` to one of `roots`, both included; or why there is none. */
export function findPath(
  certificate: Certificate,
  intermediates: readonly Certificate[],
  roots: readonly Certificate[],
  now: number,
): { path: Certificate[]; problem?: undefined } | { path?: undefined; problem: string } {
  let problem: string | undefined;
  let budget = MAX_SIGNATURE_CHECKS;

  const extend = (path: Certificate[], last: Certificate): Certificate[] | undefined => {
    if (roots.some(({ fingerprint }) => fingerprint === last.fingerprint)) {
      const found = pathProblem(path, now);
      problem ??= found;
      return found ? undefined : path;
    }
    for (const issuer of [...roots, ...intermediates]) {
      if (issuer.subject.text !== last.issuer.text || path.includes(issuer)) continue;
      const found = budget-- > 0 && isSignedBy(last, issuer) && extend([...path, issuer], issuer);
      if (found) return found;
    }
    return undefined;
  };

  const path = extend([certificate], certificate);
  if (path) return { path };
  return { problem: problem ?? `no trusted root vouches for "${certificate.issuer.text}", which issued it` };
}

/** Like {@link findPath}, but throws where there is no valid path. */
export function requirePath(...query: Parameters<typeof findPath>): Certificate[] {
  const { path, problem } = findPath(...query);
  if (path) return path;
  const message = `"${query[0].subject.text}" does not verify: ${problem}. Supply its whole chain, in date.`;
  throw new CertloomError("UNTRUSTED_CHAIN", message);
}

function pathProblem(path: readonly Certificate[], now: number): string | undefined {
  for (const [depth, certificate] of path.entries()) {
    const name = `"${certificate.subject.text}"`;
    if (hasExpired(certificate, now)) return `${name} expired at ${formatTime(certificate.notAfter)}`;
    if (now < certificate.notBefore.getTime()) return `${name} is not valid until ${formatTime(certificate.notBefore)}`;
    if (depth === 0) continue;
    if (!maySign(certificate)) return `${name} is not allowed to sign certificates`;
    if (depth - 1 > (certificate.maxPathLength ?? Infinity)) {
      return `${name} allows only ${certificate.maxPathLength} CAs below it`;
    }
    const forbidden = path.slice(0, depth).flatMap((below) => forbiddenName(certificate, below) ?? []);
    if (forbidden.length > 0) return `${name} may not vouch for ${JSON.stringify(forbidden[0])}`;
  }
  return undefined;
}
