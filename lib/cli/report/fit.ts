// Judges whether keys, chains and bundles belong together.
import type { Certificate } from "../../x509/certificate";
import { findPath, isSignedBy } from "../../x509/chain";
import { keyMatches } from "../../x509/keys";
import { type Finding, ok, problem } from "./item";

const MAX_CHAIN = 20;

export function judgeKey(certificate: Certificate, keys: readonly string[], where: string): Finding {
  return keys.some((key) => keyMatches(certificate, key))
    ? ok("KEY_MATCHES", `The key in ${where} matches.`)
    : problem("KEY_MISMATCH", `The key in ${where} belongs to another certificate.`);
}

export function judgeTrust(
  certificate: Certificate,
  chain: readonly Certificate[],
  roots: readonly Certificate[],
  where: string,
  now: number,
): Finding {
  // A certificate out of date is reported as that. Here the question is whether it fitted while it was in date.
  const moment = Math.min(Math.max(now, certificate.notBefore.getTime()), certificate.notAfter.getTime() - 1);
  const { path, problem: reason } = findPath(certificate, chain, roots, moment);
  return path
    ? ok("CHAIN_VERIFIES", `It verifies against ${where}.`)
    : problem("UNTRUSTED_CHAIN", `It does not verify against ${where}: ${reason}.`);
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
