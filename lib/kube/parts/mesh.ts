// The objects of a PeerAuthMesh.
import type { MeshSpec } from "../../options/mesh";
import { podNames } from "../../options/peers";
import type { Content, MeshContents } from "../contents";
import { peerSecretName, pinsName, recordsName, successorsName } from "../names";
import { mergeAnnotations, metadataFor, SERVER_SIDE_APPLY } from "../objects";
import { agentParts } from "./agent";
import { type AuthorityShape, type Part, part } from "./part";
import { meshSecretNames } from "./rules";
import { protectionParts, pruningGuard, retentionLabel, secretBody } from "./secrets";

interface PeerShape {
  readonly name: string;
  readonly trusts?: unknown;
}

export interface MeshShape extends AuthorityShape {
  readonly peers?: readonly (string | PeerShape)[];
  readonly statefulSet?: { readonly name: string; readonly replicas: number };
}

export const SUCCESSORS = "successors";
export const peerSecretId = (peer: string): string => `peer-${peer}`;
export const pinsId = (peer?: PeerShape): string => (peer?.trusts ? `pins-${peer.name}` : "pins");

const watcher = (spec: MeshSpec): MeshSpec | undefined => (spec.rotation ? spec : undefined);

export const successorsPart = part<MeshSpec>(SUCCESSORS, "Secret", (spec) =>
  secretBody(spec, successorsName(spec), "mesh", watcher(spec), SERVER_SIDE_APPLY),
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
          annotations: mergeAnnotations(SERVER_SIDE_APPLY, pruningGuard(spec)),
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
  return [
    ...protectionParts<MeshSpec>(shape, "mesh", (spec) => [spec, [...meshSecretNames(spec), recordsName(spec)]]),
    ...(shape.issuance === "cluster" ? [] : meshDataParts(shape)),
    ...agentParts<MeshSpec>(shape),
  ];
}

export function contentsById({ successors, pins, peers }: MeshContents): Record<string, Content> {
  const contents: Record<string, Content> = { [SUCCESSORS]: successors, [pinsId()]: pins };
  for (const { name, secret, ownPins } of peers) {
    contents[peerSecretId(name)] = secret;
    if (ownPins) contents[pinsId({ name, trusts: true })] = ownPins;
  }
  return contents;
}
