import {
  createECDH,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  sign,
  verify,
} from "node:crypto";
import { CertloomError, show, unlessRefused } from "../errors";
import { children, expect, readBits, readElement, readOid, unwrap } from "./der-reader";
import { bitString, explicit, integer, octetString, oid, sequence, Tag } from "./der-writer";
import { memoize } from "./memo";
import { decodePem, encodePem } from "./pem";

export const KEY_TYPES = [
  "ecdsa-p256",
  "ecdsa-p384",
  "ecdsa-p521",
  "ed25519",
  "rsa-2048",
  "rsa-3072",
  "rsa-4096",
] as const;
export type KeyType = (typeof KEY_TYPES)[number];

export const RSA = "1.2.840.113549.1.1.1";
export const EC = "1.2.840.10045.2.1";
export const ED25519 = "1.3.101.112";
const CURVES: Record<string, string> = {
  "1.3.132.0.33": "p224",
  "1.2.840.10045.3.1.7": "p256",
  "1.3.132.0.34": "p384",
  "1.3.132.0.35": "p521",
  "1.3.132.0.10": "secp256k1",
};

/** The type of a key whose curve is given by its numbers and not by its name, which RFC 5480 forbids. */
export const EXPLICIT_CURVE = "ecdsa-explicit-parameters";
const HINTS: Record<string, string> = {
  "ecdsa-p224": ' P-224 is the default curve of @pulumi/tls: set ecdsaCurve to "P256".',
  [EXPLICIT_CURVE]: ' Name the curve with "openssl ec -param_enc named_curve", and issue the certificate again.',
};

/** A new private key, as PKCS#8 PEM. */
export function generateKey(keyType: KeyType = "ecdsa-p256"): string {
  if (!KEY_TYPES.includes(keyType)) {
    throw new CertloomError("UNSUPPORTED_KEY", `${show(keyType)} is not a key type. Use ${KEY_TYPES.join(", ")}.`);
  }
  const curve = Object.keys(CURVES).find((id) => `ecdsa-${CURVES[id]}` === keyType);
  if (curve) return generateEcKey(curve);
  // Node accepts one encoding alone, which its types do not allow. Encoding the public half would double the cost.
  const generate = generateKeyPairSync as (type: string, options: object) => { privateKey: unknown };
  const options = { privateKeyEncoding: { type: "pkcs8", format: "pem" } };
  if (keyType === "ed25519") return String(generate("ed25519", options).privateKey);
  const modulusLength = Number(keyType.slice("rsa-".length));
  return String(generate("rsa", { ...options, modulusLength }).privateKey);
}

/** OpenSSL takes several times as long to encode such a key as to make it, so the encoding (RFC 5915) is done here. */
function generateEcKey(curve: string): string {
  const pair = createECDH(CURVES[curve] === "p256" ? "prime256v1" : `sec${CURVES[curve]}r1`);
  const point = pair.generateKeys();
  // Node drops the scalar's leading zeros, which the format keeps.
  const scalar = Buffer.from(pair.getPrivateKey("hex").padStart(point.length - 1, "0"), "hex");
  const key = sequence(integer(1), octetString(scalar), explicit(1, bitString(point)));
  return encodePem("PRIVATE KEY", sequence(integer(0), sequence(oid(EC), oid(curve)), octetString(key)));
}

export const importKey = memoize((key): KeyObject => {
  try {
    return createPrivateKey(key);
  } catch {
    throw new CertloomError("MALFORMED_INPUT", "the private key is not readable PEM. Export or copy it again.");
  }
});

/** A private key in PEM, as PKCS#8 DER. */
export function pkcs8Of(key: string): Buffer {
  return decodePem("PRIVATE KEY", key)[0] ?? importKey(key).export({ type: "pkcs8", format: "der" });
}

/** The SubjectPublicKeyInfo of a private key. */
export function publicKeyOf(key: string): Buffer {
  return embeddedPublicKey(key) ?? createPublicKey(importKey(key)).export({ type: "spki", format: "der" });
}

/** A PKCS#8 EC key carries its public point (RFC 5915), and reading that is many times faster than an import. */
function embeddedPublicKey(key: string): Buffer | undefined {
  const [der] = decodePem("PRIVATE KEY", key);
  if (!der) return undefined;
  const [, algorithm, inner] = children(readElement(der));
  if (readOid(children(algorithm)[0]) !== EC) return undefined;
  const point = children(unwrap(inner)).find(({ tag }) => tag === 0xa1);
  return point && sequence(algorithm?.bytes, bitString(readBits(unwrap(point, 0xa1))));
}

/** Whether `key` is readable and is the private half of the certificate's public key. */
export function keyMatches(certificate: { readonly publicKey: Buffer }, key: string): boolean {
  return unlessRefused(() => publicKeyOf(key).equals(certificate.publicKey)) ?? false;
}

/**
 * Like {@link keyMatches}, but signs with the key. For a key that anyone could have edited, since the
 * public point stored inside it proves nothing.
 */
export function provesPossession(certificate: { readonly publicKey: Buffer }, key: string): boolean {
  try {
    const privateKey = createPrivateKey(key);
    const digest = privateKey.asymmetricKeyType === "ed25519" ? null : "sha256";
    const publicKey = { key: certificate.publicKey, type: "spki", format: "der" } as const;
    return verify(digest, certificate.publicKey, publicKey, sign(digest, certificate.publicKey, privateKey));
  } catch {
    return false;
  }
}

/** Names a SubjectPublicKeyInfo in the manner of {@link KeyType}, also where it is none of those. */
export function describeKey(publicKey: Buffer): string {
  const [algorithm, bits] = children(readElement(publicKey));
  const [id, parameters] = children(algorithm);
  const kind = readOid(id);
  if (kind === ED25519) return "ed25519";
  if (kind === EC && parameters?.tag !== Tag.oid) return EXPLICIT_CURVE;
  if (kind === EC) return `ecdsa-${CURVES[readOid(parameters)] ?? "unknown-curve"}`;
  if (kind !== RSA) return `unknown-${kind}`;
  const modulus = expect(children(readElement(readBits(bits)))[0], Tag.integer).content;
  return `rsa-${(modulus.length - 1) * 8 + 32 - Math.clz32(modulus[0] ?? 0)}`;
}

/** Refuses a key that common TLS clients reject. RSA of any size from 2048 bits is accepted. */
export function requireUsableKey(publicKey: Buffer): void {
  const type = describeKey(publicKey);
  if ((KEY_TYPES as readonly string[]).includes(type) || Number(/^rsa-(\d+)$/.exec(type)?.[1]) >= 2048) return;
  throw new CertloomError(
    "UNSUPPORTED_KEY",
    `the key is ${type}, which TLS clients reject. Use one of ${KEY_TYPES.join(", ")}.${HINTS[type] ?? ""}`,
  );
}
