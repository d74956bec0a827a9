// The ServiceAccounts, bindings and roles that nothing needs once some workloads are gone.
import { type Fields, fieldsAt, fieldsOf, listOf, textOf } from "../formats/json";
import type { Workload } from "../kube/wiring";
import type { Manifest } from "./manifest";

export function dropRightsOf(manifest: Manifest, gone: readonly Workload[]): void {
  const accountNamed = (namespace: string | undefined, name: unknown): Fields | undefined =>
    name === "default" ? undefined : manifest.wiring.find("ServiceAccount", { namespace, name: textOf(name) ?? "" });
  const accountOf = ({ object, templatePath, namespace }: Workload): Fields | undefined => {
    const { serviceAccountName, serviceAccount } = fieldsAt(object, ...templatePath, "spec");
    return accountNamed(namespace, serviceAccountName ?? serviceAccount);
  };
  const remaining = manifest.wiring.workloads.filter(({ object }) => !manifest.dropped.has(object));
  const accounts = onlyIn(gone.map(accountOf), remaining.map(accountOf));

  const isOnlyForThem = (binding: Fields): boolean => {
    const subjects = listOf(binding.subjects).map(fieldsOf);
    const isGone = ({ kind, name, namespace }: Fields): boolean => {
      const account = accountNamed(textOf(namespace) || manifest.namespaceOf(binding), name);
      return kind === "ServiceAccount" && account !== undefined && accounts.has(account);
    };
    return subjects.length > 0 && subjects.every(isGone);
  };
  const roleOf = (binding: Fields): Fields | undefined => {
    const { kind, name } = fieldsOf(binding.roleRef);
    if (kind !== "Role") return manifest.clusterScoped("ClusterRole", textOf(name) ?? "");
    return manifest.wiring.find("Role", { namespace: manifest.namespaceOf(binding), name: textOf(name) ?? "" });
  };
  const all = manifest.ofKind("RoleBinding", "ClusterRoleBinding");
  const bindings = all.filter(isOnlyForThem);
  const roles = onlyIn(bindings.map(roleOf), all.filter((binding) => !isOnlyForThem(binding)).map(roleOf));
  for (const object of [...accounts, ...bindings, ...[...roles].filter((role) => !isAggregated(role))]) {
    manifest.dropped.add(object);
  }
}

function onlyIn(these: readonly (Fields | undefined)[], others: readonly (Fields | undefined)[]): Set<Fields> {
  const taken = new Set(others);
  return new Set(these.filter((each): each is Fields => each !== undefined && !taken.has(each)));
}

/** Such a role lends its rules to others without a binding. */
function isAggregated(role: Fields): boolean {
  return Object.keys(fieldsAt(role, "metadata", "labels")).some((label) => label.includes("aggregate-to-"));
}
