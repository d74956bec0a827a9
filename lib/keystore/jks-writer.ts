// Java's own keystore format, version 2. It has no specification; keytool is the reference.
import type { Certificate } from "../x509/certificate";
import { NULL, octetString, oid, sequence } from "../x509/der-writer";
import { hash, utf16BigEndian } from "../x509/key-derivation";
import { pkcs8Of } from "../x509/keys";
import { PKCS } from "../x509/pkcs-ids";
import type { KeystoreEntry } from "./entry";

const MAGIC = { jks: 0xfeedfeed, jceks: 0xcececece };
export const ENTRY_TAGS = { key: 1, certificate: 2, secret: 3 } as const;

export function writeJks(entries: readonly KeystoreEntry[], password: string): Buffer {
  return assembleJks(
    "jks",
    entries.map((entry) => encodeJksEntry(entry, password)),
    password,
  );
}

export function assembleJks(format: keyof typeof MAGIC, encodedEntries: readonly Buffer[], password: string): Buffer {
  const body = Buffer.concat([int32(MAGIC[format]), int32(2), int32(encodedEntries.length), ...encodedEntries]);
  return Buffer.concat([body, integrityDigest(body, password)]);
}

export function integrityDigest(body: Buffer, password: string): Buffer {
  return hash("sha1", utf16BigEndian(password), "Mighty Aphrodite", body);
}

/** Encrypts or decrypts a key: an XOR with a chain of SHA-1 digests. */
export function applyKeyStream(data: Buffer, salt: Buffer, password: string): Buffer {
  const secret = utf16BigEndian(password);
  let block = salt;
  return Buffer.from(
    data.map((byte, at) => {
      if (at % 20 === 0) block = hash("sha1", secret, block);
      return byte ^ block.readUInt8(at % 20);
    }),
  );
}

export function encodeJksEntry(
  { alias, key, certificates }: KeystoreEntry,
  password: string,
  protect = protectKey,
): Buffer {
  const created = Buffer.alloc(8);
  created.writeBigInt64BE(BigInt(certificates[0]?.notBefore.getTime() ?? 0));
  // Java lowers an alias before it looks it up, but not when it loads the file.
  const head = [int32(key ? ENTRY_TAGS.key : ENTRY_TAGS.certificate), javaString(alias.toLowerCase()), created];
  const chain = certificates.flatMap(encodeCertificate);
  if (!key) return Buffer.concat([...head, ...chain]);
  const sealed = protect(pkcs8Of(key), password);
  return Buffer.concat([...head, int32(sealed.length), sealed, int32(certificates.length), ...chain]);
}

function encodeCertificate({ der }: Certificate): Buffer[] {
  return [javaString("X.509"), int32(der.length), der];
}

function protectKey(key: Buffer, password: string): Buffer {
  const salt = hash("sha256", "certloom jks", key).subarray(0, 20);
  const parts = [salt, applyKeyStream(key, salt, password), hash("sha1", utf16BigEndian(password), key)];
  return sequence(sequence(oid(PKCS.jksKey), NULL), octetString(Buffer.concat(parts)));
}

function int32(value: number): Buffer {
  return Buffer.of(value >>> 24, value >>> 16, value >>> 8, value);
}

/** Java's "modified UTF-8": each UTF-16 unit by itself, and NUL in two bytes. */
function javaString(text: string): Buffer {
  const bytes = text.split("").flatMap((char) => {
    const unit = char.charCodeAt(0);
    if (unit > 0 && unit < 0x80) return [unit];
    const last = 0x80 | (unit & 0x3f);
    return unit < 0x800 ? [0xc0 | (unit >> 6), last] : [0xe0 | (unit >> 12), 0x80 | ((unit >> 6) & 0x3f), last];
  });
  return Buffer.from([bytes.length >> 8, bytes.length, ...bytes]);
}
