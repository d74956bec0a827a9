// What the names of the values in a Secret say of their contents.
import { type Item, leftOut, type Place, problem, warning } from "./item";

export const CERTIFICATE_NAME = /(^|[._-])(cert|crt|certificate)(\.pem)?$/i;
export const PEM_FILE = /(^|[._-])(crt|cer|cert|certificate|pem|key)$/i;
/** A variable, or a file whose name says that it is not PEM. */
export const OTHER_FORM = /^[A-Z\d_]+$|b64|base64|[dD]ata$|\.(der|cer|p7[bc]|p8|pk8)$/;

/** As `client.key` for `client.crt`, `TLS_KEY` for `TLS_CERT`, and `server-key.pem` for `server.pem`. */
export function keyNameFor(name: string): string | undefined {
  const [, stem, word, extension = ""] = /^(.*[._-]|)(cert|crt|certificate)(\.pem)?$/i.exec(name) ?? [];
  if (word) return `${stem}${word === word.toUpperCase() ? "KEY" : "key"}${extension}`;
  return name.endsWith(".pem") ? name.replace(/\.pem$/, "-key.pem") : undefined;
}

export function pairsAmong(names: readonly string[]): [certificate: string, key: string][] {
  const declared = new Set(names);
  return [...declared].flatMap((name) => {
    const keyName = keyNameFor(name);
    return keyName !== undefined && declared.has(keyName) ? [[name, keyName]] : [];
  });
}

/** Where two names promise a certificate and its key, and one of the two values holds nothing of the kind. */
export function halfPairs(secret: Place, names: readonly string[], items: readonly Item[]): Item[] {
  const byName = new Map(items.toReversed().map((item) => [item.place.part ?? "tls.crt", item]));
  const hasCertificate = items.some(({ certificate }) => certificate);
  return pairsAmong(names).flatMap(([name, keyName]): Item[] => {
    const item = byName.get(name);
    if (item?.certificate && !item.hasKey && !byName.has(keyName)) {
      if (item.findings.some(({ code }) => code === "KEY_MISSING")) return [];
      return [{ place: item.place, findings: [problem("KEY_MISSING", `There is no key in ${keyName}.`)] }];
    }
    if (item || hasCertificate || !CERTIFICATE_NAME.test(name)) return [];
    const reason = warning("EMPTY", `It has no certificate in ${name}.`);
    return [{ place: secret, findings: [leftOut("certificate", reason)] }];
  });
}
