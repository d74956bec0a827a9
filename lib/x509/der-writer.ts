// The DER encodings (X.690) that certificates and keystores need.
import { memoize } from "./memo";

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  utf8String: 0x0c,
  printableString: 0x13,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

/** One element. Parts that are undefined are left out, which suits OPTIONAL fields. */
export function element(tag: number, ...parts: (Uint8Array | undefined)[]): Buffer {
  let length = 0;
  for (const part of parts) length += part?.length ?? 0;
  const lengthSize = length < 0x80 ? 0 : bigEndian(length).length;
  const encoded = Buffer.allocUnsafe(2 + lengthSize + length);
  encoded[0] = tag;
  encoded[1] = lengthSize > 0 ? 0x80 | lengthSize : length;
  let offset = lengthSize > 0 ? encoded.writeUIntBE(length, 2, lengthSize) : 2;
  for (const part of parts) {
    if (!part) continue;
    encoded.set(part, offset);
    offset += part.length;
  }
  return encoded;
}

export const sequence = (...parts: (Uint8Array | undefined)[]): Buffer => element(Tag.sequence, ...parts);
export const set = (...parts: Uint8Array[]): Buffer => element(Tag.set, ...parts.sort(Buffer.compare));
export const octetString = (bytes: Uint8Array): Buffer => element(Tag.octetString, bytes);
export const explicit = (index: number, ...parts: Uint8Array[]): Buffer => element(0xa0 | index, ...parts);
export const implicit = (index: number, bytes: Uint8Array): Buffer => element(0x80 | index, bytes);
export const TRUE = element(Tag.boolean, Buffer.of(0xff));
export const NULL = element(Tag.null);

export function bitString(bytes: Uint8Array, unusedBits = 0): Buffer {
  return element(Tag.bitString, Buffer.of(unusedBits), bytes);
}

export function integer(value: number): Buffer {
  const bytes = bigEndian(value);
  return element(Tag.integer, Buffer.from((bytes[0] ?? 0x80) & 0x80 ? [0, ...bytes] : bytes));
}

export const oid = memoize((dotted): Buffer => {
  const [first = 0, second = 0, ...rest] = dotted.split(".").map(Number);
  const bytes = [first * 40 + second, ...rest].flatMap((arc) => {
    const digits = [arc % 128];
    while ((arc = Math.floor(arc / 128)) > 0) digits.unshift(0x80 | (arc % 128));
    return digits;
  });
  return element(Tag.oid, Buffer.from(bytes));
});

/** RFC 5280 4.1.2.5: UTCTime from 1950 through 2049, GeneralizedTime otherwise, in whole seconds. */
export function time(date: Date): Buffer {
  const digits = `${date.toISOString().slice(0, 19).replace(/\D/g, "")}Z`;
  const year = date.getUTCFullYear();
  return year >= 1950 && year < 2050
    ? element(Tag.utcTime, Buffer.from(digits.slice(2)))
    : element(Tag.generalizedTime, Buffer.from(digits));
}

function bigEndian(value: number): number[] {
  const bytes = [];
  for (; value > 0; value = Math.floor(value / 256)) bytes.unshift(value % 256);
  return bytes;
}
