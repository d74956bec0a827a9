// Helm does not tell a post-renderer the release's namespace, and many charts leave it off their objects.
import { type Fields, fieldsAt, fieldsOf, listOf, textOf } from "../formats/json";
import { bundleFields } from "../kube/injection";

/** The one namespace in which the manifest's own references look for objects that name none. */
export function impliedNamespace(objects: readonly Fields[]): string | undefined {
  const unplaced = new Set<string>();
  const placed = new Set<string>();
  for (const { kind, metadata } of objects) {
    const { name, namespace } = fieldsOf(metadata);
    if (namespace) placed.add(`${textOf(kind)} ${textOf(namespace)}/${textOf(name)}`);
    else unplaced.add(`${textOf(kind)} ${textOf(name)}`);
  }
  const implied = new Set<string>();
  for (const { kind, namespace, name } of objects.flatMap(referencesIn)) {
    if (typeof namespace !== "string" || !namespace) continue;
    const isPlaced = placed.has(`${textOf(kind)} ${namespace}/${textOf(name)}`);
    if (!isPlaced && unplaced.has(`${textOf(kind)} ${textOf(name)}`)) implied.add(namespace);
  }
  return implied.size === 1 ? [...implied][0] : undefined;
}

function referencesIn(object: Fields): Fields[] {
  const services = bundleFields(object).map(({ service }) => ({ ...service, kind: "Service" }));
  const source = textOf(fieldsAt(object, "metadata", "annotations")["cert-manager.io/inject-ca-from"]) ?? "";
  const [namespace, name] = source.split("/");
  return [...services, { kind: "Certificate", namespace, name }, ...listOf(object.subjects).map(fieldsOf)];
}
