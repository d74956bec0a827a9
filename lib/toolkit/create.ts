// Makes roots, signing CAs, leaves and peers.
import { isIP } from "node:net";
import { about, CertloomError, show, unlessRefused } from "../errors";
import type { Certificate } from "../x509/certificate";
import { isSelfSigned, maySign } from "../x509/chain";
import { forbiddenName } from "../x509/constraints";
import { publicKeyOf } from "../x509/keys";
import { listNames, NAME_KINDS, normalizeDnsName } from "../x509/names";
import { permitDomains, signCertificate, type SigningKey, type Template } from "../x509/sign";
import {
  invalidOption,
  requireCertificate,
  requireCertificates,
  requireCredentialKeys,
  requireKnown,
  textList,
} from "./arguments";
import type {
  CertificateOptions,
  Identity,
  LeafOptions,
  PeerOptions,
  RootCaOptions,
  SigningCaOptions,
} from "./create-options";
import { type Credentials, fullChain } from "./credentials";
import { defaultCommonName, keyOf, keyUsagesOf, namesOf, subjectOf, usagesOf, validityOf } from "./template";
import { findKey } from "./verify";

const NAMING = ["subject", ...NAME_KINDS, "namesFrom"];
const COMMON = [...NAMING, "keyType", "key", "validFor", "notBefore", "notAfter", "now", "usages", "keyUsages"];
const CA = [...COMMON, "maxPathLength", "permittedDnsDomains"];

/** What sets one kind of certificate apart. */
interface Profile extends Pick<Template, "isCa" | "maxPathLength" | "nameConstraints"> {
  readonly lifetime: string;
  readonly usages?: readonly string[];
  readonly commonName?: string;
  readonly signer?: Signer;
}

interface Signer extends Required<SigningKey> {
  /** The signing certificate and all above it. */
  readonly path: readonly Certificate[];
}

/** Makes a self-signed CA. */
export function createRootCa(options: RootCaOptions): Identity {
  requireKnown(options, CA);
  return create(options, { lifetime: "10y", ...caProfile(options, undefined) });
}

/** Makes an intermediate CA under `issuer`. */
export function createSigningCa(options: SigningCaOptions): Identity {
  requireKnown(options, ["issuer", ...CA]);
  return create(options, { lifetime: "5y", ...caProfile(options, 0), signer: signerOf(options.issuer, 1) });
}

/** Makes a server or client certificate under `issuer`. */
export function createLeaf(options: LeafOptions): Identity {
  requireKnown(options, ["issuer", ...COMMON]);
  return create(options, { lifetime: "1y", usages: ["server"], signer: signerOf(options.issuer, 0) });
}

/** Makes a self-signed certificate for mutual TLS, which the other side pins. It cannot sign others. */
export function createPeer(options: PeerOptions): Identity {
  requireKnown(options, ["name", ...COMMON]);
  const { name } = options;
  if (typeof name !== "string" || name === "") throw invalidOption("name", name, 'Name the peer, as in "node-1".');
  const kind = isIP(name) ? "ipAddresses" : unlessRefused(() => normalizeDnsName(name)) && "dnsNames";
  const named = kind ? { ...options, [kind]: [name, ...textList(kind, options[kind], String)] } : options;
  const commonName = kind && name.length > 64 ? name.slice(0, 64) : name;
  return create(named, { lifetime: "1y", usages: ["server", "client"], commonName });
}

function caProfile(options: RootCaOptions, defaultPathLength: number | undefined): Omit<Profile, "lifetime"> {
  const { maxPathLength = defaultPathLength } = options;
  if (maxPathLength !== undefined && !(Number.isInteger(maxPathLength) && maxPathLength >= 0 && maxPathLength < 256)) {
    throw invalidOption("maxPathLength", maxPathLength, "Use a whole number from 0 to 255.");
  }
  const domains = textList("permittedDnsDomains", options.permittedDnsDomains, (domain) => {
    if (!/^[*.]/.test(domain)) return normalizeDnsName(domain);
    throw invalidOption("a domain", domain, 'Write it as in "example.org", which covers all names below it.');
  });
  return { isCa: true, maxPathLength, nameConstraints: permitDomains(domains) };
}

