// What a leaf should say, and who should sign it.
import { unlessRefused } from "../errors";
import type { CertificateSpec } from "../options/certificate";
import { labelName } from "../options/naming";
import { calledNames, serviceNames } from "../options/service-names";
import { certificateIn, certificatesIn } from "../x509/certificate";
import { findPath, isSignedBy } from "../x509/chain";
import { describeKey, keyMatches, publicKeyOf } from "../x509/keys";
import { listNames, type Names } from "../x509/names";
import { encodeSubject } from "../x509/subject";
import type { DesiredCertificate } from "./checks";
import { type ParsedIssuer, parseIssuer, permittedNames, requirePermitted } from "./issuer";
import type { LeafState } from "./state";
import type { Signer } from "./trust";

/**
 * During a staged rotation the old issuer signs what it can, as only it is trusted everywhere. Names that it may not
 * vouch for wait for the second stage. A leaf that it cannot serve at all goes to the next issuer at once.
 */
export function chooseIssuer(
  spec: CertificateSpec,
  signer: Signer,
  previous: LeafState | undefined,
  now: number,
): { issuer: ParsedIssuer; desired: DesiredCertificate } {
  const final = parseIssuer(signer.next ?? signer, signer);
  const earlierName = previous && certificateIn(previous.certificate).subject.commonName;
  const desired = desiredCertificate(spec, namesUnder(final, spec), earlierName);
  requirePermitted(final, desired);
  const hasMoved = (): boolean =>
    Boolean(previous && isSignedBy(certificateIn(previous.certificate), final.certificate));
  if (!signer.next || hasMoved()) return { issuer: final, desired };

  const current = parseIssuer(signer, signer);
  const interim = permittedNames(current, desired.names);
  const meanwhile = desiredCertificate(spec, interim, earlierName);
  const keepsAName = listNames(interim).length > 0 || listNames(desired.names).length === 0;
  const canServe = current.key
    ? keepsAName && permits(current, meanwhile)
    : previous && stillWorks(previous, signer, now);
  return canServe ? { issuer: current, desired: meanwhile } : { issuer: final, desired };
}

function permits(issuer: ParsedIssuer, desired: DesiredCertificate): boolean {
  const check = (): true => {
    requirePermitted(issuer, desired);
    return true;
  };
  return unlessRefused(check) ?? false;
}

function stillWorks(leaf: LeafState, { bundle }: Signer, now: number): boolean {
  const certificate = certificateIn(leaf.certificate);
  const chain = unlessRefused(() => certificatesIn(leaf.chain)) ?? [];
  return keyMatches(certificate, leaf.key) && Boolean(findPath(certificate, chain, certificatesIn(bundle), now).path);
}

/** The names asked for, and those forms of the Service's name that the issuer permits. */
function namesUnder(issuer: ParsedIssuer, spec: CertificateSpec): Names {
  const forms = serviceNames(spec);
  const permitted = permittedNames(issuer, { dnsNames: forms, ipAddresses: [], uris: [], emails: [] }).dnsNames;
  // The API server calls a webhook by the form that ends in ".svc", so that one is refused and not left out.
  const essential = "configurationName" in spec || permitted.length === 0 ? calledNames(spec) : [];
  const { ipAddresses, uris, emails } = spec;
  return { dnsNames: [...new Set([...permitted, ...essential, ...spec.dnsNames])], ipAddresses, uris, emails };
}

/** Access rules are written against a common name, so the earlier one stays for as long as it could be derived. */
function derivedCommonName(spec: CertificateSpec, { dnsNames }: Names, earlier: string | undefined): string {
  // With no DNS name, some clients hold a common name that looks like one to the CA's name constraints.
  const fallback = `${labelName(spec.name, 52)} certificate`;
  if (earlier && (earlier === fallback || dnsNames.includes(earlier))) return earlier;
  const preferred = [...dnsNames.filter((name) => name.endsWith(".svc")), ...dnsNames];
  return preferred.find((name) => name.length <= 64) ?? fallback;
}

function desiredCertificate(spec: CertificateSpec, names: Names, earlierName: string | undefined): DesiredCertificate {
  const commonName = spec.subject.exact ? undefined : derivedCommonName(spec, names, earlierName);
  return {
    keyType: spec.privateKey ? describeKey(publicKeyOf(spec.privateKey)) : spec.keyType,
    subject: encodeSubject({ commonName, ...spec.subject }),
    names,
    usages: spec.usages,
    ...(spec.isCA && { isCa: true, maxPathLength: 0 }),
  };
}
