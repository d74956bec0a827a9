// PEM as this library writes it (RFC 7468). Files that people supply are cleaned up before they get here.
import { CertloomError } from "../errors";

export function encodePem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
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
