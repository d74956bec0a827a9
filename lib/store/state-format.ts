// The state file's format. Certificates and dates are readable; keys are sealed; each entry is bound to its id.
import { CertloomError } from "../errors";
import { canonicalJson, isRecord, sortKeys } from "../formats/json";
import { isSecretField } from "../plan/state";
import { decodeText } from "../x509/text";
import { type KeyParameters, LEAST_COST, MAX_COST, type StateKey } from "./state-key";

export const STATE_FORMAT = "certloom-state";
const VERSION = 1;
const SEALED = "(sealed)";

export interface Entry<State = unknown> {
  readonly kind: "ca" | "certificate" | "mesh";
  /** `<namespace>/<name>` of its Secret. */
  readonly secret: string;
  readonly notAfter: string;
  readonly renewAt: string;
  /** Its Secrets outlive it in the cluster, with all that the agent would need to carry on. */
  readonly handsOver?: true;
  /** Set once the cluster has taken over: the keys here are then out of date. */
  readonly issuance?: "cluster";
  /** After that switch: until when the app's objects declare the last bundle, and a digest of the CA's options then. */
  readonly declaresBundle?: { readonly until: string; readonly ca: string };
  /** Its workloads declare no checksum: the agent rolls them. */
  readonly agentRestarts?: true;
  readonly state: State;
  /** Of what its last change was planned from. While that is the same, only time can make it due. */
  readonly planDigest?: string;
  /** Encrypted Secrets as last written, by part id. Encryption is randomised, so they are kept to be written again. */
  readonly ciphertexts?: Readonly<Record<string, Ciphertext>>;
}

export interface Ciphertext {
  /** Of the plain data and its readers. The file holds it sealed, so that it cannot test a guess at a password. */
  readonly digest: string;
  /** What the format adds to the object. */
  readonly fields: Readonly<Record<string, unknown>>;
}

/** An entry as the file holds it: every key and digest is a marker, and `sealed` has them all. */
export interface StoredEntry extends Entry {
  readonly sealed: string;
}

export interface StateDocument {
  readonly key: KeyParameters;
  /** Authenticates the list of ids, since an entry that is quietly removed would mean a new CA. */
  readonly index: string;
  readonly entries: Readonly<Record<string, StoredEntry>>;
}

export function damaged(file: string, cause: string): CertloomError {
  const fix = "Restore it, as with git checkout; deleting it would replace every CA.";
  return new CertloomError("STATE_DAMAGED", `${file} ${cause}. ${fix}`);
}

/** Needs no passphrase, and so proves nothing about the contents. */
export function parseState(contents: Buffer, file: string): StateDocument {
  const text = decodeText(contents);
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    if (!/^(<{7}|>{7}) /m.test(text)) throw damaged(file, "is cut short or is not JSON");
    const fix =
      "Take the whole file from the side that is deployed (git checkout --ours or --theirs), then synthesise.";
    throw new CertloomError("STATE_DAMAGED", `${file} has merge-conflict markers. ${fix}`);
  }
  if (!isRecord(parsed) || parsed.format !== STATE_FORMAT) throw damaged(file, "is not a certloom state file");
  if (typeof parsed.version === "number" && parsed.version > VERSION) {
    const message = `${file} has format version ${parsed.version}, from a newer certloom. Upgrade this one.`;
    throw new CertloomError("STATE_TOO_NEW", message);
  }
  const { version, key, index, entries } = parsed;
  if (version !== VERSION || !isKeyParameters(key) || !areEntries(entries)) {
    throw damaged(file, "was edited: a field is missing or out of range");
  }
  return { key, index: String(index), entries };
}

function isKeyParameters(value: unknown): value is KeyParameters {
  if (!isRecord(value) || value.kdf !== "scrypt" || typeof value.salt !== "string") return false;
  const { cost } = value;
  return typeof cost === "number" && Number.isInteger(cost) && cost >= LEAST_COST && cost <= MAX_COST;
}

function areEntries(value: unknown): value is Record<string, StoredEntry> {
  return isRecord(value) && Object.values(value).every((each) => isRecord(each) && typeof each.sealed === "string");
}

export function formatState(entries: ReadonlyMap<string, StoredEntry>, key: StateKey): string {
  const ids = [...entries.keys()].sort();
  const sorted = Object.fromEntries(ids.map((id) => [id, sortKeys(entries.get(id))]));
  const document = {
    format: STATE_FORMAT,
    version: VERSION,
    key: key.parameters,
    index: indexOf(ids, key),
    entries: sorted,
  };
  return `${JSON.stringify(document, undefined, 2)}\n`;
}

export function indexOf(ids: readonly string[], key: StateKey): string {
  return key.mac(JSON.stringify(ids.toSorted()));
}

export function sealEntry(id: string, entry: Entry, key: StateKey): StoredEntry {
  const secrets: string[] = [];
  const readable = mapSealed(entry, (secret) => {
    secrets.push(secret);
    return SEALED;
  });
  return { ...readable, sealed: key.seal(JSON.stringify(secrets), canonicalJson([id, readable])) };
}

export function openEntry(id: string, { sealed, ...readable }: StoredEntry, key: StateKey, file: string): Entry {
  const opened = key.open(sealed, canonicalJson([id, readable]));
  if (opened === undefined) throw damaged(file, `was edited: the entry ${JSON.stringify(id)} fails its check`);
  const secrets = (JSON.parse(opened) as string[]).values();
  return mapSealed(readable, () => secrets.next().value as string);
}

function mapSealed(entry: Entry, change: (secret: string) => string): Entry {
  const state = mapSecrets(entry.state, change);
  if (!entry.ciphertexts) return { ...entry, state };
  const sorted = Object.entries(entry.ciphertexts).sort(([a], [b]) => (a < b ? -1 : 1));
  const ciphertexts = Object.fromEntries(sorted.map(([id, each]) => [id, { ...each, digest: change(each.digest) }]));
  return { ...entry, state, ciphertexts };
}

/** Visits secrets in the order of their sorted names, so that reformatting the file cannot swap two keys. */
function mapSecrets(value: unknown, change: (secret: string) => string): unknown {
  if (Array.isArray(value)) return value.map((item) => mapSecrets(item, change));
  if (!isRecord(value)) return value;
  const mapped: Record<string, unknown> = {};
  for (const name of Object.keys(value).sort()) {
    const field = value[name];
    mapped[name] = isSecretField(name, field) ? change(field) : mapSecrets(field, change);
  }
  return mapped;
}
