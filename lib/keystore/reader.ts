import { CertloomError } from "../errors";
import { Budget } from "../x509/limits";
import type { Encoding } from "../x509/material";
import { DEFAULT_PASSWORD, type KeystoreFormat, type OpenedKeystore } from "./entry";
import { openJks } from "./jks-reader";
import { KeyPasswordError } from "./key-password";
import { openPkcs12 } from "./pkcs12-reader";

/** What opens a protected input. */
export interface PasswordOptions {
  /** Of a keystore or an encrypted key. Default: none for a key; for a keystore, `changeit` and then the empty one. */
  readonly password?: string;
  /** Of the keys inside a keystore, as keytool's `-keypass`. Default: the keystore's password. */
  readonly keyPassword?: string;
}

export function isKeystore(encoding: Encoding | undefined): encoding is KeystoreFormat {
  return encoding === "pkcs12" || encoding === "jks" || encoding === "jceks";
}

/** Checks the keystore's integrity and lists its entries, with the password that fitted. */
export function openKeystore(
  format: KeystoreFormat,
  bytes: Buffer,
  { password: given, keyPassword }: PasswordOptions,
): OpenedKeystore & { password: string } {
  for (const password of given === undefined ? [DEFAULT_PASSWORD, ""] : [given]) {
    const store = { password, budget: new Budget() };
    try {
      const opened =
        format === "pkcs12" ? openPkcs12(bytes, store, keyPassword) : openJks(format, bytes, store, keyPassword);
      return { ...opened, password };
    } catch (error) {
      if (given !== undefined || error instanceof KeyPasswordError) throw error;
      if (!CertloomError.is(error) || error.code !== "WRONG_PASSWORD") throw error;
    }
  }
  const message = `the keystore has a password, and it is not "${DEFAULT_PASSWORD}". Give its password.`;
  throw new CertloomError("PASSWORD_REQUIRED", message);
}

/**
 * Like {@link openKeystore}. A JKS trust store is in the clear, so where its password is not known it is read without
 * one, as keytool reads it. The result then has no `password`, and its integrity is not verified.
 */
export function openForReading(
  format: KeystoreFormat,
  bytes: Buffer,
  options: PasswordOptions,
): OpenedKeystore & { password?: string } {
  try {
    return openKeystore(format, bytes, options);
  } catch (error) {
    if (format === "pkcs12" || !CertloomError.is(error) || error.code !== "PASSWORD_REQUIRED") throw error;
    const unverified = openJks(format, bytes, { budget: new Budget() });
    if (unverified.entries.some(({ openKey }) => openKey)) throw error;
    return unverified;
  }
}
