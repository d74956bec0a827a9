// Brings a private key from PKCS#8, PKCS#1 or SEC1 into one form, so that equal keys have equal bytes.
import { createECDH, createPrivateKey } from "node:crypto";
import { CertloomError } from "../errors";
import { children, type Element, expect, malformed, readBits, readElement, readOid, unwrap } from "./der-reader";
import { bitString, explicit, integer, NULL, octetString, oid, sequence, Tag } from "./der-writer";
import { EC, ED25519, provesPossession, publicKeyOf, requireUsableKey, RSA } from "./keys";
import { decrypt, type Unlocking } from "./password-encryption";
import { encodePem } from "./pem";

const CURVES = [
  { name: "prime256v1", id: "1.2.840.10045.3.1.7", size: 32 },
  { name: "secp384r1", id: "1.3.132.0.34", size: 48 },
  { name: "secp521r1", id: "1.3.132.0.35", size: 66 },
];
/** OpenSSL verifies nothing larger: 16,384 bits and a sign byte. */
const MAX_MODULUS_BYTES = 2049;

/** A key in any of the DER formats, encrypted or not, as canonical PKCS#8 PEM. */
export function decodePrivateKey(der: Buffer, unlocking: Unlocking): string {
  unlocking.budget.spendKey();
  let key = readElement(der);
  const [scheme, encrypted] = children(key);
  if (scheme?.tag === Tag.sequence) {
    key = readElement(decrypt(scheme, expect(encrypted, Tag.octetString).content, unlocking, "private key"));
  }
  const [, second, third, ...rest] = children(key);
  if (second?.tag === Tag.integer) return rsaKey(key);
  if (second?.tag === Tag.octetString) return ecKey(key, undefined);
  const [kind, parameters] = children(second);
  const id = readOid(kind);
  if (id === RSA) return rsaKey(unwrap(third));
  if (id === EC) return ecKey(unwrap(third), parameters);
  if (id === ED25519) return ed25519Key(unwrap(third), rest.find(({ tag }) => tag === 0x81)?.content.subarray(1));
  throw unsupported(id === "1.2.840.10040.4.1" ? "DSA" : id);
}

export function unsupported(kind: string): CertloomError {
  return new CertloomError("UNSUPPORTED_KEY", `the key is of type ${kind}. Use an RSA, ECDSA or Ed25519 key.`);
}

function pkcs8(algorithm: Buffer, key: Buffer): string {
  return encodePem("PRIVATE KEY", sequence(integer(0), algorithm, octetString(key)));
}

function falsePublicKey(): CertloomError {
  const message = "the private key is damaged: the public key stored in it is not its own. Export or copy it again.";
  return new CertloomError("KEY_MISMATCH", message);
}

function rsaKey(key: Element): string {
  const numbers = children(key).slice(1, 9);
  if (numbers.length === 5) throw unsupported("DSA");
  if (numbers.some(({ content }) => content.length > MAX_MODULUS_BYTES)) throw unsupported("RSA above 16384 bits");
  const algorithm = sequence(oid(RSA), NULL);
  const publicKey = sequence(algorithm, bitString(sequence(numbers[0]?.bytes, numbers[1]?.bytes)));
  requireUsableKey(publicKey);
  const pem = pkcs8(algorithm, key.bytes);
  if (!provesPossession({ publicKey }, pem)) throw falsePublicKey();
  return pem;
}

function ed25519Key(seed: Element, claimed: Buffer | undefined): string {
  const pem = pkcs8(sequence(oid(ED25519)), expect(seed, Tag.octetString).bytes);
  const point = publicKeyOf(pem).subarray(-32);
  if (claimed && !claimed.equals(point)) throw falsePublicKey();
  return pem;
}

function ecKey(key: Element, outerParameters: Element | undefined): string {
  const [, secret, ...optional] = children(key);
  const [inner, claimed] = [0xa0, 0xa1].map((wanted) => optional.find(({ tag }) => tag === wanted));
  const curve = curveOf(outerParameters ?? unwrap(inner, 0xa0), key);
  const scalar = expect(secret, Tag.octetString).content;
  const pair = createECDH(curve.name);
  try {
    pair.setPrivateKey(scalar);
  } catch {
    throw malformed("the private key is out of range");
  }
  const point = claimed && readBits(unwrap(claimed, 0xa1));
  if (point && !point.equals(pair.getPublicKey()) && point.toString("hex") !== pair.getPublicKey("hex", "compressed")) {
    throw falsePublicKey();
  }
  const padded = Buffer.concat([Buffer.alloc(curve.size), scalar]).subarray(-curve.size);
  const canonical = sequence(integer(1), octetString(padded), explicit(1, bitString(pair.getPublicKey())));
  return pkcs8(sequence(oid(EC), oid(curve.id)), canonical);
}

function curveOf(parameters: Element | undefined, key: Element): (typeof CURVES)[number] {
  const algorithm = sequence(oid(EC), parameters?.bytes);
  const wanted = parameters?.tag === Tag.oid ? readOid(parameters) : nameOfSpelledOutCurve(pkcs8(algorithm, key.bytes));
  const curve = CURVES.find(({ id, name }) => id === wanted || name === wanted);
  if (curve) return curve;
  requireUsableKey(sequence(algorithm, bitString(Buffer.alloc(0))));
  throw unsupported("ECDSA on an unknown curve");
}

/** LibreSSL, the `openssl` of macOS, writes a curve's numbers in place of its name. */
function nameOfSpelledOutCurve(pem: string): string | undefined {
  try {
    return createPrivateKey(pem).asymmetricKeyDetails?.namedCurve;
  } catch {
    return undefined;
  }
}
