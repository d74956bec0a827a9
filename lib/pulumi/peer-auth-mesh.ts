import type * as pulumi from "@pulumi/pulumi";
import type { Facts } from "../kube/contents";
import { peerSecretName, successorsName } from "../kube/names";
import { meshDataParts, meshParts, type MeshShape, peerSecretId, peerShapes, pinsId } from "../kube/parts/mesh";
import { MOUNT_PATHS, peerVolume, statefulSetVolume } from "../kube/volumes";
import { meshLevels, type MeshOptions, type MeshSpec, noSuchPeer, resolveMesh } from "../options/mesh";
import { meshWarnings } from "../options/warnings";
import { certificateIn } from "../x509/certificate";
import { type AdoptArgs, after, ComponentBuilder } from "./component-builder";
import { configLevel, type Inputs, type MaybeOutput, when } from "./inputs";
import { defineOutputs, Issued, type Outputs, type OutputSource } from "./outputs";
import { FACTS, peerField, type Request } from "./planning";
import { declareRestarts } from "./restart";
import { State } from "./state";
import { Statements } from "./statements";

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
    const builder = new ComponentBuilder(this, name, "PeerAuthMesh");
    const { label } = builder;
    const { adopt, ...options } = args ?? {};
    const { shape, spec, naming } = builder.withLabel(() => {
      const levels = meshLevels(configLevel("ca"), configLevel("certificate"));
      const plain = builder.shape<MeshShape>(args ?? {}, levels);
      return { shape: plain, ...builder.resolve(options, levels, resolveMesh) };
    });
    builder.warn(when(spec, meshWarnings));
    const known = <T>(pick: (mesh: MeshSpec) => T): MaybeOutput<T> => when(naming, pick);
    const peers = peerShapes(shape);
    this.peerNames = peers.map((peer) => peer.name);

    const isIssuedHere = shape.issuance !== "cluster";
    const retained = builder.retained(
      adopt && isIssuedHere,
      known((mesh) => `${mesh.namespace}/${successorsName(mesh)}`),
    );
    const fields = { open: [...MESH_FACTS, "rolls", ...this.peerNames.map(peerField)], contents: meshDataParts(shape) };
    const issued = isIssuedHere
      ? new State(builder, { kind: "mesh", spec, retained } as MaybeOutput<Request>, fields)
      : undefined;
    const written = builder.declare({
      parts: meshParts(shape),
      spec,
      naming,
      shape,
      state: issued ?? State.forCluster(builder),
    });
    const statements =
      shape.rotation === false ? undefined : new Statements(builder, { spec, naming, shape }, new Set());
    const ready = [...written, ...(statements?.own.ready ?? [])];
    if (issued) declareRestarts(builder, issued, naming, ready);

    const mountPath = MOUNT_PATHS.tls;
    this.#peer = (peerName) => {
      const peer = peers.find((each) => each.name === peerName);
      if (!peer) throw noSuchPeer(`${label}: peer()`, peerName, this.peerNames);
      const mounted = issued
        ? [peerSecretId(peerName), pinsId(peer)].flatMap((id) => builder.resources.get(id) ?? [])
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
