// Whether one value of a Secret or ConfigMap is a file that a TLS library loads, or only has certificates somewhere in it.
import { CertloomError } from "../../errors";
import { identify } from "../../x509/material";
import { decodeText } from "../../x509/text";
import { CERTIFICATE_NAME, OTHER_FORM, PEM_FILE } from "./file-names";
import { embeddedHoldings, type Holding, holdingsIn, onlyFinding } from "./holdings";
import { type Finding, leftOut, type Place, problem, warning } from "./item";
import { readAsMounted } from "./loading";
import type { Context } from "./manifests";

export interface Value {
  readonly place: Place & { readonly part: string };
  readonly bytes: Buffer;
  /** In an object of ours, DER was asked for. */
  readonly isOurs: boolean;
  /** Its name and another's go together as those of a certificate and its key. */
  readonly isPaired: boolean;
}

export function valueHoldings(value: Value, { scanner, passwords }: Context): Holding[] {
  const { place, bytes, isPaired } = value;
  const { encoding, bytes: inner } = identify(bytes);
  const finds = scanner.scan(bytes);
  const name = place.part;
  const text = encoding === "pem" ? decodeText(inner) : "";
  const namesCertificate = /\.(crt|cer)$/i.test(name) || (/\.pem$/i.test(name) && text.includes("BEGIN CERTIFICATE-"));
  // A cloud's service account "key" is JSON with PEM inside.
  const isPemFile =
    encoding === "pem" && (PEM_FILE.test(name) ? !/^\s*\{/.test(text) : /^["'\s]*-----BEGIN/.test(text));
  if (finds.length === 0 && !namesCertificate) return [];
  if (finds.length > 0 && encoding !== "der" && !isPemFile && !isPaired) {
    return embeddedHoldings(finds, place, passwords);
  }
  try {
    const holdings = holdingsIn(bytes, place, passwords);
    return holdings.map((holding) => ({ ...holding, findings: judgeForm(value, holding) }));
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    // A key may be for SSH or for tokens, and of a kind that TLS has no use for.
    const isForTls = namesCertificate || !/OPENSSH|PGP/.test(text);
    const isBroken = isPaired ? !error.code.includes("PASSWORD") : error.code === "MALFORMED_INPUT" && text !== "";
    if (isForTls && isBroken) return [onlyFinding(place, unusable(problem, error.message))];
    return [onlyFinding(place, leftOut("value", warning("UNCHECKED", `It is not checked: ${error.message}`)))];
  }
}

function judgeForm({ place, bytes, isOurs, isPaired }: Value, { certificates }: Holding): Finding[] {
  const name = place.part;
  const isKeyOnly = certificates.length === 0;
  if (isKeyOnly && CERTIFICATE_NAME.test(name) && !/key/i.test(name)) {
    return [unusable(problem, `${name} holds a key and no certificate. Put the certificate there.`)];
  }
  const isPem = bytes.includes("-----BEGIN");
  if (!isPem && (isOurs || OTHER_FORM.test(name))) return [];
  // Java reads DER under any name.
  if (!isPem && bytes[0] === 0x30 && !isPaired) {
    return [warning("NOT_PEM", "It is DER, which Go and Node do not load for TLS.")];
  }
  // With the right password, an encrypted key is loaded by other means.
  if (isKeyOnly && bytes.includes("ENCRYPTED")) return [];
  try {
    readAsMounted(name, bytes);
    return [];
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    // A program that takes a lone key from a variable may well undo its escapes.
    const mayBeMeant = isKeyOnly && !isPaired && /^[A-Z\d_]+$/.test(name);
    return [unusable(mayBeMeant ? warning : problem, error.message)];
  }
}

function unusable(level: typeof problem, cause: string): Finding {
  return level("UNREADABLE", `It cannot be used: ${cause}`);
}
