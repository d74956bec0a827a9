// Reads any supported format and sorts what it holds into certificate, chain, root and key.
import { about, CertloomError, show } from "../errors";
import type { StoredEntry } from "../keystore/entry";
import { isKeystore, openForReading, type PasswordOptions } from "../keystore/reader";
import { issuersOf, lowestOf } from "../x509/arrange";
import { type Certificate, distinct } from "../x509/certificate";
import { publicKeyOf } from "../x509/keys";
import { identify, type Material, readMaterial } from "../x509/material";
import { requireKnown } from "./arguments";
import { readFile, showPath } from "./files";

/** The contents of a file: text, or bytes. Binary formats need bytes, or base64. */
export type Contents = string | Uint8Array;

/** A certificate with what belongs to it. Every part can be missing. */
export interface Credentials {
  /** The leaf, or a CA where that is the lowest or has the only key. Undefined where several could be, as in a bundle. */
  readonly certificate?: Certificate;
  /** The CAs between `certificate` and its root, nearest first. */
  readonly chain?: readonly Certificate[];
  /** The self-signed CA at the top, which for a root is `certificate` itself. Being here does not make it trusted. */
  readonly root?: Certificate;
  /** The private key of `certificate`, as PKCS#8 PEM. */
  readonly key?: string;
}

/** What was read: the parts that belong together, and everything as it was found. */
export interface ParsedCredentials extends Credentials {
  readonly chain: readonly Certificate[];
  /** Every certificate, once, in the order of the input. */
  readonly certificates: readonly Certificate[];
  /** Every private key, once, as PKCS#8 PEM. */
  readonly keys: readonly string[];
}

export interface ReadOptions extends PasswordOptions {
  /** Read only this entry of a keystore. Default: all entries. */
  readonly alias?: string;
}

/** @internal */
export const READ_OPTIONS = ["password", "keyPassword", "alias"];

/** Reads PEM, DER, PKCS#7, PKCS#12, JKS or JCEKS. Several inputs are read as one, in any order. */
export function parseCredentials(
  contents: Contents | readonly Contents[],
  options: ReadOptions = {},
): ParsedCredentials {
  requireKnown(options, READ_OPTIONS);
  return arrange([contents].flat().map((each) => materialIn(each, options)));
}

/** Like {@link parseCredentials}, from files. */
export function readCredentials(paths: string | readonly string[], options: ReadOptions = {}): ParsedCredentials {
  requireKnown(options, READ_OPTIONS);
  const read = (path: string, bytes: Buffer): Material => about(showPath(path), () => materialIn(bytes, options));
  return arrange([paths].flat().map((path) => read(path, readFile(path))));
}

/** @internal */
export function materialIn(contents: Contents, options: ReadOptions): Material {
  const { encoding, bytes } = identify(contents);
  if (!isKeystore(encoding)) return readMaterial(bytes, options);
  const entries = selectEntries(openForReading(encoding, bytes, options).entries, options.alias);
  return {
    certificates: entries.flatMap(({ certificates }) => certificates),
    keys: entries.flatMap(({ openKey }) => openKey?.() ?? []),
  };
}

/** @internal */
export function selectEntries(entries: readonly StoredEntry[], alias: string | undefined): readonly StoredEntry[] {
  if (alias === undefined) return entries;
  const selected = entries.filter((entry) => entry.alias.toLowerCase() === String(alias).toLowerCase());
  if (selected.length > 0) return selected;
  const known = entries.slice(0, 20).map((entry) => show(entry.alias));
  throw new CertloomError("INVALID_OPTION", `the keystore has no entry ${show(alias)}. It has: ${known.join(", ")}.`);
}

/** @internal */
export function arrange(parts: readonly Material[]): ParsedCredentials {
  const certificates = distinct(parts.flatMap((part) => part.certificates));
  const keys = [...new Set(parts.flatMap((part) => part.keys))];
  const byPublicKey = new Map(keys.map((key) => [publicKeyOf(key).toString("hex"), key]));
  const keyOf = ({ publicKey }: Certificate): string | undefined => byPublicKey.get(publicKey.toString("hex"));
  const withKey = certificates.filter(keyOf);
  const certificate = lowestOf(withKey.length > 0 ? withKey : certificates);
  if (certificate) {
    return { certificate, ...issuersOf(certificate, certificates), key: keyOf(certificate), certificates, keys };
  }
  return { chain: [], key: certificates.length === 0 && keys.length === 1 ? keys[0] : undefined, certificates, keys };
}

/**
 * Certificate, chain and root in that order, each once.
 * @internal
 */
export function fullChain({ certificate, chain = [], root }: Credentials): Certificate[] {
  return distinct([certificate, ...chain, root].filter((each) => each !== undefined));
}
