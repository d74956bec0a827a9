// PEM as this library writes it (RFC 7468). Files that people supply are cleaned up before they get here.
import { CertloomError } from "../errors";

export function encodePem(label: string, der: Buffer): string {
  const base64 = der.toString("base64");
  const lines = [`-----BEGIN ${label}-----`];
  for (let start = 0; start < base64.length; start += 64) lines.push(base64.slice(start, start + 64));
  lines.push(`-----END ${label}-----\n`);
  return lines.join("\n");
}

/** The contents of every block with this label, in order. */
export function decodePem(label: string, text: string): Buffer[] {
  return text
    .split(`-----BEGIN ${label}-----`)
    .slice(1)
    .map((rest) => {
      const end = rest.indexOf(`-----END ${label}-----`);
      if (end < 0) throw new CertloomError("MALFORMED_INPUT", "a PEM block is cut short. Copy it again, in full.");
      return Buffer.from(rest.slice(0, end), "base64");
    });
}
