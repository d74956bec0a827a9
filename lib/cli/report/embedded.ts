// Finds certificates, keys and keystores in a value of any kind: a configuration file, a variable, compressed data.
import { gunzipSync } from "node:zlib";
import { MAX_INPUT_BYTES } from "../../x509/limits";
import { identify } from "../../x509/material";
import { unescapeLines } from "../../x509/pem-scanner";
import { decodeBase64, decodeText } from "../../x509/text";

const MAX_LAYERS = 4;
const MAX_UNPACKED_BYTES = 16 * MAX_INPUT_BYTES;
/** In base64, an Ed25519 key has 64 characters. */
export const MIN_ENCODED_LENGTH = 60;

const BEGIN = /-----\s*BEGIN\s+([\w #]{1,40})-----/gi;
const END = /-----\s*END\s+[\w #]{1,40}-----/iy;
const HOLDS_MATERIAL = /CERTIFICATE$|PRIVATE KEY$|PKCS|CMS/i;
/** Scripts and manuals mention PEM markers too, with no data after them. */
const STARTS_WITH_DATA = /^\s*(Proc-Type:|[\w+/]{16})/;
const ENCODED = new RegExp(`[\\w+/-]{${MIN_ENCODED_LENGTH},}`, "g");
/** In hex, after the outer length: a certificate, PKCS#7, a plain key, an encrypted key. */
const DER_OF_MATERIAL =
  /^30([0-8].|81..|82....)(30(81..|82....)(a003|02)|06092a864886f70d010702|02010[01](02|04|30)|30..06.{2}2a864886f70d01(05|0c))/;

/** Bytes for the lenient reader, or the reason why a part could not be looked into. */
export type Find = { readonly bytes: Buffer } | { readonly closed: string };

/** Counts what all inputs together unpack to. */
export class Scanner {
  #unpacked = 0;

  scan(value: Buffer, layers = 0): Find[] {
    if (layers > MAX_LAYERS) return [];
    const head = value.toString("hex", 0, 24);
    if (head.startsWith("1f8b08")) return this.#scanGzip(value, layers);
    if (/^(504b0304|28b52ffd|fd377a585a|425a683.314159)/.test(head)) return [{ closed: "It is an archive" }];
    const { encoding, bytes } = identify(value);
    if (encoding === "der") return DER_OF_MATERIAL.test(bytes.toString("hex", 0, 24)) ? [{ bytes }] : [];
    if (encoding && encoding !== "pem") return [{ bytes }];

    const { blocks, rest } = splitPem(unescapeLines(decodeText(bytes)));
    const whole = encoding ? undefined : decodeBase64(rest);
    // Where all of it is base64, that may be wrapped into lines.
    const isWrapped = whole?.toString("hex", 0, 3) === "1f8b08";
    const encoded = whole && isWrapped ? [whole] : Array.from(rest.matchAll(ENCODED), ([run]) => decodeRun(run));
    return [...blocks, ...encoded.flatMap((inner) => this.scan(inner, layers + 1))];
  }

  #scanGzip(value: Buffer, layers: number): Find[] {
    if (this.#unpacked > MAX_UNPACKED_BYTES) return [{ closed: "It is compressed, and too much else in the input is" }];
    let inner: Buffer;
    try {
      inner = gunzipSync(value, { maxOutputLength: MAX_INPUT_BYTES });
    } catch {
      this.#unpacked += MAX_INPUT_BYTES;
      return [{ closed: "It is compressed, and damaged or too large" }];
    }
    this.#unpacked += inner.length;
    return this.scan(inner, layers + 1);
  }
}

function decodeRun(run: string): Buffer {
  return Buffer.from(run, /^[\da-f]+$/i.test(run) ? "hex" : "base64");
}

/** Blocks that follow one another stay together, as a chain or a bundle. */
function splitPem(text: string): { blocks: Find[]; rest: string } {
  const spans: { start: number; end: number }[] = [];
  const rest: string[] = [];
  let position = 0;
  for (const { 0: marker, 1: label = "", index } of text.matchAll(BEGIN)) {
    const start = index + marker.length;
    if (index < position || !STARTS_WITH_DATA.test(text.slice(start, start + 200))) continue;
    const nextMarker = text.indexOf("-----", start);
    END.lastIndex = nextMarker < 0 ? text.length : nextMarker;
    const bodyEnd = END.lastIndex;
    const end = END.test(text) ? END.lastIndex : bodyEnd;
    const gap = text.slice(position, index);
    const previous = spans.at(-1);
    const isMaterial = HOLDS_MATERIAL.test(label) && !/OPENSSH/.test(label);
    if (isMaterial && previous?.end === position && gap.trim() === "") previous.end = end;
    else if (isMaterial) spans.push({ start: index, end });
    // A misspelt label hides nothing, and a block that is cut short does not hide what follows it.
    rest.push(
      gap,
      isMaterial && end > bodyEnd ? "" : text.slice(start, bodyEnd).replace(/\s+/g, isMaterial ? " " : ""),
    );
    position = end;
  }
  const blocks = spans.map(({ start, end }) => ({ bytes: Buffer.from(text.slice(start, end)) }));
  return { blocks, rest: [...rest, text.slice(position)].join(" ") };
}
