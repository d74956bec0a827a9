// Finds PEM blocks in text that people have pasted, indented, escaped or annotated (RFC 7468 section 3, "lax").
import { CertloomError } from "../errors";
import { decodeBase64 } from "./text";

export interface PemBlock {
  readonly label: string;
  /** What stands between the two markers. */
  readonly body: string;
}

const MARKER = /-----(BEGIN|END)\s{1,80}([A-Z][A-Z0-9 #]{0,40})-----/g;

/** Turns the `\n` of an environment variable or a JSON string into white space. */
export function unescapeLines(text: string): string {
  return text.replace(/\\{1,4}[nrt\n]/g, " ").replaceAll("\\/", "/");
}

export function scanPem(text: string): PemBlock[] {
  const blocks: (PemBlock & { isInline: boolean })[] = [];
  let open: { label: string; start: number; followsText: boolean } | undefined;
  let position = 0;
  let isComment = false;
  for (const { 0: marker, 1: edge, 2: label = "", index } of text.matchAll(MARKER)) {
    const gap = text.slice(position, index);
    const lineStart = gap.lastIndexOf("\n") + 1;
    const before = gap.slice(lineStart).trim();
    if (lineStart > 0 || position === 0) isComment = before.startsWith("#") && !before.includes("\\n");
    position = index + marker.length;
    if (isComment) continue;
    if (edge === "BEGIN" && !open) {
      open = { label, start: position, followsText: unescapeLines(before).trim() !== "" };
    } else if (edge === "END" && open?.label === label) {
      const body = text.slice(open.start, index);
      blocks.push({ label, body, isInline: open.followsText && !body.includes("\n") });
      open = undefined;
    } else {
      throw cutShort(open?.label ?? label, open ? "END" : "BEGIN");
    }
  }
  if (open) throw cutShort(open.label, "END");
  if (!isComment && /^[ \t]*-----BEGIN/m.test(text.slice(position))) throw cutShort("PEM", "END");
  // OpenSSL prints names beside a block. A name that spells out a block of its own must not count as one.
  return blocks.some(({ body }) => body.includes("\n")) ? blocks.filter(({ isInline }) => !isInline) : blocks;
}

/** The contents of a block, and the RFC 1421 encryption header that OpenSSL's old key formats have. */
export function openBlock({ label, body }: PemBlock): { der: Buffer; cipher?: string; iv?: string } {
  const text = unescapeLines(body);
  const [headers = "", cipher, iv] = /^\s*Proc-Type: *4,ENCRYPTED\s+DEK-Info: *([\w-]+),(\w+)/.exec(text) ?? [];
  const der = decodeBase64(text.slice(headers.length));
  if (der) return { der, cipher, iv };
  const message = `the ${label} block is damaged: it holds characters that are not base64. Copy it again, unchanged.`;
  throw new CertloomError("MALFORMED_INPUT", message);
}

function cutShort(label: string, missing: string): CertloomError {
  const message = `a ${label} block is truncated: its ${missing} line is missing. Copy it again, in full.`;
  return new CertloomError("MALFORMED_INPUT", message);
}
