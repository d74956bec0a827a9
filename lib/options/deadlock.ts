// A webhook that fails closed on pods cannot be started, or given a new certificate, once it is down.
import type { LabelSelector, WebhookEntry, WebhookRule } from "./webhook";

/** The API server sets this label itself, so no one can borrow it to bypass a webhook. */
const NAMESPACE_NAME = "kubernetes.io/metadata.name";

const NEEDED_TO_START: Record<string, readonly string[]> = {
  "": ["pods", "secrets"],
  apps: ["deployments", "replicasets", "statefulsets", "daemonsets"],
  batch: ["jobs", "cronjobs"],
};

/** A sentence on how this entry could block its own recovery in those namespaces, if it could. */
export function deadlockRisk(entry: WebhookEntry, namespaces: readonly string[]): string | undefined {
  if (entry.failurePolicy === "Ignore") return undefined;
  const [resource] = (entry.rules ?? []).flatMap(blockedResources);
  const namespace = namespaces.find((name) => mayMatch(entry.namespaceSelector, name));
  if (!resource || !namespace) return undefined;
  return (
    `the webhook "${entry.name}" fails closed on ${resource} in the namespace "${namespace}", so while it is down ` +
    "neither its own pods nor a new certificate could be put in place."
  );
}

/** Whether it sees only objects or namespaces that someone has labelled for it. */
export function isOptIn({ objectSelector, namespaceSelector }: WebhookEntry): boolean {
  return [objectSelector, namespaceSelector].some((selector) => {
    const required = (selector?.matchExpressions ?? []).filter(({ operator }) => ["In", "Exists"].includes(operator));
    const keys = [...Object.keys(selector?.matchLabels ?? {}), ...required.map(({ key }) => key)];
    return keys.some((key) => key !== NAMESPACE_NAME);
  });
}

export function excludeNamespaces<T extends WebhookEntry>(entry: T, namespaces: readonly string[]): T {
  const exclusion = { key: NAMESPACE_NAME, operator: "NotIn", values: namespaces };
  const matchExpressions = [...(entry.namespaceSelector?.matchExpressions ?? []), exclusion];
  return { ...entry, namespaceSelector: { ...entry.namespaceSelector, matchExpressions } };
}

function blockedResources({ apiGroups = [], operations = [], resources = [], scope }: Partial<WebhookRule>): string[] {
  const has = (list: readonly string[], ...wanted: string[]): boolean =>
    list.some((item) => item === "*" || wanted.includes(item));
  if (scope === "Cluster" || !has(operations, "CREATE", "UPDATE")) return [];
  return Object.entries(NEEDED_TO_START).flatMap(([group, names]) =>
    has(apiGroups, group) ? names.filter((name) => has(resources, name, `${name}/*`, "*/*")) : [],
  );
}

/** Only the name label is known here, so any other requirement may match. */
function mayMatch(selector: LabelSelector | undefined, namespace: string): boolean {
  if ((selector?.matchLabels?.[NAMESPACE_NAME] ?? namespace) !== namespace) return false;
  return (selector?.matchExpressions ?? []).every(({ key, operator, values = [] }) => {
    if (key !== NAMESPACE_NAME || operator === "Exists") return true;
    return operator === (values.includes(namespace) ? "In" : "NotIn");
  });
}
