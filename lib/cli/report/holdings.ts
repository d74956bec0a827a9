// What a file or a value holds, before it is judged beside the others.
import { CertloomError } from "../../errors";
import { isKeystore, openForReading, type PasswordOptions } from "../../keystore/reader";
import { arrange } from "../../toolkit/credentials";
import type { Certificate } from "../../x509/certificate";
import { identify, type Material, readMaterial } from "../../x509/material";
import type { Find } from "./embedded";
import { type Finding, leftOut, note, type Place, warning } from "./item";

/** A file, or one key entry of a keystore, or all of its trusted entries. */
export interface Holding extends Material {
  readonly place: Place;
  readonly findings?: readonly Finding[];
  readonly isTrustStore?: boolean;
  /** It is part of a longer text, and nothing says what else in that text it belongs with. */
  readonly isEmbedded?: boolean;
  /** For a key such as `client.key`, the `client.crt` beside it. */
  readonly certificateFile?: { readonly name: string; readonly certificates: readonly Certificate[] };
}

export function holdingsIn(contents: Buffer, place: Place, passwords: PasswordOptions): Holding[] {
  const { encoding, bytes } = identify(contents);
  if (!isKeystore(encoding)) return [{ place, ...readMaterial(contents, passwords) }];
  const { entries, password } = openForReading(encoding, bytes, passwords);
  const at = (alias: string): Place =>
    place.part === undefined
      ? { ...place, kind: encoding.toUpperCase(), part: alias }
      : { ...place, part: `${place.part}, ${alias}` };
  const keys = entries.flatMap(({ alias, certificates, openKey }) =>
    openKey ? { place: at(alias), certificates: [...certificates], keys: [openKey()] } : [],
  );
  const trusted = entries.filter(({ openKey }) => !openKey).flatMap(({ certificates }) => certificates);
  const findings = password === undefined ? [note("INTEGRITY_UNCHECKED", "It was read without its password.")] : [];
  const trustStore = { place: at("certificates"), certificates: trusted, keys: [], isTrustStore: true, findings };
  const others = entries
    .filter(({ openKey, certificates }) => !openKey && certificates.length === 0)
    .map(({ alias }) => onlyFinding(at(alias), note("OTHER_ENTRY", "It is neither a certificate nor a private key.")));
  return [...keys, ...(trusted.length > 0 ? [trustStore] : []), ...others];
}

/** What cannot be read may be an example, or meant for another program, so it is left out and is no problem. */
export function embeddedHoldings(finds: readonly Find[], place: Place, passwords: PasswordOptions): Holding[] {
  return finds.flatMap((find, index) => {
    const at = finds.length > 1 ? { ...place, part: `${place.part ?? "part"} #${index + 1}` } : place;
    if ("closed" in find) {
      return [onlyFinding(at, leftOut("value", note("UNCHECKED", `${find.closed}, so it is not searched.`)))];
    }
    try {
      return holdingsIn(find.bytes, at, passwords).map((holding) => ({ ...holding, isEmbedded: true }));
    } catch (error) {
      if (!CertloomError.is(error)) throw error;
      return [onlyFinding(at, leftOut("value", warning("UNCHECKED", `It is not checked: ${error.message}`)))];
    }
  });
}

export function onlyFinding(place: Place, finding: Finding): Holding {
  return { place, certificates: [], keys: [], findings: [finding] };
}

/** The certificate that a holding is about. A trust store or a bundle has none. */
export function subjectOf(holding: Holding): Certificate | undefined {
  return holding.isTrustStore ? undefined : arrange([holding]).certificate;
}
