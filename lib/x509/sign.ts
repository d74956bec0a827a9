import { createHash, randomBytes, sign } from "node:crypto";
import { CertloomError } from "../errors";
import { MINUTE } from "../formats/duration";
import { type Certificate, certificateIn } from "./certificate";
import { children, readBits, readElement } from "./der-reader";
import * as der from "./der-writer";
import { EXTENSION, KEY_USAGES, type KeyUsage, USAGES } from "./extensions";
import { describeKey, importKey } from "./keys";
import { encodeNames, listNames, NAME_TAGS, type Names } from "./names";
import { encodePem } from "./pem";

/** Certificates start this long before they are made, for verifiers whose clocks are slow. */
export const BACKDATE = 5 * MINUTE;

/** Everything that a certificate says, already checked and normalised. */
export interface Template {
  /** An encoded name. */
  readonly subject: Buffer;
  /** A SubjectPublicKeyInfo. */
  readonly publicKey: Buffer;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly names?: Names;
  readonly usages?: readonly string[];
  /** Default: what TLS or a CA needs with this kind of key. */
  readonly keyUsages?: readonly KeyUsage[];
  readonly isCa?: boolean;
  readonly maxPathLength?: number;
  readonly nameConstraints?: Buffer;
  /** Default: derived from the public key. */
  readonly subjectKeyId?: Buffer;
}

/** Who signs. Without a certificate, the result is self-signed. */
export interface SigningKey {
  readonly key: string;
  readonly certificate?: Certificate;
}

/** Signs the template as it stands. The caller keeps it within what the issuer may sign. */
export function signCertificate(template: Template, issuer: SigningKey): Certificate {
  return certificateIn(signToPem(template, issuer));
}

export function signToPem(template: Template, issuer: SigningKey): string {
  const { algorithm, digest } = signatureScheme(issuer.certificate?.keyType ?? describeKey(template.publicKey));
  const serial = randomBytes(16);
  serial[0] = ((serial[0] ?? 0) & 0x3f) | 0x40;
  const body = der.sequence(
    der.explicit(0, der.integer(2)),
    der.element(der.Tag.integer, serial),
    algorithm,
    // Copied byte for byte: clients compare names without regard for equivalent string types.
    issuer.certificate?.subject.der ?? template.subject,
    der.sequence(der.time(template.notBefore), der.time(template.notAfter)),
    template.subject,
    template.publicKey,
    der.explicit(3, extensions(template, issuer.certificate)),
  );
  const signature = sign(digest, body, importKey(issuer.key));
  return encodePem("CERTIFICATE", der.sequence(body, algorithm, der.bitString(signature)));
}

/** RFC 5280 4.2.1.2, method 1. */
export function keyIdOf(publicKey: Buffer): Buffer {
  return createHash("sha1")
    .update(readBits(children(readElement(publicKey))[1]))
    .digest();
}

/** A name constraints extension that permits these domains and all below them. */
export function permitDomains(domains: readonly string[]): Buffer | undefined {
  const subtrees = domains.map((domain) => der.sequence(der.implicit(NAME_TAGS.dnsNames, Buffer.from(domain))));
  return domains.length > 0 ? der.sequence(der.explicit(0, ...subtrees)) : undefined;
}

function signatureScheme(keyType: string): { algorithm: Buffer; digest: string | null } {
  const scheme = (id: string, digest: string | null, parameters?: Buffer): ReturnType<typeof signatureScheme> => ({
    algorithm: der.sequence(der.oid(id), parameters),
    digest,
  });
  if (keyType === "ecdsa-p256") return scheme("1.2.840.10045.4.3.2", "sha256");
  if (keyType === "ecdsa-p384") return scheme("1.2.840.10045.4.3.3", "sha384");
  if (keyType === "ecdsa-p521") return scheme("1.2.840.10045.4.3.4", "sha512");
  if (keyType === "ed25519") return scheme("1.3.101.112", null);
  if (keyType.startsWith("rsa-")) return scheme("1.2.840.113549.1.1.11", "sha256", der.NULL);
  throw new CertloomError("UNSUPPORTED_KEY", `a key of type ${keyType} cannot sign. Use RSA, ECDSA or Ed25519.`);
}

function extensions(template: Template, issuer: Certificate | undefined): Buffer {
  const { names, usages, isCa, maxPathLength, nameConstraints } = template;
  const subjectKeyId = template.subjectKeyId ?? keyIdOf(template.publicKey);
  // Tools derive identifiers in different ways, so the issuer's own is copied where it has one.
  const authorityKeyId = issuer ? (issuer.subjectKeyId ?? keyIdOf(issuer.publicKey)) : subjectKeyId;
  const pathLength = maxPathLength === undefined ? undefined : der.integer(maxPathLength);
  const hasEmptySubject = template.subject.length === 2;
  return der.sequence(
    extension(EXTENSION.keyUsage, keyUsageBits(template.keyUsages ?? defaultKeyUsages(template)), { critical: true }),
    usages?.length
      ? extension(EXTENSION.extendedKeyUsage, der.sequence(...usages.map((usage) => der.oid(USAGES[usage] ?? usage))))
      : undefined,
    extension(EXTENSION.basicConstraints, isCa ? der.sequence(der.TRUE, pathLength) : der.sequence(), {
      critical: true,
    }),
    extension(EXTENSION.subjectKeyId, der.octetString(subjectKeyId)),
    extension(EXTENSION.authorityKeyId, der.sequence(der.implicit(0, authorityKeyId))),
    names && listNames(names).length > 0
      ? extension(EXTENSION.alternativeNames, encodeNames(names), { critical: hasEmptySubject })
      : undefined,
    nameConstraints && extension(EXTENSION.nameConstraints, nameConstraints, { critical: true }),
  );
}

function extension(id: string, value: Buffer, { critical = false } = {}): Buffer {
  return der.sequence(der.oid(id), critical ? der.TRUE : undefined, der.octetString(value));
}

function defaultKeyUsages({ isCa, publicKey }: Template): KeyUsage[] {
  if (isCa) return ["digitalSignature", "keyCertSign", "cRLSign"];
  return describeKey(publicKey).startsWith("rsa-") ? ["digitalSignature", "keyEncipherment"] : ["digitalSignature"];
}

/** DER drops a named bit list's trailing zero bits. */
function keyUsageBits(usages: readonly KeyUsage[]): Buffer {
  const positions = usages.map((usage) => KEY_USAGES.indexOf(usage));
  const last = Math.max(0, ...positions);
  const word = positions.reduce((bits, position) => bits | (0x8000 >> position), 0);
  return der.bitString(Buffer.of(word >> 8, word & 0xff).subarray(0, (last >> 3) + 1), 7 - (last & 7));
}
