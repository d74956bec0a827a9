// The state's secret fields are stored encrypted, under a key that is one more secret field and never changes.
// When an update departs from a saved plan, the engine prints the value of each property that differs, secret or not.
// This way it can print only ciphertext.
import { randomBytes } from "node:crypto";
import { CertloomError } from "../errors";
import { openText, sealText } from "../formats/aes-gcm";

export const ENCRYPTION_KEY = "encryptionKey";

const PREFIX = "aes-256-gcm:";

export function newEncryptionKey(): string {
  return randomBytes(32).toString("base64");
}

/** A field that 0.1.0 stored is not, until its value changes. */
export function isEncrypted(stored: string): boolean {
  return stored.startsWith(PREFIX);
}

export function encryptField(value: string, key: string): string {
  return PREFIX + sealText(Buffer.from(key, "base64"), value);
}

export function decryptField(stored: string, key = ""): string {
  if (!isEncrypted(stored)) return stored;
  const value = openText(Buffer.from(key, "base64"), stored.slice(PREFIX.length));
  if (value !== undefined) return value;
  const message = `its state does not open with its ${ENCRYPTION_KEY}. Import an earlier export of the stack.`;
  throw new CertloomError("STATE_DAMAGED", message);
}
