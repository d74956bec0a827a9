// Opens what a password protects: PBES1 and PBES2 (RFC 8018), PKCS#12's own schemes, and OpenSSL's old PEM headers.
import { createDecipheriv, pbkdf2Sync, scryptSync } from "node:crypto";
import { CertloomError, show, unlessRefused } from "../errors";
import { children, type Element, expect, malformed, readElement, readInteger, readOid } from "./der-reader";
import { Tag } from "./der-writer";
import { bmpPassword, derivePkcs12, hash, hashRepeatedly } from "./key-derivation";
import type { Budget } from "./limits";
import { PKCS } from "./pkcs-ids";

/** What it takes to open one input. */
export interface Unlocking {
  readonly password?: string;
  readonly budget: Budget;
  /** The password as PKCS#12's own schemes take it. Default: UTF-16 with a terminator. */
  readonly bmpPassword?: Buffer;
  /** Node has no RC2, so a reader of old keystores brings its own. */
  readonly decryptRc2?: (key: Buffer, iv: Buffer, data: Buffer) => Buffer | undefined;
}

const KEY_LENGTHS = new Map([
  ["aes-128-cbc", 16],
  ["aes-192-cbc", 24],
  ["aes-256-cbc", 32],
  ["des-ede3-cbc", 24],
  ["des-ede-cbc", 16],
  ["des-cbc", 8],
  ["rc2-cbc", 16],
  ["rc2-40-cbc", 5],
]);
const PBES2_CIPHERS: Record<string, string> = {
  "2.16.840.1.101.3.4.1.2": "aes-128-cbc",
  "2.16.840.1.101.3.4.1.22": "aes-192-cbc",
  [PKCS.aes256]: "aes-256-cbc",
  "1.2.840.113549.3.7": "des-ede3-cbc",
};
const PKCS12_CIPHERS: Record<string, string> = {
  "1.2.840.113549.1.12.1.3": "des-ede3-cbc",
  "1.2.840.113549.1.12.1.4": "des-ede-cbc",
  "1.2.840.113549.1.12.1.5": "rc2-cbc",
  "1.2.840.113549.1.12.1.6": "rc2-40-cbc",
};
const PBES1_DIGESTS: Record<string, string> = { "1.2.840.113549.1.5.3": "md5", "1.2.840.113549.1.5.10": "sha1" };
const HMAC_DIGESTS: Record<string, string> = {
  "1.2.840.113549.2.7": "sha1",
  "1.2.840.113549.2.8": "sha224",
  [PKCS.hmacSha256]: "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};

export function wrongPassword(what: string): CertloomError {
  return new CertloomError("WRONG_PASSWORD", `the password is wrong, or the ${what} is damaged. Check the password.`);
}

export function unsupportedScheme(name: string): CertloomError {
  const message = `it is protected with ${show(name)}, which certloom cannot open. Export it again with AES-256.`;
  return new CertloomError("MALFORMED_INPUT", message);
}

function passwordOf({ password }: Unlocking, what: string): string {
  if (password !== undefined) return password;
  throw new CertloomError(
    "PASSWORD_REQUIRED",
    `the ${what} is encrypted and no password was given. Give its password, or supply it unencrypted.`,
  );
}

/** The salt and the rounds with which most parameter lists start, charged to the budget. */
export function saltAndRounds([salt, count]: Element[], budget: Budget): { salt: Buffer; rounds: number } {
  const rounds = budget.spendRounds(expect(count, Tag.integer).content.length > 6 ? Infinity : readInteger(count));
  const { content } = expect(salt, Tag.octetString);
  if (rounds === 0 || content.length > 1024) throw malformed("a salt or an iteration count is out of range");
  return { salt: content, rounds };
}

export function hmacDigest(algorithm: Element | undefined): string {
  const id = readOid(children(algorithm)[0]);
  const digest = HMAC_DIGESTS[id];
  if (!digest) throw unsupportedScheme(id);
  return digest;
}

/** Runs the PBKDF2 or scrypt that `algorithm` describes. */
export function deriveKey(algorithm: Element | undefined, password: string, length: number, budget: Budget): Buffer {
  const [kind, parameters] = children(algorithm);
  const id = readOid(kind);
  if (id !== PKCS.pbkdf2 && id !== PKCS.scrypt) throw unsupportedScheme(id);
  const fields = children(parameters);
  const { salt, rounds } = saltAndRounds(fields, budget);
  if (id === PKCS.pbkdf2) {
    const hmac = fields.find(({ tag }) => tag === Tag.sequence);
    return pbkdf2Sync(password, salt, rounds, length, hmac ? hmacDigest(hmac) : "sha1");
  }
  const r = readInteger(fields[2]);
  const p = readInteger(fields[3]);
  budget.spendRounds(rounds * r * p);
  try {
    return scryptSync(password, salt, length, { N: rounds, r, p, maxmem: 2 ** 28 });
  } catch {
    throw malformed("its scrypt parameters are not valid");
  }
}

/** Decrypts the DER structure in `data`. `what` names it in messages. */
export function decrypt(algorithm: Element | undefined, data: Buffer, unlocking: Unlocking, what: string): Buffer {
  const password = passwordOf(unlocking, what);
  const [kind, parameters] = children(algorithm);
  const id = readOid(kind);
  const open = (cipher: string, key: Buffer, iv: Buffer): Buffer => decipher(cipher, key, iv, data, unlocking, what);
  if (id === PKCS.pbes2) {
    const [derivation, scheme] = children(parameters);
    const [cipherId, iv] = children(scheme);
    const cipher = PBES2_CIPHERS[readOid(cipherId)] ?? readOid(cipherId);
    const key = deriveKey(derivation, password, keyLength(cipher), unlocking.budget);
    return open(cipher, key, expect(iv, Tag.octetString).content);
  }
  const digest = PBES1_DIGESTS[id];
  const cipher = digest ? "des-cbc" : (PKCS12_CIPHERS[id] ?? id);
  const length = keyLength(cipher);
  const { salt, rounds } = saltAndRounds(children(parameters), unlocking.budget);
  if (digest) {
    const derived = hashRepeatedly(digest, Buffer.concat([Buffer.from(password), salt]), rounds);
    return open(cipher, derived.subarray(0, 8), derived.subarray(8, 16));
  }
  const from = { digest: "sha1", password: unlocking.bmpPassword ?? bmpPassword(password), salt, rounds };
  return open(cipher, derivePkcs12(from, "key", length), derivePkcs12(from, "iv", 8));
}

/** Decrypts a key under a `DEK-Info` header, whose key comes from OpenSSL's EVP_BytesToKey. */
export function decryptOldPem(cipherName: string, ivHex: string, data: Buffer, unlocking: Unlocking): Buffer {
  const password = passwordOf(unlocking, "private key");
  const cipher = cipherName.toLowerCase();
  const iv = Buffer.from(ivHex, "hex");
  const first = hash("md5", password, iv.subarray(0, 8));
  const key = Buffer.concat([first, hash("md5", first, password, iv.subarray(0, 8))], keyLength(cipher));
  return decipher(cipher, key, iv, data, unlocking, "private key");
}

export function decipher(
  cipher: string,
  key: Buffer,
  iv: Buffer,
  data: Buffer,
  { decryptRc2 }: Unlocking,
  what: string,
): Buffer {
  if (cipher.startsWith("rc2") && !decryptRc2) throw unsupportedScheme(cipher);
  const plain = cipher.startsWith("rc2") ? decryptRc2?.(key, iv, data) : decipherNatively(cipher, key, iv, data);
  // One wrong password in 256 gives valid padding, so the structure is checked too.
  const isWhole = plain?.[0] === Tag.sequence && unlessRefused(() => readElement(plain).bytes.length) === plain.length;
  if (plain && (isWhole || (plain[0] === Tag.sequence && plain[1] === 0x80))) return plain;
  throw wrongPassword(what);
}

function decipherNatively(cipher: string, key: Buffer, iv: Buffer, data: Buffer): Buffer | undefined {
  try {
    // OpenSSL 3 hides single DES, which is triple DES with one key three times.
    const state = cipher.startsWith("des")
      ? createDecipheriv("des-ede3-cbc", Buffer.alloc(24, key), iv)
      : createDecipheriv(cipher, key, iv);
    return Buffer.concat([state.update(data), state.final()]);
  } catch {
    return undefined;
  }
}

function keyLength(cipher: string): number {
  const length = KEY_LENGTHS.get(cipher);
  if (!length) throw unsupportedScheme(cipher);
  return length;
}
