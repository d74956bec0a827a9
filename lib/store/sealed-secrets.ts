// A Secret's data as the Sealed Secrets controller decrypts it.
import { createCipheriv, type KeyObject, publicEncrypt, randomBytes, X509Certificate } from "node:crypto";
import { CertloomError } from "../errors";
import { formatTime } from "../formats/duration";
import type { SealingScope } from "../options/encryption";
import { certificateIn } from "../x509/certificate";

const LEAST_RSA_BITS = 2048;

export function sealingKeyIn(certificate: string, now: number): KeyObject {
  const refusal = (cause: string): CertloomError =>
    new CertloomError("INVALID_OPTION", `${cause}. Fetch the controller's current one with kubeseal --fetch-cert.`);
  const { publicKey } = new X509Certificate(certificate);
  if (publicKey.asymmetricKeyType !== "rsa") throw refusal(`its key is ${publicKey.asymmetricKeyType}, not RSA`);
  const bits = publicKey.asymmetricKeyDetails?.modulusLength ?? 0;
  if (bits < LEAST_RSA_BITS) throw refusal(`its RSA key has ${bits} bits, fewer than ${LEAST_RSA_BITS}`);
  const { notAfter } = certificateIn(certificate);
  if (now > notAfter.getTime()) throw refusal(`it expired at ${formatTime(notAfter)}`);
  return publicKey;
}

/** The RSA-OAEP label, which binds a value to the places where it may be opened. */
export function scopeLabel(scope: SealingScope, namespace: string, name: string): string {
  return { strict: `${namespace}/${name}`, "namespace-wide": namespace, "cluster-wide": "" }[scope];
}

/** What tells the controller which label to try. */
export function scopeAnnotations(scope: SealingScope): Record<string, string> {
  return scope === "strict" ? {} : { [`sealedsecrets.bitnami.com/${scope}`]: "true" };
}

/** `spec.encryptedData`, from a Secret's `data`. */
export function sealData(
  data: Readonly<Record<string, string>>,
  key: KeyObject,
  label: string,
): Record<string, string> {
  return Object.fromEntries(Object.entries(data).map(([name, value]) => [name, sealValue(value, key, label)]));
}

function sealValue(base64: string, key: KeyObject, label: string): string {
  const valueKey = randomBytes(32);
  const wrapped = publicEncrypt({ key, oaepHash: "sha256", oaepLabel: Buffer.from(label) }, valueKey);
  const length = Buffer.alloc(2);
  length.writeUInt16BE(wrapped.length);
  // The format fixes the nonce at zero, which is safe because each key encrypts one value.
  const cipher = createCipheriv("aes-256-gcm", valueKey, Buffer.alloc(12));
  const body = [cipher.update(base64, "base64"), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat([length, wrapped, ...body]).toString("base64");
}
