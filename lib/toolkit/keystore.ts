// Reads, makes and updates Java keystores entry by entry.
import { about, CertloomError } from "../errors";
import {
  DEFAULT_PASSWORD,
  type KeystoreEntry,
  type KeystoreFormat,
  type OpenedKeystore,
  type StoredEntry,
} from "../keystore/entry";
import { protectJceksKey } from "../keystore/jceks-key";
import { assembleJks, encodeJksEntry } from "../keystore/jks-writer";
import { writePkcs12 } from "../keystore/pkcs12-writer";
import { isKeystore, openForReading, openKeystore } from "../keystore/reader";
import { checkEntries, writeKeystore } from "../keystore/writer";
import { identify } from "../x509/material";
import { invalidOption, requireCertificates, requireKnown } from "./arguments";
import { type Contents, READ_OPTIONS, type ReadOptions, selectEntries } from "./credentials";
import { readFile, readFileIfAny, replaceFile, showPath } from "./files";
import { findKey } from "./verify";

export interface Keystore {
  readonly format: KeystoreFormat;
  readonly entries: readonly KeystoreEntry[];
  /** The aliases of entries that are neither private key nor certificate, such as AES keys. */
  readonly otherAliases: readonly string[];
}

export interface KeystoreOptions {
  /** The format of a new keystore. Default: `"jks"` for a path that ends in `.jks`, else `"pkcs12"`. */
  readonly format?: "pkcs12" | "jks";
  /** Of the keystore and of the keys written to it. Default: `changeit`. */
  readonly password?: string;
}

export interface KeystoreUpdate {
  /** Whether the file was written. */
  readonly changed: boolean;
  /** The aliases that are new. */
  readonly added: readonly string[];
  /** The aliases whose contents differed. */
  readonly replaced: readonly string[];
}

/** Lists the entries of a PKCS#12, JKS or JCEKS keystore. */
export function parseKeystore(contents: Contents, options: ReadOptions = {}): Keystore {
  requireKnown(options, READ_OPTIONS);
  const { format, bytes } = requireKeystore(contents);
  const all = openForReading(format, bytes, options).entries;
  const entries = selectEntries(all, options.alias);
  const isOther = ({ certificates, openKey }: StoredEntry): boolean => certificates.length === 0 && !openKey;
  return {
    format,
    entries: entries.filter((entry) => !isOther(entry)).map(unlock),
    otherAliases: entries.filter(isOther).map(({ alias }) => alias),
  };
}

/** Like {@link parseKeystore}, from a file. */
export function readKeystore(path: string, options: ReadOptions = {}): Keystore {
  const bytes = readFile(path);
  return about(showPath(path), () => parseKeystore(bytes, options));
}

/** The bytes of a new keystore. The same entries and password always give the same bytes. */
export function encodeKeystore(entries: readonly KeystoreEntry[], options: KeystoreOptions = {}): Buffer {
  requireKnown(options, ["format", "password"]);
  const { format = "pkcs12", password = DEFAULT_PASSWORD } = options;
  if (format !== "pkcs12" && format !== "jks") throw invalidOption("format", format, 'Use "pkcs12" or "jks".');
  return writeKeystore(format, normalize(entries), password);
}

/**
 * Adds entries to a keystore file, replacing those of the same alias, and keeps all others and its format. A new file
 * is created. One that gets a key becomes readable by its owner alone.
 */
export function updateKeystore(
  path: string,
  entries: readonly KeystoreEntry[],
  options: KeystoreOptions = {},
): KeystoreUpdate {
  requireKnown(options, ["format", "password"]);
  const wanted = normalize(entries);
  const bytes = readFileIfAny(path);
  const earlier = bytes.length > 0 ? about(showPath(path), () => open(bytes, options)) : undefined;
  const find = ({ alias }: KeystoreEntry): StoredEntry | undefined =>
    earlier?.entries.find((stored) => stored.alias.toLowerCase() === alias.toLowerCase());
  const news = wanted.filter((entry) => !isStored(entry, find(entry), earlier?.format));
  const update = {
    changed: !earlier || news.length > 0,
    added: news.filter((entry) => !find(entry)).map(({ alias }) => alias),
    replaced: news.filter(find).map(({ alias }) => alias),
  };
  if (!update.changed) return update;
  const format = options.format ?? (/\.jks$/i.test(path) ? "jks" : "pkcs12");
  const contents = earlier ? merge(earlier, news) : encodeKeystore(news, { ...options, format });
  replaceFile({ path, contents, mode: 0o644 }, news.some(({ key }) => key) ? 0o600 : undefined);
  return update;
}

function open(contents: Contents, options: KeystoreOptions): ReturnType<typeof openKeystore> {
  const { format, bytes } = requireKeystore(contents);
  return openKeystore(format, bytes, options);
}

function requireKeystore(contents: Contents): { format: KeystoreFormat; bytes: Buffer } {
  const { encoding, bytes } = identify(contents);
  if (isKeystore(encoding)) return { format: encoding, bytes };
  const found = encoding ? `it is ${encoding.toUpperCase()}, not` : "it is not";
  throw new CertloomError(
    "MALFORMED_INPUT",
    `${found} a PKCS#12, JKS or JCEKS keystore. Check that it is the right file.`,
  );
}

function unlock({ alias, certificates, openKey }: StoredEntry): KeystoreEntry {
  return openKey ? { alias, key: openKey(), certificates } : { alias, certificates };
}

function normalize(entries: readonly KeystoreEntry[]): KeystoreEntry[] {
  if (!Array.isArray(entries)) throw invalidOption("entries", entries, "Pass a list of keystore entries.");
  const normalized = entries.map((entry, index) => {
    requireKnown(entry, ["alias", "key", "certificates"], `entries[${index}]`);
    const { alias, key } = entry;
    if (typeof alias !== "string") throw invalidOption(`entries[${index}].alias`, alias, "Name the entry.");
    const certificates = requireCertificates(`entries[${index}].certificates`, entry.certificates);
    return {
      alias,
      certificates,
      key: key === undefined || !certificates[0] ? key : (findKey(certificates[0], [key]) ?? key),
    };
  });
  checkEntries(normalized);
  return normalized;
}

/** Equal certificates mean equal keys, so no key is opened. */
function isStored(entry: KeystoreEntry, stored: StoredEntry | undefined, format: KeystoreFormat | undefined): boolean {
  if (!stored || Boolean(entry.key) !== Boolean(stored.openKey) || (format === "pkcs12" && stored.raw)) return false;
  const [wanted, held] = [entry.certificates, stored.certificates].map((list) =>
    list.map(({ fingerprint }) => fingerprint),
  );
  // PKCS#12 does not record chains. One that is read runs on through any issuer that another entry brought.
  return String(wanted) === String(format === "pkcs12" ? held?.slice(0, wanted?.length) : held);
}

function merge(earlier: OpenedKeystore & { password: string }, news: readonly KeystoreEntry[]): Buffer {
  const { format, password, rounds } = earlier;
  const aliases = new Set(news.map(({ alias }) => alias.toLowerCase()));
  const kept = earlier.entries.filter(({ alias }) => !aliases.has(alias.toLowerCase()));
  const verbatim = kept.flatMap(({ raw }) => raw ?? []);
  if (format === "pkcs12") {
    const rewritten = kept.filter(({ raw }) => !raw).map(unlock);
    return writePkcs12([...rewritten, ...news], password, { bags: verbatim, rounds });
  }
  const encoded = news.map((entry) =>
    encodeJksEntry(entry, password, format === "jceks" ? protectJceksKey : undefined),
  );
  return assembleJks(format, [...verbatim, ...encoded], password);
}
