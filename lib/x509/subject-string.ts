// Reads a distinguished name from its string form (RFC 4514), in which the last attribute of the encoding comes first.
import { CertloomError, show, unlessRefused } from "../errors";
import { readElement, readText } from "./der-reader";
import { element, oid, sequence, set, Tag } from "./der-writer";
import { ATTRIBUTES, type AttributeType, encodeValue, LITERAL_ATTRIBUTES, type SubjectSpec } from "./subject";

const MAX_LENGTH = 4096;
const TYPES: readonly AttributeType[] = [...Object.values(ATTRIBUTES), ...LITERAL_ATTRIBUTES];
/** Other spellings, as OpenSSL, Java and Windows print them. */
const SYNONYMS: Readonly<Record<string, string>> = {
  E: "emailAddress",
  EMAIL: "emailAddress",
  S: "ST",
  GIVENNAME: "GN",
};
/** The keywords that every parser of the string form knows. Any other type is written as its identifier. */
const PORTABLE = ["CN", "L", "ST", "O", "OU", "C", "STREET", "DC", "UID", "SERIALNUMBER"];
/** Go refuses a certificate whose name has a value of any other type. */
const STRING_TAGS: readonly number[] = [Tag.utf8String, Tag.printableString, Tag.ia5String, Tag.bmpString, 0x12, 0x14];

interface Attribute {
  readonly type: AttributeType;
  readonly text: string;
  /** The encoded value. */
  readonly value: Buffer;
}

function invalid(message: string): CertloomError {
  return new CertloomError("INVALID_OPTION", message);
}

/** Spaces around `,`, `+` and `=` are let pass, as keytool and OpenSSL print them. */
export function parseSubject(text: string): SubjectSpec {
  if (text.length > MAX_LENGTH) throw invalid(`it is longer than ${MAX_LENGTH} characters. Shorten it.`);
  if (/^\s*\//.test(text)) {
    throw invalid(`${show(text)} is in OpenSSL's form. Write the last attribute first, as in "CN=app,O=Example".`);
  }
  const groups = split(text, ",").map((group) => split(group, "+").map(parseAttribute));
  if (groups.some((group) => new Set(group.map(({ type }) => type.id)).size < group.length)) {
    throw invalid('"+" joins two attributes of one type. Separate them with ",".');
  }
  const literal = groups.map((group) => group.map(formatAttribute).join("+")).join(",");
  const encoded = groups.map((group) => set(...group.map(({ type, value }) => sequence(oid(type.id), value))));
  const hex = (from: number, to?: number): string => Buffer.concat(encoded.slice(from, to).reverse()).toString("hex");

  const at = groups.findIndex((group) => group.some(({ type }) => type === ATTRIBUTES.commonName));
  const [name, ...joined] = groups[at] ?? [];
  // A common name that is joined to others, or has a string type of its own, cannot be put back in its place.
  if (!name || joined.length > 0 || name.value[0] !== Tag.utf8String) {
    return { exact: { literal, before: hex(0), after: "" } };
  }
  return { commonName: name.text, exact: { literal, before: hex(at + 1), after: hex(0, at) } };
}

/** At each separator that no backslash escapes. */
function split(text: string, separator: string): string[] {
  const parts = [];
  let start = 0;
  for (let at = 0; at < text.length; at += text[at] === "\\" ? 2 : 1) {
    if (text[at] !== separator) continue;
    parts.push(text.slice(start, at));
    start = at + 1;
  }
  return [...parts, text.slice(start)];
}

function parseAttribute(pair: string): Attribute {
  const [, keyword, written] = /^\s*([\w.-]+)\s*= *(.*)$/s.exec(pair) ?? [];
  if (keyword === undefined || written === undefined) {
    throw invalid(
      `${show(pair)} is not TYPE=value. Write it as in "CN=app,O=Example\\, Inc.", with "\\" before a "," or "+" in a value.`,
    );
  }
  const type = typeNamed(keyword);
  if (written.startsWith("#")) return encodedAttribute(type, written.trimEnd());
  const text = unescaped(written);
  return { type, text, value: encodeValue(type, text, keyword) };
}

function typeNamed(keyword: string): AttributeType {
  const label = (SYNONYMS[keyword.toUpperCase()] ?? keyword).toUpperCase();
  const id = label.replace(/^OID\./, "");
  const known = TYPES.find((type) => type.label.toUpperCase() === label || type.id === id);
  if (known) return known;
  if (/^([01]\.[1-3]?\d|2\.(0|[1-9]\d{0,7}))(\.(0|[1-9]\d{0,8})){0,30}$/.test(id)) return { id, label: id, limit: 255 };
  const choices = TYPES.map((type) => type.label).join(", ");
  throw invalid(`${show(keyword)} is not an attribute type. Use ${choices} or a dotted identifier.`);
}

/** A value that is given as its DER, as Java prints an email address. */
function encodedAttribute(type: AttributeType, written: string): Attribute {
  const value = Buffer.from(/^#([0-9a-f]{2})+$/i.test(written) ? written.slice(1) : "", "hex");
  const parsed = unlessRefused(() => readElement(value));
  if (!parsed || !STRING_TAGS.includes(parsed.tag) || !element(parsed.tag, parsed.content).equals(value)) {
    throw invalid(`${show(written)} is not a string in DER, as hex. For a value that starts with "#", write "\\#".`);
  }
  const text = readText(parsed);
  encodeValue(type, text, type.label);
  return { type, text, value };
}

function unescaped(written: string): string {
  const tokens = written.match(/\\[0-9a-f]{2}|\\?./gisu) ?? [];
  while (/^\s$/.test(tokens.at(-1) ?? "")) tokens.pop();
  const bytes = tokens.map((token) => {
    if (/^\\[0-9a-f]{2}$/i.test(token)) return Buffer.from(token.slice(1), "hex");
    if (/^(\\[ "#+,;<=>\\]|[^"\\;<>\p{Cs}])$/u.test(token)) return Buffer.from(token.replace(/^\\/, ""));
    const fix =
      'Put "\\" before each of , + " \\ < > ; and before nothing else but two hex digits, a space, "#" or "=".';
    throw invalid(`${show(written)} has ${show(token)}, which RFC 4514 does not allow there. ${fix}`);
  });
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(Buffer.concat(bytes));
  } catch {
    throw invalid(`the hex escapes in ${show(written)} are not UTF-8. Write the characters themselves.`);
  }
}

function formatAttribute({ type, text }: Attribute): string {
  const keyword = type.label.toUpperCase();
  return `${PORTABLE.includes(keyword) ? keyword : type.id}=${text.replace(/^[ #]|["+,;<>\\]| $/g, "\\$&")}`;
}
