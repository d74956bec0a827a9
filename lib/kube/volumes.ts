// Volumes and mounts as plain Kubernetes values. None uses `subPath`, which the kubelet never updates.
import { about, CertloomError } from "../errors";
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import type { MeshSpec } from "../options/mesh";
import { peersOf, podNames } from "../options/peers";
import { labelName } from "../options/naming";
import { integer, invalid, object, type Parser } from "../options/schema";
import { peerSecretName, pinsName } from "./names";

interface Source {
  name: string;
  items?: { key: string; path: string }[];
}

/** An entry for a Pod's `volumes`. */
export interface Volume {
  name: string;
  secret?: { secretName: string; defaultMode?: number };
  configMap?: Source & { defaultMode?: number };
  projected?: {
    sources: { secret?: Source; configMap?: Source; clusterTrustBundle?: { name: string; path: string } }[];
    defaultMode?: number;
  };
}

export interface VolumeOptions {
  /** The files' permissions. PostgreSQL needs `0o440`, and the Pod's `fsGroup`. Default: Kubernetes' `0o644`. */
  readonly defaultMode?: number;
}

/** An entry for a container's `volumeMounts`. */
export interface VolumeMount {
  name: string;
  mountPath: string;
  readOnly: boolean;
}

export const MOUNT_PATHS = {
  webhook: "/var/run/secrets/webhook",
  tls: "/var/run/secrets/tls",
  ca: "/var/run/secrets/ca",
};

const fileMode: Parser<number> = (value, path) => {
  // In decimal, the first three are valid modes that nobody means.
  if ([400, 440, 444, 600, 640, 644].includes(value as number)) {
    throw invalid(path, value, `Write it in octal, as 0o${value}.`);
  }
  return integer(0, 0o777)(value, path);
};
const parseVolumeOptions = object({ defaultMode: fileMode });

export function withVolumeOptions(volume: Volume, options: unknown = {}): Volume {
  const { defaultMode } = about("volume()", () => parseVolumeOptions(options, ""));
  if (defaultMode === undefined) return volume;
  const { name, ...sources } = volume;
  return {
    name,
    ...Object.fromEntries(Object.entries(sources).map(([kind, source]) => [kind, { ...source, defaultMode }])),
  };
}

/** `rest` is whatever else a caller without types has passed. */
export function mountOf({ name }: Volume, mountPath: string, rest: readonly unknown[]): VolumeMount {
  const fix = "volumeMount() takes only a path. There is no subPath, as the kubelet would never update the files.";
  if (typeof mountPath !== "string" || mountPath === "") throw invalid("the mount path", mountPath, fix);
  if (rest[0] !== undefined) throw new CertloomError("UNKNOWN_OPTION", fix);
  return { name, mountPath, readOnly: true };
}

export function certificateVolume({ name, secretName }: CertificateSpec): Volume {
  return { name: labelName(`${name}-tls`), secret: { secretName } };
}

/** The CA's Secret is never mounted, so its volume is a published bundle. */
export function bundleVolume({ name, namespace, publishTo }: CaSpec): Volume {
  const target =
    publishTo.find((each) => each.namespace === namespace) ?? publishTo.find((each) => !each.namespace) ?? publishTo[0];
  const volume = { name: labelName(`${name}-ca-bundle`) };
  if (target?.kind === "ClusterTrustBundle") {
    return { ...volume, projected: { sources: [{ clusterTrustBundle: { name: target.name, path: target.key } }] } };
  }
  if (target?.kind === "Secret") return { ...volume, secret: { secretName: target.name } };
  if (target) return { ...volume, configMap: { name: target.name } };
  throw new CertloomError(
    "OUTPUT_UNAVAILABLE",
    "a CA's volume is its published bundle, and there is none. Set publishTo.",
  );
}

export function peerVolume(mesh: MeshSpec, peer: { readonly name: string; readonly trusts?: unknown }): Volume {
  const sources = [
    { secret: { name: peerSecretName(mesh, peer.name) } },
    { configMap: { name: pinsName(mesh, peer) } },
  ];
  return { name: labelName(`${mesh.name}-${peer.name}-tls`), projected: { sources } };
}

/** A folder for each pod of the StatefulSet, named after it. */
export function statefulSetVolume(mesh: MeshSpec): Volume {
  const pods = new Set(podNames(mesh.statefulSet));
  if (pods.size === 0) {
    throw new CertloomError("OUTPUT_UNAVAILABLE", "only a statefulSet has one volume. Use peer(name).volume().");
  }
  const sources = peersOf(mesh)
    .filter(({ name }) => pods.has(name))
    .flatMap((peer) => {
      const items = (...keys: string[]): Source["items"] => keys.map((key) => ({ key, path: `${peer.name}/${key}` }));
      return [
        { secret: { name: peerSecretName(mesh, peer.name), items: items("tls.crt", "tls.key") } },
        { configMap: { name: pinsName(mesh, peer), items: items("ca.crt") } },
      ];
    });
  return { name: labelName(`${mesh.name}-tls`), projected: { sources } };
}
