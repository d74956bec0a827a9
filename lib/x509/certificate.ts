import { createHash } from "node:crypto";
import { CertloomError } from "../errors";
import {
  children,
  type Element,
  expect,
  malformed,
  readBits,
  readElement,
  readInteger,
  readOid,
  readTime,
  unwrap,
} from "./der-reader";
import { Tag } from "./der-writer";
import { EXTENSION, KEY_USAGES, type KeyUsage, USAGES } from "./extensions";
import { describeKey } from "./keys";
import { memoize } from "./memo";
import { decodeNames, type Names } from "./names";
import { decodePem, encodePem } from "./pem";
import { decodeName, type DistinguishedName } from "./subject";

/** A parsed X.509 certificate. */
export interface Certificate extends Names {
  readonly der: Buffer;
  readonly pem: string;
  /** SHA-256 of the DER, in lower-case hex. */
  readonly fingerprint: string;
  /** In lower-case hex. */
  readonly serialNumber: string;
  readonly subject: DistinguishedName;
  readonly issuer: DistinguishedName;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** The SubjectPublicKeyInfo, in DER. */
  readonly publicKey: Buffer;
  /** A `KeyType`, or a name in the same manner for a key that certloom does not make. */
  readonly keyType: string;
  readonly isCa: boolean;
  readonly maxPathLength?: number;
  /** Undefined where the certificate does not limit them. */
  readonly keyUsages?: readonly KeyUsage[];
  /** Extended key usages, such as `"server"` and `"client"`. Undefined where the certificate does not limit them. */
  readonly usages?: readonly string[];
  readonly subjectKeyId?: Buffer;
  readonly authorityKeyId?: Buffer;
  /** The value of the name constraints extension, in DER. */
  readonly nameConstraints?: Buffer;
}

export function decodeCertificate(der: Buffer): Certificate {
  const whole = readElement(der);
  const [body, algorithm, signature] = children(whole);
  expect(algorithm, Tag.sequence);
  expect(signature, Tag.bitString);
  const fields = fieldsOf(body);
  const [serial, , , , subject, keyInfo, ...rest] = fields;
  const { issuer, notBefore, notAfter } = decodeTerm(fields);
  const publicKey = expect(keyInfo, Tag.sequence).bytes;
  return {
    der: whole.bytes,
    pem: encodePem("CERTIFICATE", whole.bytes),
    fingerprint: createHash("sha256").update(whole.bytes).digest("hex"),
    serialNumber: expect(serial, Tag.integer).content.toString("hex"),
    subject: decodeName(subject),
    issuer,
    notBefore,
    notAfter,
    publicKey,
    keyType: describeKey(publicKey),
    ...decodeExtensions(rest.find(({ tag }) => tag === 0xa3)),
  };
}

/** Who issued a certificate, and for when. */
export type Term = Pick<Certificate, "issuer" | "notBefore" | "notAfter">;

/** Without the optional version. */
function fieldsOf(body: Element | undefined): Element[] {
  const fields = children(body);
  return fields[0]?.tag === 0xa0 ? fields.slice(1) : fields;
}

function decodeTerm([, , issuer, validity]: readonly Element[]): Term {
  const [notBefore, notAfter] = children(validity);
  return { issuer: decodeName(issuer), notBefore: readTime(notBefore), notAfter: readTime(notAfter) };
}

/** Of the first certificate in clean PEM, at a fraction of the cost of reading it all. */
export const termIn = memoize((pem): Term => {
  const [der = Buffer.alloc(0)] = decodePem("CERTIFICATE", pem);
  return decodeTerm(fieldsOf(children(readElement(der))[0]));
});

type Extensions = Names &
  Pick<
    Certificate,
    "isCa" | "maxPathLength" | "keyUsages" | "usages" | "subjectKeyId" | "authorityKeyId" | "nameConstraints"
  >;

function decodeExtensions(list: Element | undefined): Extensions {
  const values = new Map<string, Element | undefined>();
  for (const extension of list ? children(unwrap(list, 0xa3)) : []) {
    const parts = children(extension);
    const id = readOid(parts[0]);
    if (values.has(id)) throw malformed("an extension appears twice");
    values.set(id, parts.at(-1));
  }
  const read = <T>(id: string, decode: (value: Element) => T): T | undefined =>
    values.has(id) ? decode(unwrap(values.get(id))) : undefined;

  const constraints = read(EXTENSION.basicConstraints, children) ?? [];
  const pathLength = constraints.find(({ tag }) => tag === Tag.integer);
  const bits = read(EXTENSION.keyUsage, readBits);
  return {
    ...decodeNames(read(EXTENSION.alternativeNames, children) ?? []),
    isCa: constraints.some(({ tag, content }) => tag === Tag.boolean && Boolean(content[0])),
    maxPathLength: pathLength && readInteger(pathLength),
    keyUsages: bits && KEY_USAGES.filter((_, bit) => (bits[bit >> 3] ?? 0) & (0x80 >> (bit & 7))),
    usages: read(EXTENSION.extendedKeyUsage, children)
      ?.map(readOid)
      .map((id) => Object.keys(USAGES).find((name) => USAGES[name] === id) ?? id),
    subjectKeyId: read(EXTENSION.subjectKeyId, (value) => expect(value, Tag.octetString).content),
    authorityKeyId: read(EXTENSION.authorityKeyId, children)?.find(({ tag }) => tag === 0x80)?.content,
    nameConstraints: read(EXTENSION.nameConstraints, ({ bytes }) => bytes),
  };
}

/** Every certificate in clean PEM, in order. */
export const certificatesIn = memoize((pem): readonly Certificate[] =>
  decodePem("CERTIFICATE", pem).map(decodeCertificate),
);

/** The first certificate in clean PEM. */
export function certificateIn(pem: string): Certificate {
  const [first] = certificatesIn(pem);
  if (!first) throw new CertloomError("MALFORMED_INPUT", "there is no certificate in it. Supply one in PEM.");
  return first;
}

export function joinPem(certificates: readonly Certificate[]): string {
  return certificates.map(({ pem }) => pem).join("");
}

export function hasExpired(certificate: Certificate, now: number): boolean {
  return now >= certificate.notAfter.getTime();
}

export function distinct(certificates: readonly Certificate[]): Certificate[] {
  return [...new Map(certificates.map((certificate) => [certificate.fingerprint, certificate])).values()];
}
