// What the time means for a CA that the user supplies with `from`.
import { formatTime } from "../formats/duration";
import { invalidCa, type SuppliedCa } from "../options/existing-ca";
import { certificatesIn, hasExpired } from "../x509/certificate";
import { requirePath } from "../x509/chain";
import { expiryReason } from "./checks";
import { firstToEnd } from "./trust";

/** Checks that the CA can vouch for a leaf now, through `below` further CAs. */
export function requireUsableCa({ certificate, parents = "" }: SuppliedCa, below: number, now: number): void {
  const chain = certificatesIn(certificate + parents);
  for (const [depth, ca] of chain.entries()) {
    const name = `"${ca.subject.text}"`;
    if (hasExpired(ca, now)) throw invalidCa(`${name} expired at ${formatTime(ca.notAfter)}. Supply a new CA.`);
    if (now < +ca.notBefore) throw invalidCa(`${name} starts at ${formatTime(ca.notBefore)}. Use it from then on.`);
    if (depth + below > (ca.maxPathLength ?? Infinity)) {
      throw invalidCa(`${name} allows only ${ca.maxPathLength} CAs below it. Sign with one nearer to it.`);
    }
  }
  const [first, ...above] = chain;
  if (first) requirePath(first, above, chain.slice(-1), now);
}

/** Nothing renews a CA from `from`, so its owner is told once it is inside the renewal window. */
export function endOfExistingCa(from: SuppliedCa | undefined, renewBefore: number, now: number): string | undefined {
  const reason =
    from && expiryReason(firstToEnd(certificatesIn(from.certificate + (from.parents ?? ""))), renewBefore, now);
  return reason && `the CA in from is near its end: ${reason.message} Supply a new one, which rotates with overlap.`;
}
