// What an object's pods are labelled with, and which Secrets they are given.
import { type Fields, fieldsAt, fieldsOf, listOf, textOf } from "../formats/json";
import { Multimap } from "../formats/multimap";

/** One use of a Secret by a pod: a volume, a source of a projected volume, or a variable. */
export interface SecretUse {
  readonly secretName: string;
  /** Undefined for a variable. */
  readonly volume?: string;
  /** The keys that the pod is given. Undefined where it is given all. */
  readonly keys?: readonly string[];
  /** Where its containers mount the volume. */
  readonly mountPaths: readonly string[];
  /** Whether a container mounts it with `subPath`, which the kubelet never updates. */
  readonly hasSubPath: boolean;
}

export interface PodTemplate {
  /** From the object to what has the pods' `metadata` and `spec`. Empty for a Pod. */
  readonly templatePath: readonly string[];
  readonly labels: Fields;
  /** With the init containers. */
  readonly containers: readonly Fields[];
  readonly secrets: readonly SecretUse[];
}

/** Goes by shape, so that custom workloads such as Argo's Rollout count too. */
export function podTemplateOf(object: Fields): PodTemplate | undefined {
  // A Deployment keeps its earlier templates in ReplicaSets without pods.
  if (object.kind === "ReplicaSet" && fieldsOf(object.spec).replicas === 0) return undefined;
  const templatePath = templatePathOf(object.kind);
  const template = fieldsAt(object, ...templatePath);
  const spec = fieldsOf(template.spec);
  if (!Array.isArray(spec.containers) && !Array.isArray(spec.volumes)) return undefined;
  const containers = [...listOf(spec.initContainers), ...listOf(spec.containers)].map(fieldsOf);
  const secrets = [...volumeUses(listOf(spec.volumes).map(fieldsOf), containers), ...containers.flatMap(variableUses)];
  return { templatePath, labels: fieldsAt(template, "metadata", "labels"), containers, secrets };
}

function templatePathOf(kind: unknown): string[] {
  if (kind === "Pod") return [];
  return kind === "CronJob" ? ["spec", "jobTemplate", "spec", "template"] : ["spec", "template"];
}

function volumeUses(volumes: readonly Fields[], containers: readonly Fields[]): SecretUse[] {
  const mounts = new Multimap<Fields>();
  for (const mount of containers.flatMap(({ volumeMounts }) => listOf(volumeMounts).map(fieldsOf))) {
    mounts.add([textOf(mount.name)], mount);
  }
  return volumes.flatMap(({ name, secret, projected }) => {
    const volume = textOf(name) ?? "";
    const mountPaths = mounts.get([volume]).flatMap(({ mountPath }) => textOf(mountPath) ?? []);
    const hasSubPath = mounts.get([volume]).some(({ subPath, subPathExpr }) => subPath || subPathExpr);
    const sources = [fieldsOf(secret), ...listOf(fieldsOf(projected).sources).map((each) => fieldsAt(each, "secret"))];
    return sources.flatMap((source) => {
      const secretName = textOf(source.secretName ?? source.name);
      const keys = listOf(source.items).flatMap((item) => textOf(fieldsOf(item).key) ?? []);
      return secretName ? { secretName, volume, keys: keys.length > 0 ? keys : undefined, mountPaths, hasSubPath } : [];
    });
  });
}

function variableUses({ env, envFrom }: Fields): SecretUse[] {
  const references = [
    ...listOf(env).map((variable) => fieldsAt(variable, "valueFrom", "secretKeyRef")),
    ...listOf(envFrom).map((source) => fieldsAt(source, "secretRef")),
  ];
  return references.flatMap(({ name, key }) => {
    const keys = typeof key === "string" ? [key] : undefined;
    return typeof name === "string" ? { secretName: name, keys, mountPaths: [], hasSubPath: false } : [];
  });
}

/** The value of a container's `--flag=value` or `--flag value`. The last one counts. */
export function flagOf({ command, args }: Fields, flag: string): string | undefined {
  const words = [...listOf(command), ...listOf(args)].map((word) => textOf(word) ?? "");
  const at = words.findLastIndex((word) => word === flag || word.startsWith(`${flag}=`));
  return words[at] === flag ? words[at + 1] : words[at]?.slice(flag.length + 1);
}
