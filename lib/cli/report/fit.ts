// Judges whether keys, chains and bundles belong together.
import type { Certificate } from "../../x509/certificate";
import { findPath, isSignedBy } from "../../x509/chain";
import { EXPLICIT_CURVE, keyMatches } from "../../x509/keys";
import { defectOf } from "./defects";
import { type Finding, note, ok, problem } from "./item";

const MAX_CHAIN = 20;

export function judgeKey(certificate: Certificate, keys: readonly string[], where: string): Finding {
  // The key is read into its named form, so the two can no longer be compared.
  if (certificate.keyType === EXPLICIT_CURVE) return note("KEY_UNCHECKED", `The key in ${where} was not compared.`);
  return keys.some((key) => keyMatches(certificate, key))
    ? ok("KEY_MATCHES", `The key in ${where} matches.`)
    : problem("KEY_MISMATCH", `The key in ${where} belongs to another certificate.`);
}

/** A certificate out of date is reported as that. Here the question is whether it fitted while it was in date. */
export function pathOf(
  certificate: Certificate,
  chain: readonly Certificate[],
  roots: readonly Certificate[],
  now: number,
): ReturnType<typeof findPath> {
  const moment = Math.min(Math.max(now, certificate.notBefore.getTime()), certificate.notAfter.getTime() - 1);
  const found = findPath(certificate, chain, roots, moment);
  const refusal = found.path && whyRefused(found.path);
  return refusal ? { problem: refusal } : found;
}

/** The first certificate is judged by {@link judgeUsable}. */
function whyRefused(path: readonly Certificate[]): string | undefined {
  for (const [depth, issuer] of path.entries()) {
    const below = path[depth - 1];
    if (!below) continue;
    const name = `"${issuer.subject.text}"`;
    if (!below.issuer.der.equals(issuer.subject.der)) return `${name} is encoded otherwise in what it signed`;
    const defect = defectOf(issuer, { isTrusted: depth === path.length - 1 });
    if (defect) return `${name} ${defect}`;
  }
  return undefined;
}

export function judgeTrust(
  certificate: Certificate,
  chain: readonly Certificate[],
  roots: readonly Certificate[],
  where: string,
  now: number,
): Finding {
  return describeTrust(pathOf(certificate, chain, roots, now), where);
}

export function describeTrust({ path, problem: reason }: ReturnType<typeof pathOf>, where: string): Finding {
  return path
    ? ok("CHAIN_VERIFIES", `It verifies against ${where}.`)
    : problem("UNTRUSTED_CHAIN", `It does not verify against ${where}: ${reason}.`);
}

/** A self-signed certificate is of use only where it is itself trusted. */
export function judgeUsable(certificate: Certificate): Finding[] {
  const defect = defectOf(certificate, { isTrusted: certificate.issuer.der.equals(certificate.subject.der) });
  return defect ? [problem("UNUSABLE", `It ${defect}, so TLS clients refuse it. Issue it again.`)] : [];
}

/** A server sends `tls.crt` as it stands, so each certificate must have been signed by one that comes with it. */
export function judgeOrder(certificates: readonly Certificate[], where: string): Finding[] {
  const stray = certificates
    .slice(0, MAX_CHAIN)
    .find((each, at) => at > 0 && !certificates.slice(0, at).some((below) => isSignedBy(below, each)));
  return stray
    ? [problem("BROKEN_CHAIN", `"${stray.subject.text}" in ${where} signed nothing that comes before it.`)]
    : [];
}
