// Reads JKS and JCEKS, which differ in how keys are protected and in that JCEKS can hold secret keys.
import { about, show } from "../errors";
import { type Certificate, decodeCertificate } from "../x509/certificate";
import { children, expect, malformed, readElement, readOid } from "../x509/der-reader";
import { Tag } from "../x509/der-writer";
import { hash, utf16BigEndian } from "../x509/key-derivation";
import { type Unlocking, unsupportedScheme, wrongPassword } from "../x509/password-encryption";
import { PKCS } from "../x509/pkcs-ids";
import { decodePrivateKey } from "../x509/private-key";
import { ByteCursor } from "./byte-cursor";
import type { OpenedKeystore, StoredEntry } from "./entry";
import { skipSealedObject } from "./java-object";
import { openJceksKey } from "./jceks-key";
import { applyKeyStream, ENTRY_TAGS, integrityDigest } from "./jks-writer";
import { openingKey } from "./key-password";

const DIGEST_LENGTH = 20;

/** Without a password, the integrity digest is not checked. */
export function openJks(
  format: "jks" | "jceks",
  bytes: Buffer,
  store: Unlocking,
  keyPassword?: string,
): OpenedKeystore {
  const cursor = new ByteCursor(bytes);
  cursor.take(4);
  if (cursor.unsigned(4) !== 2) throw malformed("its version is not 2");
  const forKeys = { ...store, password: keyPassword ?? store.password };
  const entries: StoredEntry[] = [];
  for (let left = cursor.unsigned(4); left > 0; left--) {
    const start = cursor.position;
    entries.push({ ...readEntry(cursor, forKeys), raw: bytes.subarray(start, cursor.position) });
  }
  const body = bytes.subarray(0, cursor.position);
  const digest = cursor.take(DIGEST_LENGTH);
  if (store.password !== undefined && !digest.equals(integrityDigest(body, store.password))) {
    throw wrongPassword("keystore");
  }
  return { format, entries };
}

function readEntry(cursor: ByteCursor, unlocking: Unlocking): StoredEntry {
  const tag = cursor.unsigned(4);
  const alias = cursor.text();
  cursor.take(8); // the date of creation
  const readCertificate = (): Certificate => {
    unlocking.budget.spendCertificate();
    cursor.text();
    return decodeCertificate(cursor.take(cursor.unsigned(4)));
  };
  if (tag === ENTRY_TAGS.certificate) return { alias, certificates: [readCertificate()] };
  unlocking.budget.spendCertificate();
  if (tag === ENTRY_TAGS.secret) {
    skipSealedObject(cursor);
    return { alias, certificates: [] };
  }
  if (tag !== ENTRY_TAGS.key) throw malformed("an entry is of an unknown kind");
  const sealed = cursor.take(cursor.unsigned(4));
  const certificates = [];
  for (let left = cursor.unsigned(4); left > 0; left--) certificates.push(readCertificate());
  const openKey = (): string =>
    about(`the key of entry ${show(alias)}`, () =>
      openingKey(() => decodePrivateKey(unseal(sealed, unlocking), unlocking)),
    );
  return { alias, certificates, openKey };
}

function unseal(sealed: Buffer, unlocking: Unlocking): Buffer {
  const [algorithm, body] = children(readElement(sealed));
  const [kind, parameters] = children(algorithm);
  const data = expect(body, Tag.octetString).content;
  if (readOid(kind) === PKCS.jceksKey) return openJceksKey(parameters, data, unlocking);
  if (readOid(kind) !== PKCS.jksKey) throw unsupportedScheme(readOid(kind));
  const { password = "" } = unlocking;
  const key = applyKeyStream(data.subarray(DIGEST_LENGTH, -DIGEST_LENGTH), data.subarray(0, DIGEST_LENGTH), password);
  if (hash("sha1", utf16BigEndian(password), key).equals(data.subarray(-DIGEST_LENGTH))) return key;
  throw wrongPassword("private key");
}
