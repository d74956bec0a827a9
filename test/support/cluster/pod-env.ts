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
  const value = fieldPath.split(".").reduce((object: KubeObject, field: string) => object?.[field], pod);
  if (typeof value !== "string") throw new Error(`Cannot provide the Pod field ${fieldPath}`);
  return value;
}

/** The container's variables on top of `services`. Rejects while a Secret that it needs is missing. */
export async function containerEnv(cluster: Cluster, pod: KubeObject, services: Record<string, string>) {
  async function resolve(source: KubeObject): Promise<string | undefined> {
    if (source.fieldRef) return fieldOf(pod, source.fieldRef);
    if (!source.secretKeyRef) throw new Error(`Cannot provide a variable from ${JSON.stringify(source)}`);
    const { name, key, optional } = source.secretKeyRef;
    const value = secretText((await cluster.api.find(ref.secret(pod.metadata.namespace, name))) ?? {})[key];
    if (value === undefined && !optional) throw new Error(`There is no Secret ${name} with the key ${key}`);
    return value;
  }

  const env = { ...services };
  for (const { name, value = "", valueFrom } of pod.spec.containers[0].env ?? []) {
    const resolved = valueFrom ? await resolve(valueFrom) : expand(value, env);
    if (resolved !== undefined) env[name] = resolved;
  }
  return env;
}
