// What one statement is made from, and which objects it needs.
import { CertloomError } from "../../errors";
import type { CertificateSpec } from "../../options/certificate";
import { objectName } from "../../options/naming";
import { type Authority, authorityForAgent, certificateForAgent } from "../agent-config";
import { type Named, scriptName } from "../names";
import type { Labelled } from "../objects";
import { formatStatement, hashOfStatement, type StatedCertificate, type Statement } from "../statement";
import type { AuthorityShape } from "./part";

/** A certificate as one statement speaks of it. */
export interface StatedLeaf extends Pick<StatedCertificate, "targets" | "checksum"> {
  readonly certificate: CertificateSpec;
  /** Another statement asks for the certificate. This one only adds targets. */
  readonly onlyTargets?: boolean;
}

/** A statement from outside the authority's own. Its objects are named after `name`, and labelled like it. */
export interface Registrant extends Labelled {
  readonly name: string;
}

export interface Wanted<Spec extends Authority = Authority> extends Pick<Statement, "checksum"> {
  readonly authority: Spec;
  readonly registrant?: Registrant;
  readonly leaves: readonly StatedLeaf[];
  readonly shape: WantedShape;
}

/** What decides the parts of a statement. */
export interface WantedShape {
  /** By a lasting id for each namespace, the indexes of the leaves in it. */
  readonly namespaces: Readonly<Record<string, readonly number[]>>;
  readonly injects: boolean;
  /** In the order of their stages. */
  readonly jobs: readonly JobShape[];
}

export interface JobShape {
  readonly stage: number;
  /** What makes a sync tool start it later than the rest. */
  readonly annotations?: Readonly<Record<string, string>>;
}

/** The id of the authority's namespace in its own statement, where the agent's Role holds the leaves' rights too. */
export const OWN_NAMESPACE = "(own)";

/** With an agent's memory limit at its default, a run has room for this many. */
export const MOST_CERTIFICATES = 5000;

export function registrantFor(authority: Named, tag: string, { labels, annotations }: Labelled): Registrant {
  return { name: objectName(`${authority.name}.${tag}`), labels, annotations };
}

/** Whom the statement's objects are named after and labelled like. */
export function authorOf({ authority, registrant }: Wanted): Named & Labelled {
  return registrant ? { ...registrant, namespace: authority.namespace } : authority;
}

export function statementName({ authority, registrant }: Pick<Wanted, "authority" | "registrant">): string {
  return registrant ? objectName(`${registrant.name}-statement`) : scriptName(authority);
}

/** Refuses more than one agent can issue. */
export function requireFewEnough(authority: AuthorityShape, count: number): void {
  if (authority.issuance !== "cluster" || count <= MOST_CERTIFICATES) return;
  const message = `${count} certificates are more than the ${MOST_CERTIFICATES} that one CA issues in the cluster. Spread them over several CAs.`;
  throw new CertloomError("LIMIT_EXCEEDED", message);
}

const formatted = new WeakMap<Wanted, { text: string; hash: string }>();

/** Several objects need it, and it may be long. */
export function statementOf(wanted: Wanted): { text: string; hash: string } {
  let result = formatted.get(wanted);
  if (!result) {
    const { authority, registrant, checksum, leaves } = wanted;
    const text = formatStatement({
      authority: registrant ? undefined : authorityForAgent(authority),
      checksum,
      certificates: leaves.map((leaf) => statedCertificate(leaf, authority)),
    });
    result = { text, hash: hashOfStatement(text) };
    formatted.set(wanted, result);
  }
  return result;
}

function statedCertificate(
  { certificate, targets, checksum, onlyTargets }: StatedLeaf,
  authority: Authority,
): StatedCertificate {
  const { namespace, secretName, isCA } = certificate;
  const spec = authority.issuance === "cluster" && !onlyTargets ? certificateForAgent(certificate) : {};
  return { ...spec, namespace, secretName, isCA, targets: targets?.length ? targets : undefined, checksum };
}
