import YAML from "yaml";

/** Any Kubernetes object, or part of one. Tests reach into them freely. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type KubeObject = Record<string, any>;

/** YAML text, or the objects themselves. */
export type Manifests = string | KubeObject[];

// Kubernetes reads YAML 1.1, where `on` is a boolean and 0444 is octal.
const dialect = { version: "1.1" } as const;

/** The objects in a multi-document YAML text. */
export function parseManifests(manifests: Manifests): KubeObject[] {
  if (typeof manifests !== "string") return manifests;
  return YAML.parseAllDocuments(manifests, dialect).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

/** The objects as one multi-document YAML text. */
export function toYaml(manifests: Manifests): string {
  if (typeof manifests === "string") return manifests;
  return manifests.map((object) => YAML.stringify(object, dialect)).join("---\n");
}

/** The values of a Secret as text, whether they stand in `data` or `stringData`. */
export function secretText(secret: KubeObject): Record<string, string> {
  const entries = Object.entries<string>(secret.data ?? {});
  const decoded = entries.map(([key, value]) => [key, Buffer.from(value, "base64").toString()]);
  return { ...Object.fromEntries(decoded), ...secret.stringData };
}
