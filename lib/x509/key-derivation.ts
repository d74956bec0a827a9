// The ways from a password to a key that `node:crypto` does not have.
import crypto from "node:crypto";

export function hash(digest: string, ...parts: (Uint8Array | string)[]): Buffer {
  const state = crypto.createHash(digest);
  for (const part of parts) state.update(part);
  return state.digest();
}

/** Hashes `input`, then the result, and so on, each time followed by `suffix`. */
export function hashRepeatedly(digest: string, input: Buffer, rounds: number, suffix = Buffer.alloc(0)): Buffer {
  // From Node 20.12 on, one call with a string as its result is several times faster than a Hash object.
  const once = (data: Buffer): string => crypto.hash?.(digest, data, "binary") ?? hash(digest, data).toString("latin1");
  const first = hash(digest, input, suffix);
  const block = Buffer.concat([first, suffix]);
  for (let round = 1; round < rounds; round++) block.write(once(block), "latin1");
  return block.subarray(0, first.length);
}

export function utf16BigEndian(text: string): Buffer {
  return Buffer.from(text, "utf16le").swap16();
}

/** A password as PKCS#12 feeds it to {@link derivePkcs12}. */
export function bmpPassword(password: string): Buffer {
  return utf16BigEndian(`${password}\0`);
}

export interface Derivation {
  readonly digest: string;
  readonly password: Buffer;
  readonly salt: Buffer;
  readonly rounds: number;
}

const PURPOSES = { key: 1, iv: 2, mac: 3 };

/** RFC 7292 appendix B.2. */
export function derivePkcs12(from: Derivation, purpose: keyof typeof PURPOSES, length: number): Buffer {
  const block = /384|512/.test(from.digest) ? 128 : 64;
  const fill = (bytes: Buffer): Buffer =>
    bytes.length > 0 ? Buffer.alloc(Math.ceil(bytes.length / block) * block, bytes) : bytes;
  const input = Buffer.concat([Buffer.alloc(block, PURPOSES[purpose]), fill(from.salt), fill(from.password)]);
  let output = Buffer.alloc(0);
  while (output.length < length) {
    const chunk = hashRepeatedly(from.digest, input, from.rounds);
    output = Buffer.concat([output, chunk]);
    for (let start = block; start < input.length; start += block) {
      for (let at = block - 1, carry = 1; at >= 0; at--, carry >>= 8) {
        carry += input.readUInt8(start + at) + chunk.readUInt8(at % chunk.length);
        input[start + at] = carry;
      }
    }
  }
  return output.subarray(0, length);
}
