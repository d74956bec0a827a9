// Turns the bytes of a certificate, a key and a bundle into checked values.
import { createSecureContext } from "node:tls";
import { about, CertloomError, messageOf, printable } from "../errors";
import { type Certificate, distinct, joinPem } from "../x509/certificate";
import { provesPossession } from "../x509/keys";
import { readMaterial } from "../x509/material";

const HMAC_KEY_BYTES = 32;

/** Bytes, with what a message calls them. */
export interface Input {
  readonly name: string;
  readonly bytes: Buffer;
}

export interface Pair {
  /** The leaf, then the certificates that vouch for it. */
  readonly chain: readonly [Certificate, ...Certificate[]];
  readonly cert: string;
  readonly key: string;
}

export interface Contents {
  readonly pair?: Pair;
  /** Undefined where there is no bundle. An empty list trusts nobody. */
  readonly trusted?: readonly Certificate[];
  readonly hmacKey?: Buffer;
}

/** Each part is read by itself, so that a broken pair never delays the removal of a pin. */
export type Readers = { readonly [Part in keyof Contents]-?: () => Contents[Part] };

export function readAll(readers: Readers): Contents {
  return { pair: readers.pair(), trusted: readers.trusted(), hmacKey: readers.hmacKey() };
}

export function isBlank({ bytes }: Input): boolean {
  return bytes.toString("latin1").trim() === "";
}

export function parseCertificates(input: Input): readonly Certificate[] {
  const certificates = isBlank(input) ? [] : about(input.name, () => readMaterial(input.bytes).certificates);
  if (certificates.length > 0) return certificates;
  throw new CertloomError("MALFORMED_INPUT", `${input.name} holds no certificate. Supply one in PEM.`);
}

export function parsePair(certInput: Input, keyInput: Input): Pair {
  const certificates = parseCertificates(certInput);
  const [key] = isBlank(keyInput) ? [] : about(keyInput.name, () => readMaterial(keyInput.bytes).keys);
  if (!key) throw new CertloomError("MALFORMED_INPUT", `${keyInput.name} holds no private key. Supply one in PEM.`);

  const leaf = certificates.find((certificate) => provesPossession(certificate, key));
  if (!leaf) {
    const message = `${keyInput.name} is not the key of ${certInput.name}. Supply the two files of one pair.`;
    throw new CertloomError("KEY_MISMATCH", message);
  }
  const chain = [leaf, ...certificates.filter((certificate) => certificate !== leaf)] as const;
  const cert = joinPem(chain);
  try {
    createSecureContext({ cert, key, ca: [] });
  } catch (error) {
    const reason = printable(messageOf(error));
    throw new CertloomError("UNSUPPORTED_KEY", `Node cannot use ${certInput.name} (${reason}). Issue it again.`);
  }
  return { chain, cert, key };
}

export function parseBundle(inputs: readonly Input[]): readonly Certificate[] {
  return distinct(inputs.flatMap((input) => (isBlank(input) ? [] : parseCertificates(input))));
}

export function parseHmacKey({ name, bytes }: Input): Buffer {
  if (bytes.length >= HMAC_KEY_BYTES) return bytes;
  const message = `${name} has ${bytes.length} bytes. Supply at least ${HMAC_KEY_BYTES} random ones.`;
  throw new CertloomError("MALFORMED_INPUT", message);
}
