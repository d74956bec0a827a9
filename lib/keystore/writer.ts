// Writes keystores as a pure function of their contents, so that a run with nothing due changes no byte.
import { CertloomError, show } from "../errors";
import { keyMatches } from "../x509/keys";
import type { KeystoreEntry } from "./entry";
import { writeJks } from "./jks-writer";
import { writePkcs12 } from "./pkcs12-writer";

export type { KeystoreEntry };

const MAX_ALIAS_LENGTH = 1000;

/** The same entries and password always give the same bytes. */
export function writeKeystore(format: "pkcs12" | "jks", entries: readonly KeystoreEntry[], password: string): Buffer {
  checkEntries(entries);
  return format === "jks" ? writeJks(entries, password) : writePkcs12(entries, password);
}

export function checkEntries(entries: readonly KeystoreEntry[]): void {
  const aliases = new Set<string>();
  for (const { alias, key, certificates } of entries) {
    const invalid = (problem: string): CertloomError =>
      new CertloomError("INVALID_OPTION", `the keystore entry ${show(alias)} ${problem}`);
    if (!alias || alias.length > MAX_ALIAS_LENGTH) throw invalid(`needs 1 to ${MAX_ALIAS_LENGTH} characters as alias.`);
    if (aliases.has(alias.toLowerCase())) throw invalid("appears twice, as Java ignores case. Rename one.");
    aliases.add(alias.toLowerCase());
    if (!certificates[0]) throw invalid("has no certificate. Add the one that belongs to it.");
    if (!key && certificates.length > 1) throw invalid("has no key but several certificates. Give each an entry.");
    if (key && !keyMatches(certificates[0], key)) {
      const message = `the key of the keystore entry ${show(alias)} is not its first certificate's. Supply that key.`;
      throw new CertloomError("KEY_MISMATCH", message);
    }
  }
}
