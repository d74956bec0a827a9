// Name constraints (RFC 5280 4.2.1.10).
import type { Certificate } from "./certificate";
import { children, type Element, readElement } from "./der-reader";
import { ipBytes, NAME_KINDS, NAME_TAGS, type Names } from "./names";

const PERMITTED = 0xa0;
const EXCLUDED = 0xa1;
const DIRECTORY_NAME = 0xa4;

function subtrees(ca: Certificate, list: number): Element[] {
  const found = ca.nameConstraints && children(readElement(ca.nameConstraints)).find(({ tag }) => tag === list);
  return found ? children(found, list).flatMap((subtree) => children(subtree).slice(0, 1)) : [];
}

function allows(ca: Certificate, tag: number, within: (base: Buffer) => boolean): boolean {
  const [permitted = [], excluded = []] = [PERMITTED, EXCLUDED].map((list) =>
    subtrees(ca, list).flatMap((base) => (base.tag === tag ? [base.content] : [])),
  );
  return (permitted.length === 0 || permitted.some(within)) && !excluded.some(within);
}

function withinDomain(host: string, base: string, includeSubdomains: boolean): boolean {
  host = host.toLowerCase();
  base = base.toLowerCase();
  if (base === "" || base.startsWith(".")) return host.endsWith(base);
  return host === base || (includeSubdomains && host.endsWith(`.${base}`));
}

const WITHIN: Record<keyof Names, (name: string, base: Buffer) => boolean> = {
  dnsNames: (name, base) => withinDomain(name, base.toString(), true),
  uris: (name, base) => URL.canParse(name) && withinDomain(new URL(name).hostname, base.toString(), false),
  emails: (name, base) =>
    base.includes("@") ? name === base.toString() : withinDomain(name.replace(/.*@/, ""), base.toString(), false),
  ipAddresses: (name, base) => {
    const address = ipBytes(name);
    const masked = (byte: number, at: number): number => (byte ^ (base[at] ?? 0)) & (base[address.length + at] ?? 0);
    return base.length === address.length * 2 && !address.some(masked);
  },
};

export function permitsName(ca: Certificate, kind: keyof Names, name: string): boolean {
  return !ca.nameConstraints || allows(ca, 0x80 | NAME_TAGS[kind], (base) => WITHIN[kind](name, base));
}

export function permitsSubject(ca: Certificate, subject: Buffer): boolean {
  const startsWith = (base: Buffer): boolean => readElement(subject).content.indexOf(readElement(base).content) === 0;
  return !ca.nameConstraints || allows(ca, DIRECTORY_NAME, startsWith);
}

/** The first name in `certificate` that `ca` may not vouch for. */
export function forbiddenName(ca: Certificate, certificate: Certificate): string | undefined {
  if (!permitsSubject(ca, certificate.subject.der)) return certificate.subject.text;
  return NAME_KINDS.flatMap((kind) => certificate[kind].filter((name) => !permitsName(ca, kind, name)))[0];
}

export function permittedDomains(ca: Certificate): string[] {
  return subtrees(ca, PERMITTED)
    .filter(({ tag }) => tag === (0x80 | NAME_TAGS.dnsNames))
    .map(({ content }) => content.toString("latin1"));
}

/** Whether `outer` is sure to permit every name that `inner` permits. */
export function permitsAllOf(outer: Certificate, inner: Certificate): boolean {
  if (!outer.nameConstraints || inner.nameConstraints?.equals(outer.nameConstraints)) return true;
  const onlyPermitsDomains =
    subtrees(outer, EXCLUDED).length === 0 && subtrees(outer, PERMITTED).length === permittedDomains(outer).length;
  const domains = permittedDomains(inner);
  return onlyPermitsDomains && domains.length > 0 && domains.every((name) => permitsName(outer, "dnsNames", name));
}
