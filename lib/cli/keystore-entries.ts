import { CertloomError } from "../errors";
import type { KeystoreEntry } from "../keystore/entry";
import { fullChain } from "../toolkit/credentials";
import { issuersOf } from "../x509/arrange";
import type { Certificate } from "../x509/certificate";
import { keyMatches } from "../x509/keys";
import type { Material } from "../x509/material";

/** Each key with its chain, and every other certificate as trusted. Entries that came from a keystore stay as they were. */
export function toEntries(
  { certificates, keys }: Material,
  stored: readonly KeystoreEntry[],
  chosenAlias: string | undefined,
): KeystoreEntry[] {
  const wanted = new Set(certificates.map(({ fingerprint }) => fingerprint));
  const entries = stored.filter(
    ({ key, certificates: [first] }) => first && wanted.has(first.fingerprint) && (!key || keys.includes(key)),
  );
  const add = (certificate: Certificate, rest: Omit<KeystoreEntry, "alias">): void => {
    const name = (certificate.subject.commonName ?? "certificate").toLowerCase().slice(0, 200);
    // Roots share common names more often than one would think, and an update must not replace one with another.
    const isUnique = rest.key && !entries.some(({ alias }) => alias.toLowerCase() === name);
    entries.push({ alias: isUnique ? name : `${name}-${certificate.fingerprint.slice(0, 8)}`, ...rest });
  };
  for (const key of keys.filter((each) => !entries.some((entry) => entry.key === each))) {
    const certificate = certificates.find((each) => keyMatches(each, key));
    if (!certificate) {
      throw new CertloomError(
        "INVALID_OPTION",
        "a keystore cannot hold a key without its certificate. Supply that too.",
      );
    }
    add(certificate, { key, certificates: fullChain({ certificate, ...issuersOf(certificate, certificates) }) });
  }
  const placed = new Set(entries.flatMap((entry) => entry.certificates.map(({ fingerprint }) => fingerprint)));
  for (const certificate of certificates) {
    if (!placed.has(certificate.fingerprint)) add(certificate, { certificates: [certificate] });
  }
  if (chosenAlias === undefined) return entries;
  const [named, ...others] = keys.length > 0 ? entries.filter(({ key }) => key) : entries;
  if (others.length > 0) {
    throw new CertloomError(
      "INVALID_OPTION",
      "--alias names one entry, and the input makes several. Leave it out, or choose with --entry.",
    );
  }
  return entries.map((entry) => (entry === named ? { ...entry, alias: chosenAlias } : entry));
}
