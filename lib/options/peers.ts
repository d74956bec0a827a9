// A mesh's peers, from its spec. The agent imports this, and so must not reach the option parsers from here.
import { normalizeDnsName } from "../x509/names";
import type { MeshSpec, PeerSpec } from "./mesh";

export function podNames(statefulSet: { readonly name: string; readonly replicas: number } | undefined): string[] {
  return Array.from({ length: statefulSet?.replicas ?? 0 }, (_, ordinal) => `${statefulSet?.name}-${ordinal}`);
}

/** Every peer with all its names, sorted by name. */
export function peersOf({ peers, statefulSet, namespace, clusterDomain }: MeshSpec): PeerSpec[] {
  const pods = new Set(podNames(statefulSet));
  const listed = new Map(peers.map((each) => [each.name, each]));
  return [...new Set([...pods, ...listed.keys()])].sort().map((name) => {
    const own = listed.get(name);
    const suffixes = pods.has(name)
      ? ["", `.${namespace}`, `.${namespace}.svc`, `.${namespace}.svc.${clusterDomain}`]
      : [];
    const ofPod = suffixes.map((suffix) => normalizeDnsName(`${name}.${statefulSet?.service}${suffix}`));
    const dnsNames = [...new Set([name, ...ofPod, ...(own?.dnsNames ?? [])])];
    return { ...own, name, dnsNames, ipAddresses: own?.ipAddresses ?? [] };
  });
}
