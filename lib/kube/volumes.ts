// Volumes and mounts as plain Kubernetes values. None uses `subPath`, which the kubelet never updates.
import { CertloomError } from "../errors";
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import { type MeshSpec, peersOf, podNames } from "../options/mesh";
import { labelName } from "../options/naming";
import { peerSecretName, pinsName } from "./names";

interface Source {
  name: string;
  items?: { key: string; path: string }[];
}

/** An entry for a Pod's `volumes`. */
export interface Volume {
  name: string;
  secret?: { secretName: string };
  configMap?: Source;
  projected?: { sources: { secret?: Source; configMap?: Source }[] };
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

export function mountOf({ name }: Volume, mountPath: string): VolumeMount {
  return { name, mountPath, readOnly: true };
}

export function certificateVolume({ name, secretName }: CertificateSpec): Volume {
  return { name: labelName(`${name}-tls`), secret: { secretName } };
}

/** The CA's Secret is never mounted, so its volume is a published bundle. */
export function bundleVolume({ name, namespace, publishTo }: CaSpec): Volume {
  const target = publishTo.find((each) => each.namespace === namespace) ?? publishTo[0];
  if (target) return { name: labelName(`${name}-ca-bundle`), configMap: { name: target.name } };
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
