// Text as editors, shells and Windows save it.
import { CertloomError, show } from "../errors";
import { requireSize } from "./limits";

/** The input as bytes, within the size limit. */
export function toBytes(input: string | Uint8Array): Buffer {
  if (typeof input !== "string" && !ArrayBuffer.isView(input)) {
    throw new CertloomError("MALFORMED_INPUT", `it is ${show(input)}. Pass the contents as a string or as bytes.`);
  }
  requireSize(input.length);
  return typeof input === "string" ? Buffer.from(input) : Buffer.from(input.buffer, input.byteOffset, input.byteLength);
}

/** Decodes UTF-8 or UTF-16, drops byte-order marks, and ends every line with `\n`. */
export function decodeText(bytes: Buffer): string {
  return decodeUnicode(bytes).replaceAll("\ufeff", "");
}

/** Like {@link decodeText} for YAML or JSON. A mark inside a value stays, since it reaches whoever reads that value. */
export function decodeManifest(bytes: Buffer): string {
  return decodeUnicode(bytes).replace(/^\ufeff+/gm, "");
}

function decodeUnicode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const isLittleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const pairs = bytes.subarray(0, bytes.length & ~1);
  let text: string;
  if (isBigEndian) text = Buffer.from(pairs).swap16().toString("utf16le");
  else if (isLittleEndian) text = pairs.toString("utf16le");
  else text = bytes.toString("utf8");
  // NULs are what is left of UTF-32, and of UTF-16 that was read as UTF-8 or appended to it.
  return text.replaceAll("\0", "").replace(/\r+\n?/g, "\n");
}

/** The bytes that `text` spells in base64, ignoring white space; undefined if it holds anything else. */
export function decodeBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\s+/g, "").replace(/==?$/, "");
  return /[^\w+/-]|-----(BEGIN|END)/.test(compact) ? undefined : Buffer.from(compact, "base64");
}
