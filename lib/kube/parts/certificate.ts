// The objects of a ServingCert or WebhookTLS.
import { canonicalJson } from "../../formats/json";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { leafPolicy } from "../agent-config";
import { renewalName } from "../names";
import { ANNOTATION, metadataFor } from "../objects";
import { SECRET } from "./ca";
import { certManagerParts } from "./cert-manager";
import { adapt, type AuthorityShape, type Part, part, type Shape } from "./part";
import { clusterOwnerParts } from "./rights";
import { protectionParts, secretBody } from "./secrets";
import { type Registrant, statementName } from "./wanted";

export interface CertificateShape extends Shape {
  readonly external?: { readonly certManager?: { readonly issuerRef?: unknown } };
}

/** A leaf, and its CA where that has an agent. */
export interface Leaf<Spec extends CertificateSpec = CertificateSpec> {
  readonly certificate: Spec;
  readonly authority?: CaSpec;
  /** Absent where the CA's own statement asks for it. */
  readonly registrant?: Registrant;
}

type WatchedLeaf = Leaf & { readonly authority: CaSpec };

export const leafSecret = part<Leaf>(SECRET, "Secret", ({ certificate, authority }) => {
  const watcher = authority?.rotation ? authority : undefined;
  const policy = watcher && { [ANNOTATION.policy]: canonicalJson(leafPolicy(certificate)) };
  return secretBody(certificate, certificate.secretName, "certificate", watcher, policy);
});

export function certificateParts(shape: CertificateShape, ca: AuthorityShape | undefined): Part<Leaf>[] {
  const { external } = shape;
  if (external) {
    return external.certManager ? adapt(certManagerParts(external.certManager), (leaf) => leaf.certificate) : [];
  }
  return [
    ...protectionParts<Leaf>(shape, "certificate", ({ certificate }) => [certificate, [certificate.secretName]]),
    ...(ca?.issuance === "cluster" ? [] : [leafSecret]),
    ...(ca && ca.rotation !== false ? adapt(watchedParts(shape, ca), (leaf: Leaf) => leaf as WatchedLeaf) : []),
  ];
}

function watchedParts(shape: CertificateShape, ca: AuthorityShape): Part<WatchedLeaf>[] {
  return [
    ...(ca.issuance === "cluster" ? [ownerRole] : []),
    ...clusterOwnerParts<WatchedLeaf>(shape, "renewal", ({ certificate, authority }) => [certificate, authority]),
  ];
}

/**
 * It grants nothing. It owns the Secret that the agent makes, which therefore goes when the certificate is removed,
 * and it names the one statement that may ask for that Secret. Removing or replacing it deletes the Secret.
 */
const ownerRole = part<WatchedLeaf>("renewal-role", "Role", ({ certificate, authority, registrant }) => {
  const annotations = { [ANNOTATION.statement]: `${authority.namespace}/${statementName({ authority, registrant })}` };
  return { metadata: metadataFor(certificate, certificate.namespace, renewalName(certificate), { annotations }) };
});
