// Windows, NSS and Bouncy Castle write PKCS#7 and PKCS#12 in BER: open-ended lengths, and strings in pieces.
import { malformed, readElement } from "./der-reader";
import { element, Tag } from "./der-writer";
import { MAX_NESTING, overLimit } from "./limits";

const CONSTRUCTED = 0x20;
const MAX_ELEMENTS = 250_000;

/** The first element of `ber`, with definite lengths and whole OCTET STRINGs. */
export function berToDer(ber: Buffer): Buffer {
  let elements = 0;

  const convert = (data: Buffer, start: number, depth: number): { der: Buffer; end: number } => {
    if (depth > MAX_NESTING) throw overLimit("levels of nesting", MAX_NESTING, "Check that it is the right file.");
    if (++elements > MAX_ELEMENTS) throw overLimit("ASN.1 elements", MAX_ELEMENTS, "Split it.");
    const tag = data[start] ?? 0;
    const whole = tag & CONSTRUCTED && data[start + 1] === 0x80 ? undefined : readElement(data, start);
    if (whole && !(tag & CONSTRUCTED)) return { der: whole.bytes, end: start + whole.bytes.length };

    const inside = whole?.content ?? data;
    const parts: Buffer[] = [];
    let at = whole ? 0 : start + 2;
    while (whole ? at < inside.length : inside[at] !== 0 || inside[at + 1] !== 0) {
      const part = convert(inside, at, depth + 1);
      parts.push(part.der);
      at = part.end;
    }
    const end = whole ? start + whole.bytes.length : at + 2;
    if (tag !== (Tag.octetString | CONSTRUCTED)) return { der: element(tag, Buffer.concat(parts)), end };
    if (parts.some((part) => part[0] !== Tag.octetString)) throw malformed("a string has a piece of another type");
    return { der: element(Tag.octetString, Buffer.concat(parts.map((part) => readElement(part).content))), end };
  };

  return convert(ber, 0, 0).der;
}
