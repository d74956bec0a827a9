// Questions about certificates that are already parsed.
import { isIP } from "node:net";
import { CertloomError, show, unlessRefused } from "../errors";
import { type Certificate, hasExpired } from "../x509/certificate";
import { isSelfSigned, maySign, requirePath } from "../x509/chain";
import { keyMatches } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { normalizeDnsName, normalizeIpAddress } from "../x509/names";
import { type ClockOptions, nowOf, requireCertificate, requireCertificates, requireKnown } from "./arguments";
import type { Contents } from "./credentials";

export interface VerifyOptions extends ClockOptions {
  /** Whom you trust: roots, or pinned peers. */
  readonly roots: readonly Certificate[];
  /** CAs that may complete the path, in any order. Default: none. */
  readonly chain?: readonly Certificate[];
  /** An extended key usage, such as `"server"`, that the whole path must allow. Default: not checked. */
  readonly usage?: string;
  /** A DNS name or IP address that the certificate must be valid for. Default: not checked. */
  readonly host?: string;
}

/**
 * Checks signatures, dates, the right to sign, path lengths and name constraints; not revocation or policies.
 * Returns the path from the certificate to a root. Throws `UNTRUSTED_CHAIN`, with the reason, if there is none.
 */
export function verifyChain(certificate: Certificate, options: VerifyOptions): Certificate[] {
  requireKnown(options, ["roots", "chain", "usage", "host", "now"]);
  const { usage, host } = options;
  const path = requirePath(
    requireCertificate("certificate", certificate),
    requireCertificates("chain", options.chain ?? []),
    requireCertificates("roots", options.roots),
    nowOf(options),
  );
  const unfit = usage && path.find(({ usages }) => usages && !usages.includes(usage) && !usages.includes("any"));
  if (unfit) {
    const message = `"${unfit.subject.text}" does not allow the usage ${show(usage)}. Issue it again with that usage.`;
    throw new CertloomError("UNTRUSTED_CHAIN", message);
  }
  if (host !== undefined && !namesHost(certificate, String(host))) {
    const message = `"${certificate.subject.text}" is not valid for ${show(host)}. Issue it again with that name.`;
    throw new CertloomError("UNTRUSTED_CHAIN", message);
  }
  return path;
}

/** @internal */
export function namesHost(certificate: Certificate, host: string): boolean {
  if (isIP(host) && !host.includes("%")) return certificate.ipAddresses.includes(normalizeIpAddress(host));
  const name = unlessRefused(() => normalizeDnsName(host)) ?? host.toLowerCase();
  const wildcard = name.replace(/^[^.]+\./, "*.");
  return certificate.dnsNames.some((each) => [name, wildcard].includes(each.toLowerCase()));
}

/** The key that belongs to the certificate, as PKCS#8 PEM. Each candidate is PEM or DER, and may hold several. */
export function findKey(certificate: Certificate, candidates: readonly Contents[]): string | undefined {
  requireCertificate("certificate", certificate);
  const keys = [candidates].flat().flatMap((candidate) => readMaterial(candidate).keys);
  return keys.find((key) => keyMatches(certificate, key));
}

/** Whether it is in date and not a CA. A self-signed peer counts. Only {@link verifyChain} checks who signed it. */
export function isValidLeaf(certificate: Certificate, options: ClockOptions = {}): boolean {
  return isInDate(certificate, options) && !certificate.isCa;
}

/** Whether it is in date, a CA that may sign certificates, and signed by its own key. */
export function isValidRoot(certificate: Certificate, options: ClockOptions = {}): boolean {
  return isInDate(certificate, options) && maySign(certificate) && isSelfSigned(certificate);
}

/** Whether it is in date, a CA that may sign certificates, and not a root. */
export function isValidSigningCa(certificate: Certificate, options: ClockOptions = {}): boolean {
  return isInDate(certificate, options) && maySign(certificate) && !isSelfSigned(certificate);
}

function isInDate(certificate: Certificate, options: ClockOptions): boolean {
  requireCertificate("certificate", certificate);
  requireKnown(options, ["now"]);
  const now = nowOf(options);
  return now >= certificate.notBefore.getTime() && !hasExpired(certificate, now);
}
