import type { AuthorityOptions } from "./authority";
import type { CommonOptions, Workload } from "./common";

/** Set `peers`, `statefulSet` or both. */
export interface MeshOptions extends CommonOptions, AuthorityOptions {
  /** Names, or peers with more to say. Naming a pod of `statefulSet` adds to that pod's peer. Default: none. */
  readonly peers?: readonly (string | PeerOptions)[];
  /** One peer for each pod, with the pod's DNS names. Default: none. */
  readonly statefulSet?: {
    readonly name: string;
    /** Its headless Service. */
    readonly service: string;
    readonly replicas: number;
  };
  /** Default: `"cluster.local"`. */
  readonly clusterDomain?: string;
  /** Workloads to roll when a certificate or a pin changes. Default: none. */
  readonly restart?: readonly Workload[];
}

export interface PeerOptions {
  /** Its common name, and its first DNS name. */
  readonly name: string;
  /** Further DNS names. Default: none. */
  readonly dnsNames?: readonly string[];
  /** Default: none. */
  readonly ipAddresses?: readonly string[];
  /** The peers that it accepts. Default: all. */
  readonly trusts?: readonly string[];
  /** Any new value rotates this peer once. Default: none. */
  readonly rotationId?: string;
}
