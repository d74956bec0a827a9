import { CertloomError, show } from "../errors";
import { DAY, YEAR } from "../formats/duration";
import { isRecord } from "../formats/json";
import { commonNameOf } from "../x509/subject";
import {
  AUTHORITY_FIELDS,
  AUTHORITY_POLICY,
  type AuthorityOptions,
  type AuthoritySpec,
  authoritySpec,
} from "./authority";
import { CA_POLICY } from "./ca";
import { CERTIFICATE_POLICY } from "./certificate";
import {
  COMMON_FIELDS,
  type CommonOptions,
  commonSpec,
  dnsLabel,
  dnsNames,
  domain,
  ipAddresses,
  SECRET_METADATA_FIELDS,
  type SecretMetadataOptions,
  type Workload,
  workloads,
} from "./common";
import { checkLevels, type Context, type Level, mergeLevels } from "./levels";
import { checkMeshSize } from "./mesh-size";
import { peersOf } from "./peers";
import { integer, invalid, list, missing, object, required, setOf, suggestion, text } from "./schema";

/** Set `peers`, `statefulSet` or both. */
export interface MeshOptions extends CommonOptions, AuthorityOptions, SecretMetadataOptions {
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

export interface MeshSpec extends AuthoritySpec, SecretMetadataOptions {
  /** As listed. {@link peersOf} adds the StatefulSet's pods, which keeps the spec small enough for a pod to carry. */
  readonly peers: readonly PeerOptions[];
  readonly statefulSet?: MeshOptions["statefulSet"];
  readonly clusterDomain: string;
  readonly restart: readonly Workload[];
}

export interface PeerSpec extends PeerOptions {
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly string[];
}

const peer = object({ name: required(dnsLabel), dnsNames, ipAddresses, trusts: setOf(text), rotationId: text });

const MEMBER_FIELDS = {
  peers: list((value, path) => (isRecord(value) ? peer(value, path) : { name: dnsLabel(value, path) })),
  statefulSet: object({
    name: required(dnsLabel),
    service: required(dnsLabel),
    replicas: required(integer(1, 10_000)),
  }),
};
const parseMesh = object({
  ...COMMON_FIELDS,
  ...AUTHORITY_FIELDS,
  ...MEMBER_FIELDS,
  ...SECRET_METADATA_FIELDS,
  clusterDomain: domain,
  restart: workloads,
});

/** A mesh takes its certificates' policy from one level, and the agent's from the other. */
export function meshLevels(ca: Level, certificate: Level): Level[] {
  checkLevels([ca], CA_POLICY);
  checkLevels([certificate], CERTIFICATE_POLICY);
  const only = ({ source, values }: Level, keep: (name: string) => boolean): Level => ({
    source,
    values: Object.fromEntries(Object.entries(values ?? {}).filter(([name]) => keep(name))),
  });
  return [only(certificate, (name) => name !== "usages"), only(ca, (name) => name in AUTHORITY_POLICY)];
}

export function resolveMesh(options: object, context: Context): MeshSpec {
  const values = parseMesh(mergeLevels(options, context.levels), "");
  const common = commonSpec(values, options, context, { validFor: YEAR, renewBefore: 30 * DAY });
  const commonName = commonNameOf(common.subject);
  if (commonName) throw invalid("subject.commonName", commonName, "A peer's common name is its name. Remove it.");
  const spec = {
    // A successor is pinned at one renewal, and takes over at the next.
    ...authoritySpec(values, common, common.validFor - common.renewBefore),
    peers: values.peers ?? [],
    statefulSet: values.statefulSet,
    clusterDomain: values.clusterDomain ?? "cluster.local",
    restart: values.restart ?? [],
    secretLabels: values.secretLabels,
    secretAnnotations: values.secretAnnotations,
  };
  checkPeers(spec);
  checkMeshSize(spec, peersOf(spec));
  return spec;
}

function checkPeers(spec: MeshSpec): void {
  const names = new Set(peersOf(spec).map(({ name }) => name));
  if (names.size === 0) throw missing("peers or statefulSet", "Name at least one peer.");
  const seen = new Set<string>();
  for (const [index, { name, trusts }] of spec.peers.entries()) {
    if (seen.has(name)) throw invalid(`peers[${index}]`, name, "An earlier peer has that name. List each once.");
    seen.add(name);
    if (trusts?.length === 0) throw invalid(`peers[${index}].trusts`, [], "Name a peer, or remove it to trust all.");
    const unknown = trusts?.find((other) => !names.has(other));
    if (unknown !== undefined) throw noSuchPeer(`peers[${index}].trusts`, unknown, [...names]);
  }
}

export function noSuchPeer(where: string, name: string, known: readonly string[]): CertloomError {
  const message = `${where} names ${show(name)}, which is no peer. ${suggestion(String(name), known)}`;
  return new CertloomError("INVALID_OPTION", message);
}
