// Reads DER one level at a time, so hostile nesting cannot exhaust the stack.
import { CertloomError } from "../errors";
import { Tag } from "./der-writer";
import { overLimit } from "./limits";

const MAX_CHILDREN = 20_000;

export interface Element {
  readonly tag: number;
  /** The whole encoding, header included. */
  readonly bytes: Buffer;
  readonly content: Buffer;
}

/** Slicing a buffer costs more than the parsing does, so it waits until someone asks. */
class Span implements Element {
  constructor(
    readonly tag: number,
    private readonly data: Buffer,
    private readonly offset: number,
    private readonly start: number,
    readonly end: number,
  ) {}

  get bytes(): Buffer {
    return this.data.subarray(this.offset, this.end);
  }

  get content(): Buffer {
    return this.data.subarray(this.start, this.end);
  }
}

export function malformed(detail: string): CertloomError {
  return new CertloomError("MALFORMED_INPUT", `the data is damaged (${detail}). Export or copy it again.`);
}

/** The element that starts at `offset`. */
export function readElement(data: Buffer, offset = 0): Element & { readonly end: number } {
  const tag = data[offset];
  let length = data[offset + 1];
  if (tag === undefined || length === undefined) throw malformed("it ends too early");
  let start = offset + 2;
  if (length & 0x80) {
    const size = length & 0x7f;
    if (size === 0 || size > 4 || start + size > data.length) throw malformed("a length is not valid DER");
    length = data.readUIntBE(start, size);
    start += size;
  }
  if (start + length > data.length) throw malformed("it ends too early");
  return new Span(tag, data, offset, start, start + length);
}

export function expect(item: Element | undefined, tag: number): Element {
  if (item?.tag !== tag) throw malformed("a field is missing or has the wrong type");
  return item;
}

export function children(parent: Element | undefined, tag: number = Tag.sequence): Element[] {
  const { content } = expect(parent, tag);
  const items = [];
  for (let offset = 0; offset < content.length;) {
    const item = readElement(content, offset);
    if (items.push(item) > MAX_CHILDREN) throw overLimit("items in one list", MAX_CHILDREN, "Split it.");
    offset = item.end;
  }
  return items;
}

/** The element wrapped in an OCTET STRING, or in the explicit tag given. */
export function unwrap(item: Element | undefined, tag: number = Tag.octetString): Element {
  return readElement(expect(item, tag).content);
}

export function readOid(item: Element | undefined): string {
  const { content } = expect(item, Tag.oid);
  if (content.length > 128) throw malformed("an identifier is too long");
  let dotted = "";
  let arc = 0;
  for (const byte of content) {
    arc = arc * 128 + (byte & 0x7f);
    if (byte & 0x80) continue;
    if (dotted) dotted += `.${arc}`;
    else dotted = arc < 80 ? `${Math.floor(arc / 40)}.${arc % 40}` : `2.${arc - 80}`;
    arc = 0;
  }
  return dotted;
}

export function readInteger(item: Element | undefined): number {
  const { content } = expect(item, Tag.integer);
  if (content.length === 0 || content.length > 6) throw malformed("a number is out of range");
  return content.readUIntBE(0, content.length);
}

export function readBits(item: Element | undefined): Buffer {
  return expect(item, Tag.bitString).content.subarray(1);
}

export function readTime(item: Element | undefined): Date {
  let text = item?.content.toString("latin1") ?? "";
  if (item?.tag === Tag.utcTime) text = (text < "50" ? "20" : "19") + text;
  const iso = text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z");
  const date = new Date(iso);
  if (iso === text || Number.isNaN(date.getTime())) throw malformed("a date is not valid");
  return date;
}

/** Any of the string types that names use. */
export function readText({ tag, content }: Element): string {
  if (tag === Tag.utf8String) return content.toString("utf8");
  if (tag === Tag.bmpString && content.length % 2 === 0) return Buffer.from(content).swap16().toString("utf16le");
  if (tag !== Tag.universalString) return content.toString("latin1");
  let text = "";
  for (let at = 0; at + 4 <= content.length; at += 4) {
    text += String.fromCodePoint(Math.min(content.readUInt32BE(at), 0x10ffff));
  }
  return text;
}
