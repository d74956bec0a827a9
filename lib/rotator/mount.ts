// The folder into which the kubelet projects the server's Secret.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { about, CertloomError, printable, unlessRefused } from "../errors";
import { type Certificate, certificateIn } from "../x509/certificate";
import { keyMatches } from "../x509/keys";
import type { ServingValues } from "./options";
import { hasUnit } from "./ownership";

/** Undefined for a file that is absent or empty, as those of an optional or placeholder Secret are. */
function read(folder: string, name: string): Buffer | undefined {
  try {
    const bytes = readFileSync(join(folder, name));
    return bytes.length > 0 ? bytes : undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return undefined;
    const message = `${printable(join(folder, name))} cannot be read (${code}). Check mountPath and the volume's mode.`;
    throw new CertloomError("FILE_ERROR", message);
  }
}

/** What the folder holds, unchecked. */
export function readMount(folder: string): ServingValues {
  const text = (name: string): string | undefined => read(folder, name)?.toString();
  const cert = text("tls.crt") ?? "";
  const values = { cert, key: text("tls.key") ?? "", ca: text("ca.crt"), hmacKey: read(folder, "hmac.key") };
  // The kubelet may have swapped the folder between two of these reads.
  return (text("tls.crt") ?? "") === cert ? values : readMount(folder);
}

/**
 * The mounted files, by whose certificate they hold. Once someone else's has been seen, an unreadable folder is that
 * owner's fault to repair, and no reason to take over.
 */
export function readMountByOwner(
  folder: string,
  unit: string,
  { wasForeign }: { wasForeign: boolean },
): { own?: ServingValues; foreign?: ServingValues } {
  const values = readMount(folder);
  const parse = (): Certificate => certificateIn(values.cert);
  const certificate = wasForeign ? about(printable(join(folder, "tls.crt")), parse) : unlessRefused(parse);
  if (!certificate) return {};
  if (hasUnit(certificate, unit)) return { own: values };
  if (keyMatches(certificate, values.key)) return { foreign: values };
  const message = `${printable(join(folder, "tls.key"))} is not the key of the certificate beside it, which is someone else's. Repair that Secret, or unmount it.`;
  throw new CertloomError("KEY_MISMATCH", message);
}
