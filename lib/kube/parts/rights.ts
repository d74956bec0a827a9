// The agent's rights. Each is limited by `resourceNames` wherever Kubernetes can do that.
import type { CommonSpec, Owner, Workload } from "../../options/common";
import { agentName, type Named, qualifiedName } from "../names";
import { groupOf, type Kind, kindOf, type Labelled, metadataFor, type ObjectRef, pluralOf } from "../objects";
import { type Part, part, type Shape } from "./part";

export interface Rule {
  readonly apiGroups: readonly string[];
  readonly resources: readonly string[];
  readonly verbs: readonly string[];
  readonly resourceNames?: readonly string[];
}

export interface Grant {
  readonly from: Labelled;
  readonly to: Named;
  /** Absent for a ClusterRole. */
  readonly namespace?: string;
  readonly name: string;
  readonly rules: readonly Rule[];
}

export const RECORD_EVENTS: Rule = { apiGroups: [""], resources: ["events"], verbs: ["create"] };

/** A rule with an empty `resourceNames` would cover every object, so no names give no rule. */
export function allow(verbs: readonly string[], kind: Kind, names: readonly string[]): Rule[] {
  if (names.length === 0) return [];
  return [{ apiGroups: [groupOf(kind)], resources: [pluralOf(kind)], verbs, resourceNames: [...new Set(names)] }];
}

export function allowEach(verbs: readonly string[], objects: readonly ObjectRef[]): Rule[] {
  const kinds = new Map(objects.map((object) => [object.kind, object]));
  return [...kinds.values()].flatMap((kind) =>
    allow(
      verbs,
      kind,
      objects.flatMap((object) => (object.kind === kind.kind ? [object.name] : [])),
    ),
  );
}

/** Server-side apply checks `create` with the object's name, which a POST does not. */
export function verbsFor(issuance: unknown): string[] {
  return issuance === "cluster" ? ["get", "patch", "create"] : ["get", "patch"];
}

export function restartRules(workloads: readonly Workload[]): Rule[] {
  return allowEach(
    ["get", "patch"],
    workloads.map(({ kind, name }) => ({ ...kindOf(kind), name })),
  );
}

export function ownerRules(owner: Owner | undefined): Rule[] {
  return owner && !owner.uid ? allow(["get"], owner, [owner.name]) : [];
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
