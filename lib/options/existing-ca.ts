// Reads the CA that the user supplies with `from`.
import { CertloomError } from "../errors";
import { type Certificate, joinPem } from "../x509/certificate";
import { isSelfSigned, isSignedBy, maySign } from "../x509/chain";
import { keyMatches, requireUsableKey } from "../x509/keys";
import { readMaterial } from "../x509/material";

export interface SuppliedCa {
  readonly certificate: string;
  readonly key: string;
  /** For an intermediate, the CAs above it: nearest first, ending with the root. */
  readonly parents?: string;
}

export const invalidCa = (message: string): CertloomError => new CertloomError("INVALID_CA", message);

/** Finds the CA, its key and its chain among the files, and checks all that does not depend on the time. */
export function readExistingCa(files: readonly (string | Uint8Array | undefined)[], password?: string): SuppliedCa {
  const contents = files.flatMap((file) => (file === undefined ? [] : [readMaterial(file, { password })]));
  const certificates = contents.flatMap((each) => each.certificates);
  const keys = contents.flatMap((each) => each.keys);
  if (certificates.length === 0) throw invalidCa("it holds no certificate. Supply the CA's certificate.");
  if (keys.length === 0) throw invalidCa("it holds no private key. Supply the CA's key.");

  const newestFirst = certificates.toSorted((a, b) => +b.notAfter - +a.notAfter);
  const [pair] = newestFirst.flatMap((ca) => keys.filter((key) => keyMatches(ca, key)).map((key) => ({ ca, key })));
  if (!pair) {
    const message = `the key does not belong to "${certificates[0]?.subject.text}" or any certificate with it.`;
    throw new CertloomError("KEY_MISMATCH", `${message} Supply the key that the CA was made with.`);
  }
  const { ca, key } = pair;
  requireUsableKey(ca.publicKey);
  if (!ca.isCa) throw invalidCa(`"${ca.subject.text}" is not a CA: it lacks CA:TRUE. Supply a CA's certificate.`);
  if (!maySign(ca)) throw invalidCa(`"${ca.subject.text}" may not sign: it lacks the keyCertSign usage. Reissue it.`);
  return { certificate: ca.pem, key, parents: joinPem(parentsOf(ca, newestFirst)) || undefined };
}

function parentsOf(ca: Certificate, candidates: readonly Certificate[]): Certificate[] {
  const chain = [ca];
  for (let last = ca; !isSelfSigned(last); chain.push(last)) {
    const issuers = candidates.filter((each) => !chain.includes(each) && isSignedBy(last, each));
    const parent = issuers.find(isSelfSigned) ?? issuers[0];
    if (!parent) throw invalidCa(`the chain lacks "${last.issuer.text}". Add every CA up to the root.`);
    last = parent;
  }
  return chain.slice(1);
}
