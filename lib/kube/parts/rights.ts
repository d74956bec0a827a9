// Roles, and their bindings to the agent.
import type { CommonSpec } from "../../options/common";
import { agentName, type Named, qualifiedName } from "../names";
import { groupOf, kindOf, type Labelled, metadataFor } from "../objects";
import { type Part, part, type Shape } from "./part";
import { ownerRules, type Rule } from "./rules";

export interface Grant {
  readonly from: Labelled;
  readonly to: Named;
  /** Absent for a ClusterRole. */
  readonly namespace?: string;
  readonly name: string;
  readonly rules: readonly Rule[];
}

/** A Role and its binding to the agent. */
export function grantParts<Spec>(
  id: string,
  grant: (spec: Spec) => Grant,
  kind: "Role" | "ClusterRole" = "Role",
): Part<Spec>[] {
  return [
    part(`${id}-role`, kind, (spec) => {
      const { from, namespace, name, rules } = grant(spec);
      return { metadata: metadataFor(from, namespace, name), rules };
    }),
    part(`${id}-binding`, `${kind}Binding`, (spec) => {
      const { from, to, namespace, name } = grant(spec);
      return {
        metadata: metadataFor(from, namespace, name),
        roleRef: { apiGroup: groupOf(kindOf(kind)), kind, name },
        subjects: [{ kind: "ServiceAccount", name: agentName(to), namespace: to.namespace }],
      };
    }),
  ];
}

/** Lets the agent look up an owner that may be cluster-scoped. One in the namespace is covered by {@link ownerRules}. */
export function clusterOwnerParts<Spec>(
  { owner }: Shape,
  role: string,
  pick: (spec: Spec) => readonly [component: CommonSpec, authority: Named],
): Part<Spec>[] {
  if (!owner || ("uid" in owner && owner.uid)) return [];
  const isCore = ["v1", "apps/v1", "batch/v1"].includes(String(owner.apiVersion));
  if (isCore && !["Namespace", "Node", "PersistentVolume"].includes(String(owner.kind))) return [];
  const grant = (spec: Spec): Grant => {
    const [from, to] = pick(spec);
    return { from, to, name: qualifiedName(from, `${role}-owner`), rules: ownerRules(from.owner) };
  };
  return grantParts("owner", grant, "ClusterRole");
}