/** `newCas` is how many CAs the new certificate adds below the issuer. */
function signerOf(issuer: Credentials | undefined, newCas: number): Signer {
  if (!issuer?.certificate) {
    const fix = "Pass one CA with its key, as createRootCa or readCredentials returns it.";
    throw new CertloomError("MISSING_OPTION", `issuer has no certificate, or several unrelated ones. ${fix}`);
  }
  requireCredentialKeys(issuer, "issuer");
  const { key: given } = issuer;
  const certificate = requireCertificate("issuer.certificate", issuer.certificate);
  requireCertificates("issuer.chain", issuer.chain ?? []);
  const path = requireCertificates("issuer", fullChain(issuer));
  for (const [depth, ca] of path.entries()) {
    const unfit = (problem: string): CertloomError =>
      new CertloomError("INVALID_CA", `"${ca.subject.text}" ${problem}`);
    if (!maySign(ca)) throw unfit("is not a CA that may sign certificates. Use a CA as the issuer.");
    if (depth + newCas > (ca.maxPathLength ?? Infinity)) {
      throw unfit(`allows only ${ca.maxPathLength} CAs below it. Sign with a CA that has a larger maxPathLength.`);
    }
  }
  const key = given === undefined ? undefined : about("issuer.key", () => findKey(certificate, [given]));
  if (!key) {
    throw new CertloomError(
      "KEY_MISMATCH",
      `no key was given that belongs to "${certificate.subject.text}". Supply that CA's own key.`,
    );
  }
  return { certificate, key, path };
}

function create(options: CertificateOptions, profile: Profile): Identity {
  const { signer, isCa = false, maxPathLength, nameConstraints } = profile;
  const issuers = signer?.path ?? [];
  const names = namesOf(options);
  const subject = subjectOf(options, profile.commonName ?? (isCa ? undefined : defaultCommonName(names)));
  const usages = usagesOf(options, profile.usages ?? []);
  if (subject.length === 2 && (isCa || listNames(names).length === 0)) {
    const wanted = isCa ? "a subject, such as a common name" : "a DNS name, another name or a subject";
    throw new CertloomError("MISSING_OPTION", `the certificate would name nobody. Give it ${wanted}.`);
  }
  if (signer && !isCa && usages.includes("server") && listNames(names).length === 0) {
    const fix = 'Give it a DNS name or IP address, or make its usage "client".';
    throw new CertloomError("MISSING_OPTION", `clients ignore a server's common name. ${fix}`);
  }
  const parts = { subject, names, usages, keyUsages: keyUsagesOf(options, isCa), isCa, maxPathLength, nameConstraints };
  const validity = validityOf(options, profile.lifetime, issuers);
  const key = keyOf(options);
  const certificate = signCertificate({ ...parts, ...validity, publicKey: publicKeyOf(key) }, signer ?? { key });
  requireAllowed(certificate, issuers);
  const root = isCa && !signer ? certificate : issuers.find(isSelfSigned);
  return { certificate, chain: issuers.filter((ca) => ca !== root), root, key };
}

function requireAllowed(certificate: Certificate, issuers: readonly Certificate[]): void {
  for (const ca of issuers) {
    if (ca.subject.text === certificate.subject.text) {
      const message = `"${ca.subject.text}" is the subject of its CA too, which confuses clients. Give it another.`;
      throw new CertloomError("INVALID_OPTION", message);
    }
    const name = forbiddenName(ca, certificate);
    if (name === undefined) continue;
    const message = `the name constraints of "${ca.subject.text}" do not permit ${show(name)}. Remove that name, or use another CA.`;
    throw new CertloomError("NAME_NOT_PERMITTED", message);
  }
}
