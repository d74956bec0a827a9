// Writes certificates and keys as PEM.
import { CertloomError, printable } from "../errors";
import { formatTime } from "../formats/duration";
import type { Certificate } from "../x509/certificate";
import { describeKey, keyMatches, publicKeyOf } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { listNames } from "../x509/names";
import {
  invalidOption,
  requireCertificate,
  requireCertificates,
  requireCredentialKeys,
  requireKnown,
} from "./arguments";
import type { Credentials } from "./credentials";
import { createFiles, replaceFile } from "./files";

/** A certificate, or a private key in PEM. */
export type PemItem = Certificate | string;

export interface PemOptions {
  /** Describe each block in `#` lines above it, which PEM readers skip. Default: `false`. */
  readonly comments?: boolean;
}

export interface WritePemOptions extends PemOptions {
  /** Replace a file that exists. Default: `false`, which makes that an error. */
  readonly overwrite?: boolean;
}

/** The items as PEM, in the order given. Keys are written as unencrypted PKCS#8. */
export function formatPem(items: readonly PemItem[], options: PemOptions = {}): string {
  requireKnown(options, ["comments"]);
  if (!Array.isArray(items)) throw invalidOption("items", items, "Pass a list of certificates and keys.");
  const block = (pem: string, describe: () => string[]): string => (options.comments ? comment(describe()) : "") + pem;
  const certificateBlock = (certificate: Certificate): string => block(certificate.pem, () => describe(certificate));
  const blocks = items.flatMap((item, index) => {
    if (typeof item !== "string") return certificateBlock(requireCertificate(`items[${index}]`, item));
    const { certificates, keys } = readMaterial(item);
    const keyBlocks = keys.map((key) => block(key, () => [`Private key: ${describeKey(publicKeyOf(key))}`]));
    return [...certificates.map(certificateBlock), ...keyBlocks];
  });
  return blocks.join("");
}

/** Writes {@link formatPem} to a file: with mode 0600 if it holds a key, else 0644. */
export function writePem(path: string, items: readonly PemItem[], options: WritePemOptions = {}): void {
  requireKnown(options, ["comments", "overwrite"]);
  const contents = formatPem(items, { comments: options.comments });
  const hasKey = /^-----BEGIN PRIVATE KEY/m.test(contents);
  const file = { path, contents, mode: hasKey ? 0o600 : 0o644 };
  if (options.overwrite) replaceFile(file, hasKey ? 0o600 : undefined);
  else createFiles([file]);
}

/**
 * Writes the certificate and its chain to `<stem>.crt` (0444) and the key to `<stem>.key` (0400). It never overwrites,
 * and leaves neither file behind if one cannot be written.
 */
export function writeKeyPair(
  stem: string,
  credentials: Credentials,
  options: PemOptions = {},
): { certificatePath: string; keyPath: string } {
  if (typeof stem !== "string" || !/[^/\\]$/.test(stem)) {
    throw invalidOption("the stem", stem, 'Give a path without extension, as in "certs/node-1".');
  }
  const certificate = requireCertificate("certificate", credentials?.certificate);
  requireCredentialKeys(credentials, "credentials");
  const { key, chain = [] } = credentials;
  if (typeof key !== "string" || !keyMatches(certificate, key)) {
    throw new CertloomError(
      "KEY_MISMATCH",
      `no key was given that belongs to "${certificate.subject.text}". Supply its own.`,
    );
  }
  const certificatePath = `${stem}.crt`;
  const keyPath = `${stem}.key`;
  const certificates = [certificate, ...requireCertificates("chain", chain)];
  createFiles([
    { path: certificatePath, contents: formatPem(certificates, options), mode: 0o444 },
    { path: keyPath, contents: formatPem([key], options), mode: 0o400 },
  ]);
  return { certificatePath, keyPath };
}

function describe(certificate: Certificate): string[] {
  const names = listNames(certificate);
  return [
    `Subject: ${certificate.subject.text}`,
    `Issuer: ${certificate.issuer.text}`,
    ...(names.length > 0 ? [`Names: ${names.join(", ")}`] : []),
    `Valid: ${formatTime(certificate.notBefore)} to ${formatTime(certificate.notAfter)}`,
    `SHA-256: ${certificate.fingerprint}`,
  ];
}

/** Some readers look for a marker anywhere in a line, so a name must not be able to spell one. */
function comment(lines: readonly string[]): string {
  return lines.map((line) => `# ${printable(line).replace(/-{5,}/g, "----")}\n`).join("");
}
