// A CA that is renamed or moved without an alias is a new CA to Pulumi. If its objects keep their names, the update
// overwrites them and then deletes them along with the old resources. So each certificate remembers its CA.
import { CertloomError } from "../errors";

export interface CaIdentity {
  /** The URN that its component had when its state was made. An alias keeps it. */
  readonly firstUrn?: string;
  /** Its Secret, as `namespace/name`. */
  readonly secret: string;
  /** Whether it takes up that Secret, keys and all. */
  readonly adopts?: boolean;
}

/** `stored` is empty for a CA of another stack, and absent from what 0.1.0 stored. */
export function isSameCa(stored: string | undefined, now: CaIdentity | undefined): boolean {
  return now?.firstUrn !== undefined && parse(stored)?.firstUrn === now.firstUrn;
}

export function requireAlias(stored: string | undefined, now: CaIdentity | undefined): void {
  const before = parse(stored);
  if (!before?.firstUrn || !now?.firstUrn || now.adopts) return;
  if (before.secret !== now.secret || before.firstUrn === now.firstUrn) return;
  throw new CertloomError(
    "TRUST_WOULD_BREAK",
    `its CA is a new resource with the same Secret, ${now.secret}, as the earlier one, so the update would replace ` +
      "that CA and then delete its objects. If you renamed or moved the CA, set aliases on it. " +
      "If it is another CA, give it another name.",
  );
}

/** What is stored. It leaves out `adopts`, whose removal is to change nothing. */
export function storedIdentity(identity: CaIdentity | undefined): string {
  return identity ? JSON.stringify({ firstUrn: identity.firstUrn, secret: identity.secret }) : "";
}

function parse(identity: string | undefined): CaIdentity | undefined {
  return identity ? (JSON.parse(identity) as CaIdentity) : undefined;
}
