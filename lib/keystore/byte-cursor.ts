import { malformed } from "../x509/der-reader";

/** Reads what Java's `DataOutputStream` writes. */
export class ByteCursor {
  position = 0;

  constructor(readonly data: Buffer) {}

  take(length: number): Buffer {
    if (this.position + length > this.data.length) throw malformed("it ends too early");
    const start = this.position;
    this.position += length;
    return this.data.subarray(start, this.position);
  }

  unsigned(size: 1 | 2 | 4): number {
    return this.take(size).readUIntBE(0, size);
  }

  /** "Modified UTF-8", in which every UTF-16 unit stands by itself. */
  text(): string {
    const bytes = this.take(this.unsigned(2)).toString("latin1");
    return bytes.replace(/[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}/g, (encoded) =>
      String.fromCharCode(
        Buffer.from(encoded, "latin1").reduce((unit, byte, at) => (unit << 6) | (byte & (at ? 0x3f : 0x1f)), 0),
      ),
    );
  }
}
