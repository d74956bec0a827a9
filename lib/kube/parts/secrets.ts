// Secrets before their contents, and what keeps them from being deleted.
import type { CommonSpec, SecretMetadataOptions } from "../../options/common";
import { type Named, qualifiedName } from "../names";
import {
  ANNOTATION,
  ARGO_SYNC_OPTIONS,
  type Body,
  LABEL,
  mergeAnnotations,
  metadataFor,
  type SecretRole,
} from "../objects";
import { type Part, part, type Shape } from "./part";

const NO_PRUNING = { [ARGO_SYNC_OPTIONS]: "Prune=false,Delete=false", "kustomize.toolkit.fluxcd.io/prune": "disabled" };

export function outlivesComponent({ deletionPolicy, deletionProtection }: Shape): boolean {
  return deletionPolicy === "Retain" || deletionProtection === true;
}

/** What keeps a GitOps tool from pruning a Secret, or a ConfigMap that is mounted beside it. */
export function pruningGuard(shape: Shape): Record<string, string> | undefined {
  return outlivesComponent(shape) ? NO_PRUNING : undefined;
}

/** kubectl heeds no annotation, but can leave out what has a label. */
export function retentionLabel({ deletionPolicy }: Shape): Record<string, string> | undefined {
  return deletionPolicy === "Retain" ? { "certloom/deletion-policy": deletionPolicy } : undefined;
}

export function secretBody(
  spec: CommonSpec & SecretMetadataOptions,
  name: string,
  role: SecretRole,
  authority: Named | undefined,
  annotations?: Record<string, string>,
): Body {
  const { owner } = spec;
  const isMounted = role === "certificate" || role === "peer";
  const { secretLabels, secretAnnotations } = isMounted ? spec : ({} as SecretMetadataOptions);
  const identity = {
    [ANNOTATION.role]: role,
    ...(authority && { [ANNOTATION.authority]: `${authority.namespace}/${authority.name}` }),
  };
  return {
    metadata: metadataFor({ ...spec, labels: { ...spec.labels, ...secretLabels } }, spec.namespace, name, {
      labels: { ...retentionLabel(spec), ...(spec.deletionProtection && { [LABEL.deletionProtection]: "true" }) },
      annotations: mergeAnnotations(secretAnnotations, identity, annotations, pruningGuard(spec)),
      ownerReferences: owner?.uid ? [{ ...owner, uid: owner.uid }] : undefined,
    }),
    // The type is immutable, and a CA's Secret must be able to lose its key.
    type: isMounted ? "kubernetes.io/tls" : "Opaque",
  };
}

/** A policy under which the API server refuses to delete these Secrets while they carry the protection label. */
export function protectionParts<Spec>(
  shape: Shape,
  role: SecretRole,
  pick: (spec: Spec) => readonly [component: CommonSpec, secretNames: readonly string[]],
): Part<Spec>[] {
  if (!shape.deletionProtection) return [];
  const metadata = (spec: Spec): Body["metadata"] => {
    const [component] = pick(spec);
    return metadataFor(component, undefined, qualifiedName(component, `${role}-protection`));
  };
  const message =
    "certloom protects this Secret from deletion. To lift that, deploy with deletionProtection: false, " +
    `or run: kubectl label secret NAME ${LABEL.deletionProtection}-`;
  return [
    part("protection", "ValidatingAdmissionPolicy", (spec) => {
      const [{ namespace }, resourceNames] = pick(spec);
      // Names are matched in the expression: a request that deletes a whole collection carries none.
      const isOurs = `oldObject.metadata.name in ${JSON.stringify(resourceNames)}`;
      return {
        metadata: metadata(spec),
        spec: {
          failurePolicy: "Fail",
          matchConstraints: {
            matchPolicy: "Equivalent",
            namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
            objectSelector: { matchLabels: { [LABEL.deletionProtection]: "true" } },
            resourceRules: [
              { apiGroups: [""], apiVersions: ["v1"], operations: ["DELETE"], resources: ["secrets"], scope: "*" },
            ],
          },
          validations: [{ expression: `!(${isOurs})`, message, reason: "Forbidden" }],
        },
      };
    }),
    part("protection-binding", "ValidatingAdmissionPolicyBinding", (spec) => ({
      metadata: metadata(spec),
      spec: { policyName: metadata(spec).name, validationActions: ["Deny"] },
    })),
  ];
}
