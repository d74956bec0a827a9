// Checks on what callers pass, for those who have no compiler to do it.
import { about, CertloomError, show } from "../errors";
import type { Certificate } from "../x509/certificate";

export function invalidOption(name: string, value: unknown, fix: string): CertloomError {
  return new CertloomError("INVALID_OPTION", `${name} is ${show(value)}. ${fix}`);
}

/** A misspelt option would otherwise be ignored, and the certificate would say less than was meant. */
export function requireKnown(options: unknown, known: readonly string[], name = "options"): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw invalidOption(name, options, `Pass an object with any of ${known.join(", ")}.`);
  }
  for (const [key, value] of Object.entries(options)) {
    if (!known.includes(key)) {
      throw new CertloomError("UNKNOWN_OPTION", `${show(key)} is not known in ${name}. Use ${known.join(", ")}.`);
    }
    if (/password$/i.test(key) && value !== undefined && typeof value !== "string") {
      throw new CertloomError("INVALID_OPTION", `${key} is not a string. Pass it as one.`);
    }
  }
}

/** What `readCredentials` and the functions that make certificates return may be passed on whole. */
export function requireCredentialKeys(credentials: unknown, name: string): void {
  requireKnown(credentials, ["certificate", "chain", "root", "key", "certificates", "keys"], name);
}

export function textList(name: string, list: readonly string[] = [], normalize: (text: string) => string): string[] {
  if (!Array.isArray(list) || list.some((item) => typeof item !== "string")) {
    throw invalidOption(name, list, "Pass a list of strings.");
  }
  return about(name, () => [...new Set(list.map((text) => normalize(text)))]);
}

export function requireCertificate(name: string, value: Certificate | undefined): Certificate {
  if (Buffer.isBuffer(value?.der) && typeof value.fingerprint === "string") return value;
  throw invalidOption(name, value, "Pass a certificate, as parseCredentials or readCredentials returns it.");
}

export function requireCertificates(name: string, list: readonly Certificate[]): readonly Certificate[] {
  if (!Array.isArray(list)) throw invalidOption(name, list, "Pass a list of certificates.");
  return list.map((each, index) => requireCertificate(`${name}[${index}]`, each));
}

/** In milliseconds since the epoch, within the years that a certificate can state. */
export function instant(name: string, date: Date | undefined): number | undefined {
  if (date === undefined) return undefined;
  const year = typeof date?.getUTCFullYear === "function" ? date.getUTCFullYear() : NaN;
  if (year >= 1000 && year <= 9999) return date.getTime();
  throw invalidOption(name, date, "Pass a valid Date between the years 1000 and 9999.");
}

/** For functions whose answer depends on the time. */
export interface ClockOptions {
  /** The moment to judge or issue at. Default: the present. */
  readonly now?: Date;
}

export function nowOf({ now }: ClockOptions): number {
  return instant("now", now) ?? Date.now();
}
