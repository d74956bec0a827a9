// PKCS#12 (RFC 7292) with PBES2, AES-256 and a SHA-256 MAC, as OpenSSL 3 and Java 8u301 and later read it.
import { createCipheriv, createHmac, pbkdf2Sync } from "node:crypto";
import type { Certificate } from "../x509/certificate";
import { element, explicit, implicit, integer, NULL, octetString, oid, sequence, set, Tag } from "../x509/der-writer";
import { USAGES } from "../x509/extensions";
import { bmpPassword, derivePkcs12, hash, utf16BigEndian } from "../x509/key-derivation";
import { pkcs8Of } from "../x509/keys";
import { PKCS } from "../x509/pkcs-ids";
import type { KeystoreEntry } from "./entry";

/** OpenSSL's default. Every idle run writes the keystore again to compare it, so this must stay cheap. */
const ROUNDS = 2048;

interface Lock {
  readonly password: string;
  readonly rounds: number;
}

/** `earlier` is what an update carries over: bags to copy as they are, and rounds that must not be lowered. */
export function writePkcs12(
  entries: readonly KeystoreEntry[],
  password: string,
  earlier: { bags?: readonly Buffer[]; rounds?: number } = {},
): Buffer {
  const lock = { password, rounds: Math.max(ROUNDS, earlier.rounds ?? 0) };
  const keyBags: Buffer[] = [];
  const certificateBags: Buffer[] = [];
  const inChains = new Set<string>();
  for (const { alias, key, certificates } of entries) {
    const name = attribute(PKCS.friendlyName, element(Tag.bmpString, utf16BigEndian(alias)));
    const role = key
      ? attribute(PKCS.localKeyId, octetString(hash("sha1", alias)))
      : attribute(PKCS.javaTrusted, oid(USAGES.any ?? ""));
    for (const [depth, certificate] of certificates.entries()) {
      if (depth === 0) certificateBags.push(certificateBag(certificate, set(name, role)));
      else if (!inChains.has(certificate.fingerprint)) certificateBags.push(certificateBag(certificate));
      if (depth > 0) inChains.add(certificate.fingerprint);
    }
    if (!key) continue;
    const { algorithm, data } = encrypt(pkcs8Of(key), lock);
    keyBags.push(
      sequence(oid(PKCS.shroudedKeyBag), explicit(0, sequence(algorithm, octetString(data))), set(name, role)),
    );
  }
  keyBags.push(...(earlier.bags ?? []));
  // A trust store stays unencrypted: Java, given no password, would otherwise see it as empty and say nothing.
  const safes =
    keyBags.length === 0
      ? sequence(plainContent(concatenate(certificateBags)))
      : sequence(encryptedContent(concatenate(certificateBags), lock), plainContent(concatenate(keyBags)));
  return sequence(integer(3), plainContent(safes), macData(safes, lock));
}

function concatenate(bags: Buffer[]): Buffer {
  return sequence(Buffer.concat(bags));
}

function attribute(id: string, value: Buffer): Buffer {
  return sequence(oid(id), set(value));
}

function certificateBag({ der }: Certificate, attributes?: Buffer): Buffer {
  const value = sequence(oid(PKCS.x509Certificate), explicit(0, octetString(der)));
  return sequence(oid(PKCS.certificateBag), explicit(0, value), attributes);
}

function plainContent(content: Buffer): Buffer {
  return sequence(oid(PKCS.data), explicit(0, octetString(content)));
}

function encryptedContent(content: Buffer, lock: Lock): Buffer {
  const { algorithm, data } = encrypt(content, lock);
  const body = sequence(integer(0), sequence(oid(PKCS.data), algorithm, implicit(0, data)));
  return sequence(oid(PKCS.encryptedData), explicit(0, body));
}

/** The salt and IV follow from the plaintext alone. Were the password in them, guessing it would skip the rounds. */
function encrypt(plain: Buffer, { password, rounds }: Lock): { algorithm: Buffer; data: Buffer } {
  const seed = hash("sha256", "certloom pkcs12 encryption", plain);
  const salt = seed.subarray(0, 16);
  const iv = seed.subarray(16);
  const cipher = createCipheriv("aes-256-cbc", pbkdf2Sync(password, salt, rounds, 32, "sha256"), iv);
  const derivation = sequence(octetString(salt), integer(rounds), sequence(oid(PKCS.hmacSha256), NULL));
  const parameters = sequence(sequence(oid(PKCS.pbkdf2), derivation), sequence(oid(PKCS.aes256), octetString(iv)));
  return {
    algorithm: sequence(oid(PKCS.pbes2), parameters),
    data: Buffer.concat([cipher.update(plain), cipher.final()]),
  };
}

function macData(safes: Buffer, { password, rounds }: Lock): Buffer {
  const salt = hash("sha256", "certloom pkcs12 mac", safes).subarray(0, 16);
  const key = derivePkcs12({ digest: "sha256", password: bmpPassword(password), salt, rounds }, "mac", 32);
  const mac = createHmac("sha256", key).update(safes).digest();
  return sequence(sequence(sequence(oid(PKCS.sha256), NULL), octetString(mac)), octetString(salt), integer(rounds));
}
