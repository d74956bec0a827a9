// Checks, as early as the options allow, whom a certificate names and whether its CA may vouch for that.
import { CertloomError, show } from "../errors";
import { listNames } from "../x509/names";
import { commonNameOf, hostLikeName } from "../x509/subject";
import type { AuthoritySpec } from "./authority";
import type { CaSpec } from "./ca";
import type { CertificateSpec } from "./certificate";
import { conflict, invalid, missing } from "./schema";

export function hasNames(spec: CertificateSpec): boolean {
  return Boolean(spec.service) || listNames(spec).length > 0;
}

export function checkIdentity(spec: CertificateSpec, authority: (AuthoritySpec & Partial<CaSpec>) | undefined): void {
  const { isCA, usages, subject } = spec;
  if (!hasNames(spec) && !spec.external?.secretName) {
    if (!subject.commonName && !subject.exact) {
      const fix = isCA
        ? "Set subject.commonName."
        : "Set service, dnsNames, ipAddresses, uris or emails; for a client, subject is enough.";
      throw missing("a name for the certificate", fix);
    }
    if (!isCA && !usages.includes("client")) {
      const fix =
        'Clients ignore a server\'s common name. Set service or dnsNames, or for a client usages: ["client"].';
      throw missing("a name for the certificate", fix);
    }
  }
  if (usages.length === 0 && !isCA) throw invalid("usages", [], 'List "server", "client" or both.');
  if (!authority) return;
  if (isCA && authority.intermediate) {
    throw conflict("isCA", "a CA with intermediate", "That intermediate allows no CA below it. Remove one of the two.");
  }
  if (isCA && authority.maxPathLength === 0) {
    throw conflict("isCA", "a CA with maxPathLength: 0", "That limit forbids a CA below it. Raise it to 1.");
  }
  // Under cluster issuance the planner, which reads the CA's certificate, runs only after the deployment.
  if (isCA || !hasNames(spec)) requireWithin(authority.permittedDnsDomains ?? [], spec);
}

function requireWithin(domains: readonly string[], { service, dnsNames, subject }: CertificateSpec): void {
  const hostLike = service || dnsNames.length > 0 ? undefined : hostLikeName(commonNameOf(subject));
  const name = (hostLike ? [hostLike] : dnsNames).find(
    (each) => !domains.some((domain) => `.${each}`.endsWith(`.${domain}`)),
  );
  if (domains.length === 0 || name === undefined) return;
  const fix = hostLike
    ? "Clients take that common name for a DNS name. Choose one in those domains, or add one to dnsNames."
    : "Remove the name, or widen permittedDnsDomains.";
  const message = `the CA may not vouch for ${show(name)}. It permits only ${domains.join(", ")}. ${fix}`;
  throw new CertloomError("NAME_NOT_PERMITTED", message);
}
