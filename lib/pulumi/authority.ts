// What a certificate needs of its CA.
import type * as pulumi from "@pulumi/pulumi";
import type { AuthorityShape } from "../kube/parts/part";
import type { CaSpec } from "../options/ca";
import type { Level } from "../options/levels";
import { invalid } from "../options/schema";
import type { Signer } from "../plan/trust";
import type { CaIdentity } from "./ca-identity";
import type { Resolved } from "./component-builder";
import type { Statements } from "./statements";

export interface Authority {
  readonly component: pulumi.Resource;
  /** Absent for a CA in another stack. */
  readonly identity?: pulumi.Output<CaIdentity>;
  /** Absent for a CA in another stack that has no agent here. */
  readonly declared?: Resolved<CaSpec> & {
    readonly shape: AuthorityShape;
    /** Absent without an agent. */
    readonly statements?: Statements;
  };
  readonly defaults: Level;
  /** Absent under cluster issuance. */
  readonly signer?: pulumi.Output<Signer>;
}

const AUTHORITY = Symbol.for("certloom.pulumi.authority");

export function setAuthority(ca: object, authority: Authority): void {
  Object.defineProperty(ca, AUTHORITY, { value: authority });
}

export function authorityOf(ca: unknown): Authority {
  const authority = (ca as { [AUTHORITY]?: Authority } | undefined)?.[AUTHORITY];
  if (!authority) throw invalid("ca", ca, "Pass a SelfSignedCA from certloom/pulumi, or SelfSignedCA.fromSigner().");
  return authority;
}
