// Distinguished names (RFC 5280 4.1.2.4).
import { CertloomError, printable, show } from "../errors";
import { children, type Element, malformed, readOid, readText } from "./der-reader";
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

/** A name as a certificate holds it. */
export interface DistinguishedName {
  readonly der: Buffer;
  /** As in `O=Example, CN=api`, with control characters escaped. */
  readonly text: string;
  readonly commonName?: string;
}

// In encoding order. The limits are those of RFC 5280 appendix A.
const ATTRIBUTES: Record<keyof Subject, { id: string; label: string; limit: number; pattern?: RegExp }> = {
  country: { id: "2.5.4.6", label: "C", limit: 2, pattern: /^[A-Z]{2}$/ },
  province: { id: "2.5.4.8", label: "ST", limit: 128 },
  locality: { id: "2.5.4.7", label: "L", limit: 128 },
  streetAddress: { id: "2.5.4.9", label: "STREET", limit: 128 },
  postalCode: { id: "2.5.4.17", label: "postalCode", limit: 16 },
  organization: { id: "2.5.4.10", label: "O", limit: 64 },
  organizationalUnit: { id: "2.5.4.11", label: "OU", limit: 64 },
  commonName: { id: "2.5.4.3", label: "CN", limit: 64 },
  serialNumber: { id: "2.5.4.5", label: "serialNumber", limit: 64, pattern: /^[A-Za-z0-9 '()+,./:=?-]+$/ },
};
export const SUBJECT_FIELDS = Object.keys(ATTRIBUTES) as (keyof Subject)[];
const LABELS = new Map([
  ...Object.values(ATTRIBUTES).map(({ id, label }) => [id, label] as const),
  ["1.2.840.113549.1.9.1", "emailAddress"],
  ["0.9.2342.19200300.100.1.25", "DC"],
]);

export function encodeSubject(subject: Subject): Buffer {
  const used = SUBJECT_FIELDS.filter((field) => subject[field] !== undefined);
  const parts = used.flatMap((field) => [subject[field] ?? []].flat().map((text) => attribute(field, text)));
  return sequence(...parts);
}

function attribute(field: keyof Subject, text: string): Buffer {
  const { id, limit, pattern } = ATTRIBUTES[field];
  const fits = typeof text === "string" && text !== "" && [...text].length <= limit && !/[\p{Cc}\p{Cs}]/u.test(text);
  if (!fits || pattern?.test(text) === false) {
    const form = field === "country" ? "two capital letters" : `1 to ${limit} printable characters`;
    throw new CertloomError("INVALID_OPTION", `${field} is ${show(text)}. Use ${form}.`);
  }
  return set(sequence(oid(id), element(pattern ? Tag.printableString : Tag.utf8String, Buffer.from(text))));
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
