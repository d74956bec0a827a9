import type { Cluster } from "./cluster";
import { type KubeObject, secretText } from "./objects";
import { ref } from "./refs";

/** Expands `$(NAME)` as the kubelet does: `$$` is one dollar sign, and an unknown name stays as it was written. */
export function expand(text: string, env: Record<string, string>): string {
  return text.replace(/\$\$|\$\(([^)]*)\)/g, (written, name?: string) => {
    if (name === undefined) return "$";
    return Object.hasOwn(env, name) ? env[name]! : written;
  });
}

/** The value that a `fieldRef` selects. */
export function fieldOf(pod: KubeObject, { fieldPath }: KubeObject): string {
  const [, map, key] = /^metadata\.(labels|annotations)\['(.+)'\]$/.exec(fieldPath) ?? [];
  if (map) return pod.metadata[map]?.[key!] ?? "";
  if (/^status\.(pod|host)IPs?$/.test(fieldPath)) return "127.0.0.1";
  if (fieldPath === "spec.nodeName") return "localhost";
  const value = fieldPath.split(".").reduce((object: KubeObject, field: string) => object?.[field], pod);
  if (typeof value !== "string") throw new Error(`Cannot provide the Pod field ${fieldPath}`);
  return value;
}

/** The container's variables on top of `services`. Rejects while a Secret or ConfigMap that it needs is missing. */
export async function containerEnv(cluster: Cluster, pod: KubeObject, services: Record<string, string>) {
  async function valuesOf(kind: "secret" | "configMap", { name, optional }: KubeObject) {
    const target = ref[kind](pod.metadata.namespace, name);
    const object = (optional ? await cluster.api.find(target) : await cluster.api.get(target)) ?? {};
    return kind === "secret" ? secretText(object) : ((object.data ?? {}) as Record<string, string>);
  }

  async function resolve(source: KubeObject): Promise<string | undefined> {
    if (source.fieldRef) return fieldOf(pod, source.fieldRef);
    const selector = source.secretKeyRef ?? source.configMapKeyRef;
    if (!selector) throw new Error(`Cannot provide a variable from ${JSON.stringify(source)}`);
    const value = (await valuesOf(source.secretKeyRef ? "secret" : "configMap", selector))[selector.key];
    if (value === undefined && !selector.optional) throw new Error(`${selector.name} has no key ${selector.key}`);
    return value;
  }

  const [container] = pod.spec.containers;
  const env = { ...services };
  for (const { prefix = "", secretRef, configMapRef } of container.envFrom ?? []) {
    const values = await valuesOf(secretRef ? "secret" : "configMap", secretRef ?? configMapRef);
    for (const [key, value] of Object.entries(values)) env[prefix + key] = value;
  }
  for (const { name, value = "", valueFrom } of container.env ?? []) {
    const resolved = valueFrom ? await resolve(valueFrom) : expand(value, env);
    if (resolved !== undefined) env[name] = resolved;
  }
  return env;
}
