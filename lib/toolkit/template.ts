// Turns the toolkit's options into the checked parts of a certificate.
import { about, CertloomError, show } from "../errors";
import { formatTime, parseDuration, SECOND } from "../formats/duration";
import type { Certificate } from "../x509/certificate";
import { KEY_USAGES, type KeyUsage, USAGES } from "../x509/extensions";
import { generateKey } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { listNames, mapNames, type Names, NORMALIZERS } from "../x509/names";
import { BACKDATE } from "../x509/sign";
import { encodeSubject, SUBJECT_FIELDS } from "../x509/subject";
import { parseSubject } from "../x509/subject-string";
import { instant, invalidOption, nowOf, requireCertificate, requireKnown, textList } from "./arguments";
import type { CertificateOptions } from "./create-options";

const MAX_COMMON_NAME = 64;
const LAST_DATE = Date.UTC(9999, 11, 31, 23, 59, 59);

function conflict(first: string, second: string): CertloomError {
  return new CertloomError("CONFLICTING_OPTIONS", `${first} and ${second} are both set. Keep one.`);
}

export function namesOf(options: CertificateOptions): Names {
  const copied = options.namesFrom && requireCertificate("namesFrom", options.namesFrom);
  return mapNames((kind) => [
    ...new Set([...(copied?.[kind] ?? []), ...textList(kind, options[kind], NORMALIZERS[kind])]),
  ]);
}

export function subjectOf({ subject, namesFrom }: CertificateOptions, defaultName: string | undefined): Buffer {
  if (subject === undefined && namesFrom) return namesFrom.subject.der;
  if (typeof subject === "string") return about("subject", () => encodeSubject(parseSubject(subject)));
  requireKnown(subject ?? {}, SUBJECT_FIELDS, "subject");
  return about("subject", () => encodeSubject({ ...subject, commonName: subject?.commonName ?? defaultName }));
}

export function defaultCommonName(names: Names): string | undefined {
  return listNames(names).find((name) => name.length <= MAX_COMMON_NAME);
}

export function keyOf({ key, keyType }: CertificateOptions): string {
  if (key === undefined) return generateKey(keyType);
  if (keyType !== undefined) throw conflict("key", "keyType");
  const { keys } = about("key", () => readMaterial(key));
  if (keys[0] && keys.length === 1) return keys[0];
  throw new CertloomError("INVALID_OPTION", `key holds ${keys.length} private keys. Supply exactly one.`);
}

export function usagesOf(options: CertificateOptions, defaults: readonly string[]): string[] {
  return textList("usages", options.usages ?? defaults, (usage) => {
    if (Object.hasOwn(USAGES, usage) || /^([01]\.[1-3]?\d|2\.\d{1,9})(\.\d{1,15}){0,30}$/.test(usage)) return usage;
    const fix = `Use ${Object.keys(USAGES).join(", ")} or a dotted identifier.`;
    throw new CertloomError("INVALID_OPTION", `${show(usage)} is not an extended key usage. ${fix}`);
  });
}

export function keyUsagesOf({ keyUsages }: CertificateOptions, isCa: boolean): readonly KeyUsage[] | undefined {
  if (keyUsages === undefined) return undefined;
  const unknown = textList("keyUsages", keyUsages, String).find((usage) => !KEY_USAGES.includes(usage as KeyUsage));
  if (unknown !== undefined || keyUsages.length === 0) {
    throw invalidOption("keyUsages", unknown ?? "empty", `Use one or more of ${KEY_USAGES.join(", ")}.`);
  }
  if (keyUsages.includes("keyCertSign") === isCa) return keyUsages;
  const problem = isCa
    ? "lacks keyCertSign, which a CA needs. Add it."
    : "has keyCertSign, which is for CAs. Remove it.";
  throw new CertloomError("INVALID_OPTION", `keyUsages ${problem}`);
}

/** `issuers` is the signer and all above it, since a certificate is useless once any of them has ended. */
export function validityOf(
  options: CertificateOptions,
  defaultLifetime: string,
  issuers: readonly Certificate[],
): { notBefore: Date; notAfter: Date } {
  if (options.notAfter !== undefined && options.validFor !== undefined) throw conflict("validFor", "notAfter");
  const exactStart = instant("notBefore", options.notBefore);
  const exactEnd = instant("notAfter", options.notAfter);
  const from = exactStart ?? nowOf(options);
  const wanted = exactEnd ?? from + about("validFor", () => parseDuration(options.validFor ?? defaultLifetime));
  if (Math.floor(wanted / SECOND) <= Math.floor(from / SECOND)) {
    const message = `it would end at ${formatTime(wanted)}, which is not after its start at ${formatTime(from)}. Give a longer lifetime, or an earlier notBefore.`;
    throw new CertloomError("INVALID_OPTION", message);
  }
  for (const { subject, notBefore, notAfter } of issuers) {
    const unfit = (problem: string): CertloomError =>
      new CertloomError("INVALID_CA", `the CA "${subject.text}" ${problem}. Use another CA, or dates within its own.`);
    if (notAfter.getTime() <= from) throw unfit(`expired at ${formatTime(notAfter)}`);
    if (notAfter.getTime() <= (exactEnd ?? 0) - SECOND) throw unfit(`ends at ${formatTime(notAfter)}, before notAfter`);
    if (exactStart === undefined && from < notBefore.getTime()) {
      throw unfit(`is not valid until ${formatTime(notBefore)}`);
    }
  }
  const end = Math.min(wanted, LAST_DATE, ...issuers.map(({ notAfter }) => notAfter.getTime()));
  return { notBefore: new Date(exactStart ?? from - BACKDATE), notAfter: new Date(end) };
}
