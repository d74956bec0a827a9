import type * as pulumi from "@pulumi/pulumi";
import type { Facts } from "../kube/contents";
import { peerSecretName, successorsName } from "../kube/names";
import {
  meshDataParts,
  meshFollower,
  meshParts,
  type MeshShape,
  peerSecretId,
  peerShapes,
  pinsId,
} from "../kube/parts/mesh";
import { MOUNT_PATHS, peerVolume, statefulSetVolume } from "../kube/volumes";
import { meshLevels, type MeshOptions, type MeshSpec, noSuchPeer, resolveMesh } from "../options/mesh";
import { certificateIn } from "../x509/certificate";
import { FACTS, peerField, type Request } from "./check";
import { type AdoptArgs, after, Site } from "./component-builder";
import { configLevel, type Inputs, type Later, when } from "./inputs";
import { defineOutputs, Issued, type Outputs, type OutputSource } from "./outputs";
import { declareRestarts } from "./restart";
import { State } from "./state";

export interface PeerAuthMeshArgs extends Inputs<Omit<MeshOptions, "encryption">>, AdoptArgs {}

/** One peer of a mesh. Its volume is one folder with `tls.crt`, `tls.key` and its pins as `ca.crt`. */
export interface Peer extends Outputs {
  /** SHA-256 of its current certificate, as `distrust` takes it. */
  readonly fingerprint: pulumi.Output<string>;
}

const MESH_FACTS = FACTS.filter((name) => name !== "certificate");

/**
 * Mutual TLS with no authority: each peer has a self-signed certificate, which the others pin. `caBundle` is all the
 * pins, the dates are the soonest of any peer, and `volume()` has a folder for each pod of `statefulSet`.
 */
export class PeerAuthMesh extends Issued {
  /** Sorted. */
  readonly peerNames: readonly string[];
  readonly #peer: (name: string) => Peer;

  constructor(name: string, args: PeerAuthMeshArgs, opts?: pulumi.ComponentResourceOptions) {
    super("PeerAuthMesh", name, opts);
    const site = new Site(this, name, "PeerAuthMesh");
    const { label } = site;
    const { adopt, ...options } = args ?? {};
    const { shape, spec, layout } = site.run(() => {
      const levels = meshLevels(configLevel("ca"), configLevel("certificate"));
      const plain = site.shape<MeshShape>(args ?? {}, levels);
      return { shape: plain, ...site.resolve(options, levels, resolveMesh) };
    });
    const known = <T>(pick: (mesh: MeshSpec) => T): Later<T> => when(layout, pick);
    const peers = peerShapes(shape);
    this.peerNames = peers.map((peer) => peer.name);

    const isIssuedHere = shape.issuance !== "cluster";
    const retained = site.retained(
      adopt && isIssuedHere,
      known((mesh) => `${mesh.namespace}/${successorsName(mesh)}`),
    );
    const fields = { open: [...MESH_FACTS, "rolls", ...this.peerNames.map(peerField)], contents: meshDataParts(shape) };
    const issued = isIssuedHere
      ? new State(site, { kind: "mesh", spec, retained } as Later<Request>, fields)
      : undefined;
    const ready = site.declare({
      parts: meshParts(shape),
      spec,
      layout,
      shape,
      state: issued ?? State.forCluster(site),
    });
    if (issued) declareRestarts(site, issued, layout, ready);
    else if (options.restart) {
      const follower = when(spec, (mesh) => ({ mesh }));
      site.declare({ parts: [meshFollower], spec: follower, layout: follower, needs: ready });
    }

    const mountPath = MOUNT_PATHS.tls;
    this.#peer = (peerName) => {
      const peer = peers.find((each) => each.name === peerName);
      if (!peer) throw noSuchPeer(`${label}: peer()`, peerName, this.peerNames);
      const mounted = issued
        ? [peerSecretId(peerName), pinsId(peer)].flatMap((id) => site.resources.get(id) ?? [])
        : ready;
      const secretName = after(
        mounted,
        known((mesh) => peerSecretName(mesh, peerName)),
      );
      const volume = (): ReturnType<Peer["volume"]> =>
        after(
          mounted,
          known((mesh) => peerVolume(mesh, peer)),
        );
      const outputs: Peer = defineOutputs(
        {
          get fingerprint() {
            return outputs.certificate.apply((pem) => certificateIn(pem).fingerprint);
          },
        },
        { label, secretName, facts: issued && peerFacts(issued, peerName, pinsId(peer)), volume, mountPath },
      );
      return outputs;
    };
    const volume = (): ReturnType<Peer["volume"]> => after(ready, known(statefulSetVolume));
    this._finish({
      label,
      secretName: after(ready, known(successorsName)),
      facts: issued?.facts(MESH_FACTS),
      volume,
      mountPath,
    });
  }

  peer(name: string): Peer {
    return this.#peer(name);
  }
}

function peerFacts(state: State, name: string, pins: string): OutputSource["facts"] {
  const { certificate, notAfter, renewAt, checksum } = state.json<Facts>(peerField(name));
  return {
    certificate,
    notAfter,
    renewAt,
    checksum,
    caBundle: state.content(pins)?.apply(({ data }) => data["ca.crt"] ?? ""),
  };
}
