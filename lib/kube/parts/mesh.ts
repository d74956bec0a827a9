// The objects of a PeerAuthMesh.
import { type MeshSpec, peersOf, podNames } from "../../options/mesh";
import type { Content, MeshContents } from "../contents";
import { peerSecretName, pinsName, recordsName, successorsName } from "../names";
import { ARGO_SYNC_OPTIONS, kindOf, mergeAnnotations, metadataFor } from "../objects";
import { agentParts } from "./agent";
import { jobPart } from "./jobs";
import { type AuthorityShape, type Part, part } from "./part";
import { allow, restartRules, verbsFor } from "./rights";
import { protectionParts, pruningGuard, retentionLabel, secretBody } from "./secrets";

interface PeerShape {
  readonly name: string;
  readonly trusts?: unknown;
}

export interface MeshShape extends AuthorityShape {
  readonly peers?: readonly (string | PeerShape)[];
  readonly statefulSet?: { readonly name: string; readonly replicas: number };
}

/** A client-side apply copies an object into an annotation, and those may hold only 256 KiB. */
const MAY_BE_LARGE = { [ARGO_SYNC_OPTIONS]: "ServerSideApply=true" };

export const SUCCESSORS = "successors";
export const peerSecretId = (peer: string): string => `peer-${peer}`;
export const pinsId = (peer?: PeerShape): string => (peer?.trusts ? `pins-${peer.name}` : "pins");

const watcher = (spec: MeshSpec): MeshSpec | undefined => (spec.rotation ? spec : undefined);

export const successorsPart = part<MeshSpec>(SUCCESSORS, "Secret", (spec) =>
  secretBody(spec, successorsName(spec), "mesh", watcher(spec), MAY_BE_LARGE),
);

export function peerShapes({ peers = [], statefulSet }: MeshShape): PeerShape[] {
  const all = [...podNames(statefulSet), ...peers].map((peer) => (typeof peer === "string" ? { name: peer } : peer));
  return [...new Map(all.map((peer) => [peer.name, peer])).values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** The Secrets and ConfigMaps, in the order in which the agent writes them: state, then pins, then what is pinned. */
export function meshDataParts(shape: MeshShape): Part<MeshSpec>[] {
  const peers = peerShapes(shape);

  return [
    successorsPart,
    ...[undefined, ...peers.filter(({ trusts }) => trusts)].map((peer) =>
      part<MeshSpec>(pinsId(peer), "ConfigMap", (spec) => ({
        metadata: metadataFor(spec, spec.namespace, pinsName(spec, peer), {
          labels: retentionLabel(spec),
          annotations: mergeAnnotations(MAY_BE_LARGE, pruningGuard(spec)),
        }),
      })),
    ),
    ...peers.map(({ name }) =>
      part<MeshSpec>(peerSecretId(name), "Secret", (spec) =>
        secretBody(spec, peerSecretName(spec, name), "peer", watcher(spec)),
      ),
    ),
  ];
}

export function meshParts(shape: MeshShape): Part<MeshSpec>[] {
  const secretNames = (spec: MeshSpec): string[] => [
    successorsName(spec),
    ...peersOf(spec).map(({ name }) => peerSecretName(spec, name)),
  ];
  return [
    ...protectionParts<MeshSpec>(shape, "mesh", (spec) => [spec, [...secretNames(spec), recordsName(spec)]]),
    ...(shape.issuance === "cluster" ? [] : meshDataParts(shape)),
    ...agentParts<MeshSpec>(shape, (spec) => {
      const pins = spec.issuance === "cluster" ? [undefined, ...spec.peers].map((peer) => pinsName(spec, peer)) : [];
      return [
        ...allow(verbsFor(spec.issuance), kindOf("Secret"), secretNames(spec)),
        ...allow(verbsFor(spec.issuance), kindOf("ConfigMap"), pins),
        ...restartRules(spec.restart),
      ];
    }),
  ];
}

/** A Job that restarts workloads which the deployment does not declare. */
export const meshRestartJob = jobPart<{ mesh: MeshSpec; checksum?: string }>("follow-job", ({ mesh, checksum }) => ({
  component: mesh,
  authority: mesh,
  task: { kind: "follow", checksum },
}));

export function contentsById({ successors, pins, peers }: MeshContents): Record<string, Content> {
  const contents: Record<string, Content> = { [SUCCESSORS]: successors, [pinsId()]: pins };
  for (const { name, secret, ownPins } of peers) {
    contents[peerSecretId(name)] = secret;
    if (ownPins) contents[pinsId({ name, trusts: true })] = ownPins;
  }
  return contents;
}
