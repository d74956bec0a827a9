// What the agent may do. Each right is limited by `resourceNames` wherever Kubernetes can do that.
import type { CertificateSpec } from "../../options/certificate";
import type { CommonSpec, Owner, Workload } from "../../options/common";
import type { MeshSpec } from "../../options/mesh";
import { peersOf } from "../../options/peers";
import { type Authority, isMesh, type RemoteCaSpec } from "../agent-config";
import { agentName, peerSecretName, pinsName, recordsName, renewalName, scriptName, successorsName } from "../names";
import { groupOf, type Kind, kindOf, pluralOf } from "../objects";

export interface Rule {
  readonly apiGroups: readonly string[];
  readonly resources: readonly string[];
  readonly verbs: readonly string[];
  readonly resourceNames?: readonly string[];
}

const RECORD_EVENTS: Rule = { apiGroups: [""], resources: ["events"], verbs: ["create"] };
/** Listing cannot be limited by name. It finds the registrations. */
const LIST_REGISTRATIONS: Rule = { apiGroups: [""], resources: ["configmaps"], verbs: ["list"] };

/**
 * Server-side apply checks `create` with the object's name, which a POST does not. Changing an object's owner takes
 * `delete` where the admission plugin OwnerReferencesPermissionEnforcement is on, as on OpenShift.
 */
export const MAKE = ["get", "patch", "create", "delete"];

/** A rule with an empty `resourceNames` would cover every object, so no names give no rule. */
export function allow(verbs: readonly string[], kind: Kind, names: readonly string[]): Rule[] {
  if (names.length === 0) return [];
  return [{ apiGroups: [groupOf(kind)], resources: [pluralOf(kind)], verbs, resourceNames: [...new Set(names)] }];
}

/** One rule for all that differ only in their names. */
export function mergeRules(rules: readonly Rule[]): Rule[] {
  const merged = new Map<string, { rule: Rule; names: Set<string> }>();
  for (const rule of rules) {
    const key = [rule.apiGroups, rule.resources, rule.verbs, Boolean(rule.resourceNames)].join(" ");
    const group = merged.get(key) ?? { rule, names: new Set() };
    for (const name of rule.resourceNames ?? []) group.names.add(name);
    merged.set(key, group);
  }
  return [...merged.values()].map(({ rule, names }) =>
    rule.resourceNames ? { ...rule, resourceNames: [...names] } : rule,
  );
}

export function ownerRules(owner: Owner | undefined): Rule[] {
  return owner && !owner.uid ? allow(["get"], owner, [owner.name]) : [];
}

function restartRules(workloads: readonly Workload[]): Rule[] {
  return workloads.flatMap(({ kind, name }) => allow(["get", "patch"], kindOf(kind), [name]));
}

function secretRules({ issuance }: Authority, { owner }: CommonSpec, names: readonly string[]): Rule[] {
  if (issuance === "cluster") return allow(MAKE, kindOf("Secret"), names);
  const setsOwner = owner && !owner.uid;
  return allow(setsOwner ? ["get", "patch", "delete"] : ["get", "patch"], kindOf("Secret"), names);
}

/** In the namespace of the CA or mesh. */
export function authorityRules(authority: Authority): Rule[] {
  const rules = [
    ...(isMesh(authority) ? meshRules(authority) : caRules(authority)),
    ...allow(["get"], kindOf("ConfigMap"), [scriptName(authority)]),
    ...allow(["get"], kindOf("CronJob"), [agentName(authority)]),
    ...ownerRules(authority.owner),
    RECORD_EVENTS,
  ];
  if (authority.issuance !== "cluster") return rules;
  // What the agent makes is owned by its Role, so that it goes when the component does.
  return [
    ...rules,
    ...allow(MAKE, kindOf("Secret"), [recordsName(authority)]),
    ...allow(["get"], kindOf("Role"), [agentName(authority)]),
  ];
}

function caRules(ca: RemoteCaSpec): Rule[] {
  return [
    ...secretRules(ca, ca, ca.remote ? [] : [ca.secretName]),
    ...allow(["get"], kindOf("Secret"), ca.fromSecret ? [ca.fromSecret] : []),
    LIST_REGISTRATIONS,
  ];
}

function meshRules(mesh: MeshSpec): Rule[] {
  const pins = mesh.issuance === "cluster" ? [undefined, ...mesh.peers].map((peer) => pinsName(mesh, peer)) : [];
  return [
    ...secretRules(mesh, mesh, meshSecretNames(mesh)),
    ...allow(MAKE, kindOf("ConfigMap"), pins),
    ...restartRules(mesh.restart),
  ];
}

export function meshSecretNames(mesh: MeshSpec): string[] {
  return [successorsName(mesh), ...peersOf(mesh).map(({ name }) => peerSecretName(mesh, name))];
}

/** In the namespace of these certificates. */
export function leafRules(authority: Authority, certificates: readonly CertificateSpec[]): Rule[] {
  const rules = certificates.flatMap((certificate) => {
    const password = certificate.keystores?.passwordSecret;
    return [
      ...secretRules(authority, certificate, [certificate.secretName]),
      ...allow(["get"], kindOf("Secret"), password ? [password.name] : []),
      ...allow(["get"], kindOf("Role"), authority.issuance === "cluster" ? [renewalName(certificate)] : []),
      ...restartRules(certificate.restart),
      ...ownerRules(certificate.owner),
    ];
  });
  return [...rules, RECORD_EVENTS];
}
