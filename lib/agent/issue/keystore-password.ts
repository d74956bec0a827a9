// A keystore's password as a Secret holds it, where `echo` may have left a line end.
import { CertloomError } from "../../errors";
import type { KeystoreSpec } from "../../options/secret-files";

const FIX = "Write it again with printf, or with kubectl create secret --from-literal.";

/**
 * Java opens PKCS#12 only with printable ASCII, so there a line end can be no part of the password. A JKS store does
 * open with one, as it must for a program that reads the same Secret into a variable.
 */
export function usablePassword(
  stored: string,
  { pkcs12 }: KeystoreSpec,
  source: string,
): { password: string; warning?: string } {
  const line = stored.replace(/\r?\n$/, "");
  if (pkcs12 && !/^[ -~]+$/.test(line)) {
    const message = `the password in ${source} is not one line of printable ASCII, which Java needs to open PKCS#12. ${FIX}`;
    throw new CertloomError("INVALID_OPTION", message);
  }
  if (line === stored) return { password: stored };
  const outcome = pkcs12 ? "open without it, as Java would refuse it" : "open only with it";
  return {
    password: pkcs12 ? line : stored,
    warning: `The password in ${source} ends in a line end. The keystores ${outcome}. ${FIX}`,
  };
}
