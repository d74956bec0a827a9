// Plans a mesh: its peers one by one, and the pins that they hold of each other.
import { formatTime } from "../formats/duration";
import type { MeshSpec } from "../options/mesh";
import { peersOf } from "../options/peers";
import { certificateIn } from "../x509/certificate";
import type { Observations } from "./ca";
import { type Plan, type Reason, rotationRequest } from "./checks";
import { planPeer } from "./peer";
import type { MeshState, PeerState } from "./state";

export function planMesh(
  mesh: MeshSpec,
  previous: MeshState | undefined,
  now: number,
  { confirmsPublication }: Pick<Observations, "confirmsPublication"> = {},
): Plan<MeshState> {
  const known = new Map(previous?.peers.map((peer) => [peer.name, peer]));
  const added = mesh.distrust.filter((fingerprint) => !previous?.distrusted.includes(fingerprint));
  const distrusted = [...(previous?.distrusted ?? []), ...added].sort();
  const meshRotation = rotationRequest(mesh.rotationId, previous?.rotationId);
  const reasons = added.map((fingerprint) => distrustReason(fingerprint, [...known.values()]));

  const peers = peersOf(mesh).map((peer) => {
    const plan = planPeer(known.get(peer.name), { mesh, peer, distrusted, meshRotation, now });
    known.delete(peer.name);
    reasons.push(...plan.reasons.map((reason) => aboutPeer(peer.name, reason)));
    return plan.state;
  });
  for (const name of known.keys()) reasons.push(aboutPeer(name, { code: "PeerRemoved", message: "it is unpinned." }));

  const changed = { peers, distrusted, rotationId: mesh.rotationId ?? previous?.rotationId };
  if (previous && reasons.length === 0) return { state: previous, reasons };
  return { state: confirmsPublication ? changed : markMeshPublished(changed, now), reasons };
}

function aboutPeer(name: string, { code, message }: Reason): Reason {
  return { code, message: `peer ${name}: ${message}` };
}

function distrustReason(fingerprint: string, peers: readonly PeerState[]): Reason {
  const owner = peers.find((peer) => pinsOf(peer).some((pem) => certificateIn(pem).fingerprint === fingerprint));
  const message = owner
    ? `${fingerprint} of peer ${owner.name} is refused from now on.`
    : `${fingerprint} is not pinned in this mesh, so nothing is dropped. Check the fingerprint.`;
  return { code: "Distrusted", message };
}

/** Every certificate by which this peer is accepted, oldest first. */
export function pinsOf({ retired, current, successor }: PeerState): string[] {
  return [...retired, current, successor].map(({ certificate }) => certificate);
}

/** Records that every pin has been published. Returns `state` itself where that was known. */
export function markMeshPublished(state: MeshState, now: number): MeshState {
  if (state.peers.every(({ successor }) => successor.publishedAt)) return state;
  const peers = state.peers.map((peer) => {
    const { publishedAt = formatTime(now) } = peer.successor;
    return { ...peer, successor: { ...peer.successor, publishedAt } };
  });
  return { ...state, peers };
}
