// The state's secret fields are stored encrypted, under a key that is one more secret field and never changes.
// When an update departs from a saved plan, the engine prints the value of each property that differs, secret or not.
// This way it can print only ciphertext.
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { CertloomError } from "../errors";

export const ENCRYPTION_KEY = "encryptionKey";

const CIPHER = "aes-256-gcm";
const PREFIX = `${CIPHER}:`;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export function newEncryptionKey(): string {
  return randomBytes(32).toString("base64");
}

/** A field that 0.1.0 stored is not, until its value changes. */
export function isEncrypted(stored: string): boolean {
  return stored.startsWith(PREFIX);
}

export function encryptField(value: string, key: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, Buffer.from(key, "base64"), nonce);
  const bytes = Buffer.concat([nonce, cipher.update(value, "utf8"), cipher.final(), cipher.getAuthTag()]);
  return PREFIX + bytes.toString("base64");
}

export function decryptField(stored: string, key = ""): string {
  if (!isEncrypted(stored)) return stored;
  const bytes = Buffer.from(stored.slice(PREFIX.length), "base64");
  try {
    const decipher = createDecipheriv(CIPHER, Buffer.from(key, "base64"), bytes.subarray(0, NONCE_BYTES));
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString("utf8");
  } catch {
    const message = `its state does not open with its ${ENCRYPTION_KEY}. Import an earlier export of the stack.`;
    throw new CertloomError("STATE_DAMAGED", message);
  }
}
