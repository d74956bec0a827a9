// Distinguished names (RFC 5280 4.1.2.4).
import { CertloomError, printable, show } from "../errors";
import { children, type Element, malformed, readElement, readOid, readText } from "./der-reader";
import { element, oid, sequence, set, Tag } from "./der-writer";

/** The subject of a certificate. A list gives the attribute several times. */
export interface Subject {
  readonly commonName?: string;
  readonly organization?: string | readonly string[];
  readonly organizationalUnit?: string | readonly string[];
  /** Two letters, as in ISO 3166. */
  readonly country?: string | readonly string[];
  readonly province?: string | readonly string[];
  readonly locality?: string | readonly string[];
  readonly streetAddress?: string | readonly string[];
  readonly postalCode?: string | readonly string[];
  readonly serialNumber?: string;
}

/** A subject that has been checked. With `exact` it came as a string, and `commonName` is its only other field. */
export interface SubjectSpec extends Subject {
  readonly exact?: {
    /** In RFC 4514 form. */
    readonly literal: string;
    /** The encoded attributes on each side of the common name, in hex. A CA's later roots and a mesh's peers set that. */
    readonly before: string;
    readonly after: string;
  };
}

/** A name as a certificate holds it. */
export interface DistinguishedName {
  readonly der: Buffer;
  /** As in `O=Example, CN=api`, with control characters escaped. */
  readonly text: string;
  readonly commonName?: string;
}

export interface AttributeType {
  readonly id: string;
  readonly label: string;
  readonly limit: number;
  /** Default: UTF8String. */
  readonly tag?: number;
  readonly pattern?: RegExp;
}

const PRINTABLE = { tag: Tag.printableString, pattern: /^[A-Za-z0-9 '()+,./:=?-]+$/ };
const ASCII = { tag: Tag.ia5String, pattern: /^[ -~]+$/ };

// In encoding order. The limits are those of RFC 5280 appendix A.
export const ATTRIBUTES: Record<keyof Subject, AttributeType> = {
  country: { id: "2.5.4.6", label: "C", limit: 2, tag: Tag.printableString, pattern: /^[A-Z]{2}$/ },
  province: { id: "2.5.4.8", label: "ST", limit: 128 },
  locality: { id: "2.5.4.7", label: "L", limit: 128 },
  streetAddress: { id: "2.5.4.9", label: "STREET", limit: 128 },
  postalCode: { id: "2.5.4.17", label: "postalCode", limit: 16 },
  organization: { id: "2.5.4.10", label: "O", limit: 64 },
  organizationalUnit: { id: "2.5.4.11", label: "OU", limit: 64 },
  commonName: { id: "2.5.4.3", label: "CN", limit: 64 },
  serialNumber: { id: "2.5.4.5", label: "serialNumber", limit: 64, ...PRINTABLE },
};
export const SUBJECT_FIELDS = Object.keys(ATTRIBUTES) as (keyof Subject)[];

/** Those that only a string can set. */
export const LITERAL_ATTRIBUTES: readonly AttributeType[] = [
  { id: "1.2.840.113549.1.9.1", label: "emailAddress", limit: 255, ...ASCII },
  { id: "0.9.2342.19200300.100.1.25", label: "DC", limit: 63, ...ASCII },
  { id: "0.9.2342.19200300.100.1.1", label: "UID", limit: 256 },
  { id: "2.5.4.4", label: "SN", limit: 64 },
  { id: "2.5.4.42", label: "GN", limit: 64 },
  { id: "2.5.4.12", label: "title", limit: 64 },
  { id: "2.5.4.46", label: "dnQualifier", limit: 64, ...PRINTABLE },
];
const LABELS = new Map([...Object.values(ATTRIBUTES), ...LITERAL_ATTRIBUTES].map(({ id, label }) => [id, label]));

export function encodeSubject({ exact, ...subject }: SubjectSpec): Buffer {
  const used = SUBJECT_FIELDS.filter((field) => subject[field] !== undefined);
  const parts = used.flatMap((field) => [subject[field] ?? []].flat().map((text) => attribute(field, text)));
  return sequence(Buffer.from(exact?.before ?? "", "hex"), ...parts, Buffer.from(exact?.after ?? "", "hex"));
}

function attribute(field: keyof Subject, text: string): Buffer {
  return set(sequence(oid(ATTRIBUTES[field].id), encodeValue(ATTRIBUTES[field], text, field)));
}

/** `name` is what an error calls the attribute. */
export function encodeValue({ limit, tag, pattern }: AttributeType, text: string, name: string): Buffer {
  const fits = typeof text === "string" && text !== "" && [...text].length <= limit && !/[\p{Cc}\p{Cs}]/u.test(text);
  if (!fits || pattern?.test(text) === false) {
    const characters = tag === Tag.ia5String ? "ASCII characters" : "printable characters";
    const form = limit === 2 ? "two capital letters" : `1 to ${limit} ${characters}`;
    throw new CertloomError("INVALID_OPTION", `${name} is ${show(text)}. Use ${form}.`);
  }
  return element(tag ?? Tag.utf8String, Buffer.from(text));
}

/** Also one that a string joins to other attributes. */
export function commonNameOf(subject: SubjectSpec): string | undefined {
  return decodeName(readElement(encodeSubject(subject))).commonName;
}

/** Where a certificate has no DNS name, Java and OpenSSL hold a common name of this shape to name constraints. */
export function hostLikeName(commonName: string | undefined): string | undefined {
  return commonName && /^[a-z0-9][\w.-]*$/i.test(commonName) ? commonName.toLowerCase() : undefined;
}

export function decodeName(name: Element | undefined): DistinguishedName {
  if (!name) throw malformed("a name is missing");
  const attributes = children(name)
    .flatMap((group) => children(group, Tag.set))
    .map((pair) => {
      const [type, value] = children(pair);
      const id = readOid(type);
      return { label: LABELS.get(id) ?? id, text: value ? readText(value) : "" };
    });
  return {
    der: name.bytes,
    text: printable(attributes.map(({ label, text }) => `${label}=${text}`).join(", ")),
    commonName: attributes.findLast(({ label }) => label === "CN")?.text,
  };
}
