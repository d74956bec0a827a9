// Subject alternative names (RFC 5280 4.2.1.6).
import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { CertloomError, show } from "../errors";
import type { Element } from "./der-reader";
import { implicit, sequence } from "./der-writer";

/** The names that a certificate is valid for. */
export interface Names {
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly string[];
  readonly uris: readonly string[];
  readonly emails: readonly string[];
}

/** The GeneralName choice for each kind. */
export const NAME_TAGS = { dnsNames: 2, ipAddresses: 7, uris: 6, emails: 1 } as const;
export const NAME_KINDS = Object.keys(NAME_TAGS) as (keyof Names)[];

export function mapNames(each: (kind: keyof Names) => readonly string[]): Names {
  return { dnsNames: each("dnsNames"), ipAddresses: each("ipAddresses"), uris: each("uris"), emails: each("emails") };
}

export function listNames(names: Names): string[] {
  return NAME_KINDS.flatMap((kind) => names[kind]);
}

function invalid(value: string, kind: string, fix: string): CertloomError {
  return new CertloomError("INVALID_OPTION", `${show(value)} is not ${kind}. ${fix}`);
}

/** Lower case, international labels in Punycode, no final dot. */
export function normalizeDnsName(value: string): string {
  if (isIP(value)) throw invalid(value, "a DNS name", "List it under ipAddresses.");
  const name = (/[^ -~]/.test(value) && !/\s/.test(value) ? domainToASCII(value) : value.toLowerCase()).replace(
    /\.$/,
    "",
  );
  const labels = name.replace(/^\*\./, "").split(".");
  if (name.length > 253 || !labels.every((label) => /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(label))) {
    throw invalid(
      value,
      "a DNS name",
      'Use letters, digits and hyphens, at most 63 between dots and 253 in all, with "*." only at the start.',
    );
  }
  return name;
}

export function normalizeIpAddress(value: string): string {
  if (!isIP(value) || value.includes("%")) {
    throw invalid(value, "an IP address", 'Write one address, as in "10.0.0.1" or "fd00::1", with no mask or port.');
  }
  return formatIpAddress(ipBytes(value));
}

export function normalizeUri(value: string): string {
  if (!/^[!-~]+$/.test(value) || !URL.canParse(value) || /^[^:]+:(\/\/(\/|$)|$)/.test(value)) {
    throw invalid(value, "an absolute URI", 'Use ASCII with a scheme and no spaces, as in "spiffe://example.org/api".');
  }
  return value;
}

export function normalizeEmail(value: string): string {
  const [, local, domain] = /^([\w.!#$%&'*+/=?^`{|}~-]{1,64})@([^@*]+)$/.exec(value) ?? [];
  if (!local || !domain) throw invalid(value, "an email address", 'Write it as in "ops@example.org".');
  return `${local}@${normalizeDnsName(domain)}`;
}

export const NORMALIZERS: Record<keyof Names, (value: string) => string> = {
  dnsNames: normalizeDnsName,
  ipAddresses: normalizeIpAddress,
  uris: normalizeUri,
  emails: normalizeEmail,
};

export function ipBytes(address: string): Buffer {
  if (!address.includes(":")) return Buffer.from(address.split(".").map(Number));
  const halves = compressIpv6(address).split("::");
  const [head = "", tail = ""] = halves.map((half) => half.replace(/([^:]+):?/g, (_, group) => group.padStart(4, "0")));
  return Buffer.from(head.padEnd(32 - tail.length, "0") + tail, "hex");
}

function formatIpAddress(bytes: Buffer): string {
  // Go refuses an IPv4 address in its 16-byte form.
  if (bytes.length === 16 && bytes.toString("hex").startsWith(`${"0".repeat(20)}ffff`)) bytes = bytes.subarray(12);
  return bytes.length === 16 ? compressIpv6(bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:")) : bytes.join(".");
}

function compressIpv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}

export function encodeNames(names: Names): Buffer {
  const encode = (kind: keyof Names, name: string): Buffer =>
    implicit(NAME_TAGS[kind], kind === "ipAddresses" ? ipBytes(name) : Buffer.from(name, "latin1"));
  return sequence(...NAME_KINDS.flatMap((kind) => names[kind].map((name) => encode(kind, name))));
}

export function decodeNames(generalNames: readonly Element[]): Names {
  return mapNames((kind) =>
    generalNames
      .filter(({ tag }) => tag === (0x80 | NAME_TAGS[kind]))
      .map(({ content }) => (kind === "ipAddresses" ? formatIpAddress(content) : content.toString("latin1"))),
  );
}
