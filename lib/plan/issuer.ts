// What an issuer may sign, read from the certificates above it.
import { CertloomError, show } from "../errors";
import { type Certificate, certificateIn, certificatesIn } from "../x509/certificate";
import { isSignedBy } from "../x509/chain";
import { permitsName, permitsSubject, permittedDomains } from "../x509/constraints";
import { readElement } from "../x509/der-reader";
import { listNames, mapNames, NAME_KINDS, type Names } from "../x509/names";
import { decodeName, hostLikeName } from "../x509/subject";
import type { DesiredCertificate } from "./checks";
import { firstToEnd, type Issuer, type Signer } from "./trust";

export interface ParsedIssuer {
  readonly certificate: Certificate;
  readonly key?: string;
  readonly chain: string;
  /** From the signing certificate up to its own root. Links are no part of it. */
  readonly path: readonly Certificate[];
  /** No leaf ends later. */
  readonly notAfter: number;
}

const parsed = new WeakMap<Issuer, ParsedIssuer>();

export function parseIssuer(issuer: Issuer, { bundle }: Signer): ParsedIssuer {
  let result = parsed.get(issuer);
  if (!result) {
    const certificate = certificateIn(issuer.certificate);
    const path = pathToRoot(certificate, certificatesIn(issuer.chain), certificatesIn(bundle));
    result = { certificate, key: issuer.key, chain: issuer.chain, path, notAfter: +firstToEnd(path).notAfter };
    parsed.set(issuer, result);
  }
  return result;
}

function pathToRoot(start: Certificate, chain: readonly Certificate[], roots: readonly Certificate[]): Certificate[] {
  const path = [start];
  for (let last = start; !roots.some(({ pem }) => pem === last.pem); path.push(last)) {
    const parent = [...roots.toReversed(), ...chain].find((each) => !path.includes(each) && isSignedBy(last, each));
    if (!parent) {
      const message = `the signer's bundle does not vouch for "${start.subject.text}". Pass the CA's whole signer output.`;
      throw new CertloomError("INVALID_CA", message);
    }
    last = parent;
  }
  return path;
}

/** Those of the names that the issuer may vouch for. */
export function permittedNames({ path }: ParsedIssuer, names: Names): Names {
  return mapNames((kind) => names[kind].filter((name) => path.every((ca) => permitsName(ca, kind, name))));
}

/** Refuses what clients would refuse later. */
export function requirePermitted(
  { path }: ParsedIssuer,
  { names, subject, usages, isCa }: Omit<DesiredCertificate, "keyType">,
): void {
  const reliesOnSubject = isCa || listNames(names).length === 0;
  const { commonName, text } = decodeName(readElement(subject));
  const hostLike = reliesOnSubject && names.dnsNames.length === 0 ? hostLikeName(commonName) : undefined;
  for (const [depth, ca] of path.entries()) {
    if (isCa && depth >= (ca.maxPathLength ?? Infinity)) {
      const message = `the CA "${ca.subject.text}" allows only ${ca.maxPathLength} CAs below it. Remove isCA, or use a CA with a larger maxPathLength.`;
      throw new CertloomError("INVALID_CA", message);
    }
    const refuse = (what: string, fix: string): never => {
      throw new CertloomError("NAME_NOT_PERMITTED", `the CA "${ca.subject.text}" may not vouch for ${what}. ${fix}`);
    };
    for (const kind of NAME_KINDS) {
      const name = names[kind].find((each) => !permitsName(ca, kind, each));
      if (name === undefined) continue;
      const domains = kind === "dnsNames" ? permittedDomains(ca) : [];
      const permits = domains.length > 0 ? `It permits only ${domains.join(", ")}. ` : "";
      refuse(`${show(name)} in ${kind}`, `${permits}Remove the name, or widen the CA's constraints.`);
    }
    if (hostLike && !permitsName(ca, "dnsNames", hostLike)) {
      refuse(`the common name ${show(commonName)}`, "Clients take it for a DNS name. Add a permitted one to dnsNames.");
    }
    if (reliesOnSubject && text === ca.subject.text) refuse("its own subject", "Clients confuse the two. Set another.");
    if (!permitsSubject(ca, subject)) refuse("this subject", "Set subject to start as its name constraints require.");
    const usage = ca.usages?.includes("any") ? undefined : usages.find((each) => ca.usages?.includes(each) === false);
    if (usage) refuse(`the usage "${usage}"`, "Remove it from usages, or use another CA.");
  }
}
