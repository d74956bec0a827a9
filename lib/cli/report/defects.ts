// What makes Go's crypto/x509, and so the API server, refuse a certificate or key whose signatures verify.
import type { Certificate } from "../../x509/certificate";
import { isSelfSigned } from "../../x509/chain";
import { children, readElement, readInteger, readOid, unwrap } from "../../x509/der-reader";
import { Tag } from "../../x509/der-writer";
import { EXTENSION } from "../../x509/extensions";
import { EXPLICIT_CURVE, KEY_TYPES } from "../../x509/keys";

/** MD2, MD5 and SHA-1, with RSA, DSA or ECDSA. */
const WEAK_SIGNATURES =
  /^(1\.2\.840\.113549\.1\.1\.[245]|1\.3\.14\.3\.2\.29|1\.2\.840\.10040\.4\.3|1\.2\.840\.10045\.4\.1)$/;
/** With distribution points, the three extensions on policies, and their constraints. */
const UNDERSTOOD = new Set<string>([
  ...Object.values(EXTENSION),
  "2.5.29.31",
  "2.5.29.32",
  "2.5.29.33",
  "2.5.29.36",
  "2.5.29.54",
]);
const MIN_RSA_BITS = 1024;

/** Completes a sentence about the certificate. Nobody verifies the signature of one that is itself trusted. */
export function defectOf(certificate: Certificate, { isTrusted }: { isTrusted: boolean }): string | undefined {
  const [body, algorithm, signature] = children(readElement(certificate.der));
  const fields = children(body);
  const [, innerAlgorithm] = fields[0]?.tag === 0xa0 ? fields.slice(1) : fields;
  const isConsistent = innerAlgorithm?.bytes.equals(algorithm?.bytes ?? Buffer.alloc(0)) && signature?.content[0] === 0;
  if (!isConsistent) return "is damaged";
  if (/^[89a-f]/.test(certificate.serialNumber)) return "has a negative serial number";
  if (!isTrusted && WEAK_SIGNATURES.test(readOid(children(algorithm)[0]))) return "is signed with SHA-1 or MD5";

  const list = fields.find(({ tag }) => tag === 0xa3);
  const critical = (list ? children(unwrap(list, 0xa3)) : [])
    .map((extension) => children(extension))
    .filter(([, flag]) => flag?.tag === Tag.boolean && flag.content[0])
    .map(([id]) => readOid(id));
  const unknown = critical.find((id) => !UNDERSTOOD.has(id));
  if (unknown) return `has the critical extension ${unknown}`;
  return keyDefectOf(certificate) ?? (isTrusted && isDamagedRoot(certificate) ? "is damaged" : undefined);
}

function keyDefectOf({ keyType }: Certificate): string | undefined {
  if (keyType === EXPLICIT_CURVE) return "has explicit curve parameters in place of the curve's name";
  const isUsable =
    (KEY_TYPES as readonly string[]).includes(keyType) || Number(/^rsa-(\d+)$/.exec(keyType)?.[1]) >= MIN_RSA_BITS;
  return isUsable ? undefined : `has a key of type ${keyType}`;
}

/** A root's signature on itself is all that shows whether the rest of it is as it was made. */
function isDamagedRoot(certificate: Certificate): boolean {
  const { subject, issuer, subjectKeyId, authorityKeyId } = certificate;
  if (issuer.text.includes("\ufffd")) return true;
  const claimsOwnKey = authorityKeyId && subjectKeyId?.equals(authorityKeyId);
  const claimsOwnName = subject.der.equals(issuer.der) && (certificate.isCa || !authorityKeyId);
  return Boolean(claimsOwnKey || claimsOwnName) && !isSelfSigned(certificate);
}

/** Of a key in PKCS#8, PKCS#1 or SEC1. OpenSSL signs with an RSA key whose redundant numbers are wrong. */
export function isConsistentKey(der: Buffer): boolean {
  const outer = children(readElement(der));
  const isPkcs8 = outer[1]?.tag === Tag.sequence;
  const key = isPkcs8 ? unwrap(outer[2]) : readElement(der);
  if (key.tag === Tag.octetString) return true;
  const [version, ...fields] = children(key);
  if (fields[0]?.tag === Tag.octetString) return readInteger(version) === 1;
  // With more than two primes, the others follow in a list.
  if (fields.length !== 8) return readInteger(version) === 1;
  if (
    readInteger(version) > 1 ||
    fields.some(({ tag, content }) => tag !== Tag.integer || (content[0] ?? 0x80) >= 0x80)
  ) {
    return false;
  }
  const [n = 0n, e = 0n, d = 0n, p = 0n, q = 0n, dp, dq, inverse = 0n] = fields.map(({ content }) =>
    BigInt(`0x${content.toString("hex")}`),
  );
  const fits = (prime: bigint, exponent?: bigint): boolean =>
    prime > 1n && d % (prime - 1n) === exponent && (e * d) % (prime - 1n) === 1n;
  return fits(p, dp) && fits(q, dq) && p * q === n && (q * inverse) % p === 1n;
}
