// A leaf's private key in the formats that servers ask for.
import { unlessRefused } from "../errors";
import type { FileFormat, FileOptions } from "../options/secret-files";
import type { LeafState } from "../plan/state";
import { importKey, pkcs8Of } from "../x509/keys";
import { encodePem } from "../x509/pem";
import { toBase64 } from "./objects";

export type KeyLayout = Pick<FileOptions, "keyEncoding" | "extraFiles">;

const TRADITIONAL: Readonly<Record<string, "pkcs1" | "sec1">> = { rsa: "pkcs1", ec: "sec1" };

/** `tls.key` and the extra files, in base64. */
export function keyFiles({ keyEncoding, extraFiles = {} }: KeyLayout, leaf: LeafState): Record<string, string> {
  const key = unlessRefused(() => (keyEncoding ? traditional(leaf.key) : pkcs8(leaf.key))) ?? leaf.key;
  const writers: Record<FileFormat, () => string | Buffer> = {
    combined: () => key + leaf.certificate + leaf.chain,
    "pkcs8-der": () => pkcs8Of(leaf.key),
    traditional: () => traditional(leaf.key),
    "traditional-der": () => Buffer.from(traditional(leaf.key).replace(/-----.*/g, ""), "base64"),
  };
  const extra = Object.entries(extraFiles).map(([name, format]) => [name, toBase64(writers[format]())]);
  return { ...Object.fromEntries(extra), "tls.key": toBase64(key) };
}

/** A key that was read back from a Secret is in the encoding that it had there. */
function pkcs8(key: string): string {
  return key.includes("BEGIN PRIVATE KEY") ? key : encodePem("PRIVATE KEY", pkcs8Of(key));
}

/** An Ed25519 key, which an earlier certificate may still have, stays in its only encoding. */
function traditional(key: string): string {
  const imported = importKey(key);
  return String(imported.export({ type: TRADITIONAL[imported.asymmetricKeyType ?? ""] ?? "pkcs8", format: "pem" }));
}
