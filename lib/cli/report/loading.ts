// Reads a value as the program that mounts it will. Go's encoding/pem and OpenSSL forgive far less than we do in a file.
import { createPrivateKey } from "node:crypto";
import { about, CertloomError, unlessRefused } from "../../errors";
import type { Certificate } from "../../x509/certificate";
import { oid } from "../../x509/der-writer";
import { type Material, readMaterial } from "../../x509/material";
import { memoize } from "../../x509/memo";
import { isConsistentKey } from "./defects";

const MARKER = /^-----(BEGIN|END) ([^-]+)-----[ \t]*\r?$/;
const PRIME_FIELD = oid("1.2.840.10045.1.1");
const FIX = 'Store what "certloom convert" makes of it, under "|" in YAML.';

/** The API server takes the standard alphabet, with its padding, and no white space but line ends. */
export function decodeField(encoded: string): Buffer | undefined {
  const compact = encoded.replace(/[\r\n]/g, "");
  const isValid = compact.length % 4 === 0 && !/[^A-Za-z0-9+/]/.test(compact.replace(/==?$/, ""));
  return isValid ? Buffer.from(compact, "base64") : undefined;
}

/** One bundle is in every namespace and every webhook. */
const readOnce = memoize((value): Material => {
  const material = readMaterial(Buffer.from(value, "latin1"));
  const cause = whyUnloadable(value, material);
  if (cause) throw new CertloomError("MALFORMED_INPUT", `${cause}, so Go or Node will not load it. ${FIX}`);
  return material;
});

export function readAsMounted(name: string, bytes: Buffer): Material {
  return about(name, () => readOnce(bytes.toString("latin1")));
}

export function certificatesAsMounted(name: string, bytes: Buffer): Certificate[] {
  const { certificates } = readAsMounted(name, bytes);
  if (certificates.length > 0) return certificates;
  throw new CertloomError("MALFORMED_INPUT", `${name} holds a key and no certificate. Put the certificate there.`);
}

/** `value` has one character for each byte, and `material` is what a lenient reading finds in it. */
function whyUnloadable(value: string, material: Material): string | undefined {
  if (!value.includes("-----BEGIN")) return "it is not plain PEM: it is DER or UTF-16, or in base64 twice";
  const known = new Set(material.certificates.map(({ der }) => der.toString("base64")));
  let blocks = 0;
  let open: { label: string; lines: string[] } | undefined;
  for (const line of value.split("\n")) {
    const [, edge, label = ""] = MARKER.exec(line) ?? [];
    if (!edge && /-----(BEGIN|END)/.test(line) && !line.startsWith("#")) return whyNoMarker(line);
    if (edge === "BEGIN") open = { label, lines: [] };
    else if (!edge) open?.lines.push(line);
    else if (open) {
      const cause = whyBadBlock(open.label, open.lines, known, material.keys);
      if (cause) return cause;
      if (/^CERTIFICATE$|PRIVATE KEY$/.test(open.label)) blocks++;
      open = undefined;
    }
  }
  const isWhole = !open && blocks >= known.size + material.keys.length;
  return isWhole ? undefined : "a BEGIN or END line of it is damaged";
}

function whyNoMarker(line: string): string {
  if (line.includes("\xef\xbb\xbf")) return "it has a byte-order mark";
  if (/\\[nr]/.test(line)) return "it has a literal \\n for its line ends";
  if (/\r./.test(line)) return "its lines end in a carriage return alone";
  if (/-----END[^-]*----------BEGIN/.test(line)) return "two of its blocks have no line end between them";
  if (MARKER.test(line.trimStart())) return "its PEM is indented";
  if (/----- +[\w+/]{16}|[\w+/=] +-----END/.test(line)) return `its lines are folded into one, as by YAML's ">"`;
  return "a BEGIN or END line of it holds something else too";
}

function whyBadBlock(
  label: string,
  lines: readonly string[],
  known: ReadonlySet<string>,
  keys: readonly string[],
): string | undefined {
  const isKey = label.endsWith("PRIVATE KEY");
  const isCertificate = label === "CERTIFICATE";
  if (!isKey && !isCertificate) {
    return /CERTIF(?!ICATE REQUEST)|PKCS|CMS/i.test(label) ? `it has a ${label} block, not a CERTIFICATE` : undefined;
  }
  // OpenSSL takes all that comes before an empty line for headers.
  if (lines.some((line) => line.trim() === "")) return `its ${label} block has an empty line`;
  const der = decodeField(lines.join("").replace(/[ \t]/g, ""));
  if (!der) return `its ${label} block is not in standard base64`;
  if (isKey) return whyBadKey(label, lines, der, keys);
  return known.has(der.toString("base64")) ? undefined : "its CERTIFICATE block holds something else, or more";
}

function whyBadKey(label: string, lines: readonly string[], der: Buffer, keys: readonly string[]): string | undefined {
  const pem = [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----\n`].join("\n");
  const isDamaged = !(unlessRefused(() => isConsistentKey(der)) ?? false);
  if (isDamaged) return "its key is damaged";
  if (keys.includes(pem)) return undefined;
  if (der.includes(PRIME_FIELD)) return "its key has explicit curve parameters";
  try {
    createPrivateKey(pem);
    return undefined;
  } catch {
    return `its ${label} block does not hold a key of that format`;
  }
}
