import fs from "node:fs";
import path from "node:path";
import { clockPreload, clockShiftEnv } from "./clock";
import type { Cluster } from "./cluster";
import type { ContainerSpec, Mount } from "./container";
import type { KubeObject } from "./objects";
import { containerEnv, expand } from "./pod-env";
import { readVolume, writeVolume } from "./volumes";

/** What a test adds to the Pod's own specification. */
export interface PodExtras {
  /** Variables on top of the Pod's. */
  env?: Record<string, string>;
  /** Files by their absolute path in the container, which sees nothing of this machine's temporary folders. */
  files?: Record<string, string | Buffer>;
  /** A PEM CA for Node to trust as well, such as that of a local HTTPS stand-in. */
  trust?: string;
  /** Milliseconds to add to `Date` in the container's Node processes. */
  clockShift?: number;
  /** @default the Pod's `runAsUser`, else an id that is in no password file */
  uid?: number;
}

const arbitraryUid = 1_000_680_000;

/** Writes the Pod's volumes into `dir`, and describes its container. Rejects while something it needs is missing. */
export async function layOutPod(
  cluster: Cluster,
  pod: KubeObject,
  { dir, apiServer, ...extras }: PodExtras & { dir: string; apiServer: { host: string; port: number } },
): Promise<ContainerSpec> {
  const [container] = pod.spec.containers;
  const security = { ...pod.spec.securityContext, ...container.securityContext };
  const volumeDir = (name: string) => path.join(dir, "volumes", name);

  for (const volume of pod.spec.volumes ?? [])
    writeVolume(volumeDir(volume.name), await readVolume(cluster, pod, volume));
  const mounts: Mount[] = (container.volumeMounts ?? []).map(({ name, mountPath }: KubeObject) => ({
    source: volumeDir(name),
    target: mountPath,
  }));

  const declared = await containerEnv(cluster, pod, {
    KUBERNETES_SERVICE_HOST: apiServer.host,
    KUBERNETES_SERVICE_PORT: String(apiServer.port),
    KUBERNETES_SERVICE_PORT_HTTPS: String(apiServer.port),
  });
  const env: Record<string, string> = {
    PATH: "/usr/local/bin:/usr/bin:/bin",
    HOME: "/",
    HOSTNAME: pod.metadata.name,
    ...declared,
    ...extras.env,
  };

  const files = { ...extras.files };
  if (extras.trust) {
    env.NODE_EXTRA_CA_CERTS = "/harness/trust.pem";
    files[env.NODE_EXTRA_CA_CERTS] = extras.trust;
  }
  if (extras.clockShift) {
    const preload = "/harness/shift-clock.cjs";
    files[preload] = fs.readFileSync(clockPreload);
    const shifted = clockShiftEnv(extras.clockShift, preload);
    Object.assign(env, shifted, { NODE_OPTIONS: `${shifted.NODE_OPTIONS} ${env.NODE_OPTIONS ?? ""}` });
  }
  for (const [index, [target, content]] of Object.entries(files).entries()) {
    const source = path.join(dir, `file-${index}`);
    fs.writeFileSync(source, content, { mode: 0o755 });
    mounts.push({ source, target });
  }

  return {
    argv: [...container.command, ...(container.args ?? [])].map((word) => expand(word, declared)),
    env,
    uid: extras.uid ?? security.runAsUser ?? arbitraryUid,
    gid: security.runAsGroup ?? 0,
    mounts,
    readOnlyRoot: security.readOnlyRootFilesystem ?? false,
  };
}
