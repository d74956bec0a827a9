import fs from "node:fs";
import path from "node:path";
import type { Cluster } from "./cluster";
import type { KubeObject } from "./objects";
import { fieldOf } from "./pod-env";
import { ref } from "./refs";

/** What a volume held at one moment, by path. */
export type VolumeFiles = Map<string, { content: Buffer; mode: number }>;

/** Whose volume it is: a Pod, or just a namespace if the volume has no token and no Pod fields. */
export type VolumeOwner = string | KubeObject;

/** A real token for a ServiceAccount. `spec` is that of a TokenRequest. */
export async function serviceAccountToken(cluster: Cluster, namespace: string, name: string, spec: object = {}) {
  const url = `/api/v1/namespaces/${namespace}/serviceaccounts/${name}/token`;
  return (await cluster.api.request("POST", url, { body: { spec } })).status.token as string;
}

/** Reads a `secret`, `configMap` or `projected` volume. Keep the result to deliver it late. */
export async function readVolume(cluster: Cluster, owner: VolumeOwner, volume: KubeObject): Promise<VolumeFiles> {
  const pod = typeof owner === "string" ? { metadata: { namespace: owner } } : owner;
  const { defaultMode = 0o644 } = volume.projected ?? volume.secret ?? volume.configMap ?? {};
  const files: VolumeFiles = new Map();
  for (const source of volume.projected?.sources ?? [volume]) {
    for (const { path: file, content, mode } of await readSource(cluster, pod, source)) {
      files.set(file, { content: Buffer.from(content), mode: mode ?? defaultMode });
    }
  }
  return files;
}

async function readSource(cluster: Cluster, pod: KubeObject, source: KubeObject): Promise<KubeObject[]> {
  const { namespace, name, uid } = pod.metadata;
  if (source.downwardAPI) {
    return source.downwardAPI.items.map((item: KubeObject) => ({ ...item, content: fieldOf(pod, item.fieldRef) }));
  }
  if (source.serviceAccountToken) {
    const { path: file, audience, expirationSeconds } = source.serviceAccountToken;
    const boundObjectRef = { apiVersion: "v1", kind: "Pod", name, uid };
    const spec = { audiences: audience && [audience], expirationSeconds, boundObjectRef };
    return [{ path: file, content: await serviceAccountToken(cluster, namespace, pod.spec.serviceAccountName, spec) }];
  }
  if (!source.secret && !source.configMap) throw new Error(`Cannot lay out the volume ${JSON.stringify(source)}`);

  const { items, optional, ...named } = source.secret ?? source.configMap;
  const target = (source.secret ? ref.secret : ref.configMap)(namespace, named.secretName ?? named.name);
  const object = optional ? await cluster.api.find(target) : await cluster.api.get(target);
  const values = new Map<string, string | Buffer>(source.secret ? [] : Object.entries(object?.data ?? {}));
  for (const [key, value] of Object.entries<string>((source.secret ? object?.data : object?.binaryData) ?? {})) {
    values.set(key, Buffer.from(value, "base64"));
  }
  const wanted: KubeObject[] = items?.length ? items : [...values.keys()].map((key) => ({ key, path: key }));
  return wanted.flatMap((item) => {
    if (values.has(item.key)) return { ...item, content: values.get(item.key) };
    if (optional) return [];
    throw new Error(`The ${target.kind} ${namespace}/${target.name} has no key ${item.key}`);
  });
}

/** Puts files into `dir` as the kubelet does: in a new folder, to which the link `..data` is switched in one step. */
export function writeVolume(dir: string, files: VolumeFiles): void {
  fs.mkdirSync(dir, { recursive: true });
  const data = path.join(dir, "..data");
  const previous = fs.existsSync(data) ? fs.realpathSync(data) : undefined;
  const next = fs.mkdtempSync(path.join(dir, "..version_"));
  for (const [name, { content, mode }] of files) {
    const file = path.join(next, name);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, content);
    fs.chmodSync(file, mode);
  }
  for (const folder of [dir, next]) fs.chmodSync(folder, 0o755);
  fs.symlinkSync(path.basename(next), `${data}_tmp`);
  fs.renameSync(`${data}_tmp`, data);

  const linked = fs.readdirSync(dir).filter((name) => !name.startsWith(".."));
  const wanted = fs.readdirSync(next);
  for (const name of wanted) if (!linked.includes(name)) fs.symlinkSync(`..data/${name}`, path.join(dir, name));
  for (const name of linked) if (!wanted.includes(name)) fs.unlinkSync(path.join(dir, name));
  if (previous) fs.rmSync(previous, { recursive: true });
}

export interface MountedVolume {
  dir: string;
  /** What the cluster holds now, without delivering it. */
  read(): Promise<VolumeFiles>;
  /** Updates the folder to what the cluster holds now, or to an earlier `read()`. Nothing else ever updates it. */
  deliver(files?: VolumeFiles): Promise<void>;
}

/** Lays out a Pod's volume, such as `{ secret: { secretName } }`, in a new folder. */
export async function mountVolume(cluster: Cluster, owner: VolumeOwner, volume: KubeObject): Promise<MountedVolume> {
  const dir = cluster.tempDir("volume");
  const read = () => readVolume(cluster, owner, volume);
  const deliver = async (files?: VolumeFiles) => writeVolume(dir, files ?? (await read()));
  await deliver();
  return { dir, read, deliver };
}
