// Keeps a CA bundle file clean and current.
import { about, CertloomError } from "../errors";
import { type Certificate, distinct, hasExpired } from "../x509/certificate";
import { isSelfSigned, maySign } from "../x509/chain";
import { identify, readMaterial } from "../x509/material";
import { scanPem } from "../x509/pem-scanner";
import { decodeText } from "../x509/text";
import { type ClockOptions, nowOf, requireCertificates, requireKnown } from "./arguments";
import { readFileIfAny, replaceFile, showPath } from "./files";
import { formatPem, type PemOptions } from "./pem-files";

export interface BundleOptions extends PemOptions, ClockOptions {
  /** Report what would happen, and write nothing. Default: `false`. */
  readonly dryRun?: boolean;
}

/** A certificate that does not belong in a bundle. */
export interface Rejection {
  readonly certificate: Certificate;
  readonly reason: "expired" | "not a root";
}

export interface BundleUpdate {
  /** Whether the file was written; with `dryRun`, whether it would be. */
  readonly changed: boolean;
  /** The bundle as it now stands. */
  readonly certificates: readonly Certificate[];
  readonly added: readonly Certificate[];
  /** Those that were in the file and had to go. */
  readonly removed: readonly Rejection[];
  /** Those that were offered and left out. */
  readonly skipped: readonly Rejection[];
}

/**
 * Adds roots to a PEM bundle, creating it if need be, and drops duplicates, expired certificates and non-roots. The
 * file is not touched if it already holds the right certificates.
 */
export function updateBundle(
  path: string,
  certificates: readonly Certificate[],
  options: BundleOptions = {},
): BundleUpdate {
  requireKnown(options, ["comments", "now", "dryRun"]);
  const now = nowOf(options);
  const bytes = readFileIfAny(path);
  const earlier = about(showPath(path), () => parseBundle(bytes));
  const known = new Set(earlier.certificates.map(({ fingerprint }) => fingerprint));
  const offered = distinct(requireCertificates("certificates", certificates));
  const [kept, removed] = sift(earlier.certificates, now);
  const [added, skipped] = sift(
    offered.filter(({ fingerprint }) => !known.has(fingerprint)),
    now,
  );
  const bundle = [...kept, ...added];
  if (bundle.length === 0) {
    const message = `${showPath(path)} would hold no root that is in date, so nothing was written. Supply a self-signed CA.`;
    throw new CertloomError("INVALID_CA", message);
  }
  const changed = added.length > 0 || kept.length !== earlier.blocks;
  if (changed && !options.dryRun) {
    replaceFile({ path, contents: formatPem(bundle, { comments: options.comments }), mode: 0o644 });
  }
  return { changed, certificates: bundle, added, removed, skipped };
}

/** Refuses a file of which anything but comments would be lost by writing it again. */
function parseBundle(bytes: Buffer): { certificates: Certificate[]; blocks: number } {
  const text = decodeText(bytes);
  if (text.split("\n").every((line) => /^\s*(#|$)/.test(line))) return { certificates: [], blocks: 0 };
  const labels = scanPem(text).map(({ label }) => label);
  const other = labels.find((label) => label !== "CERTIFICATE");
  if (other || labels.length === 0 || identify(bytes).encoding !== "pem") {
    const found = other ? `it holds a block of type ${other}` : "it is not PEM";
    throw new CertloomError("MALFORMED_INPUT", `${found}, so it is left as it is. Name a file of PEM certificates.`);
  }
  return { certificates: readMaterial(bytes).certificates, blocks: labels.length };
}

/** A root that is not valid yet stays, since roots are handed out ahead of their use. */
function sift(certificates: readonly Certificate[], now: number): [Certificate[], Rejection[]] {
  const roots: Certificate[] = [];
  const rejections: Rejection[] = [];
  for (const certificate of certificates) {
    if (hasExpired(certificate, now)) rejections.push({ certificate, reason: "expired" });
    else if (!maySign(certificate) || !isSelfSigned(certificate)) {
      rejections.push({ certificate, reason: "not a root" });
    } else roots.push(certificate);
  }
  return [roots, rejections];
}
