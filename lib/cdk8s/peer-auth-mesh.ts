import type { Construct } from "constructs";
import { type MeshContents, meshContents } from "../kube/contents";
import { peerSecretName, successorsName } from "../kube/names";
import { contentsById, meshParts } from "../kube/parts/mesh";
import { MOUNT_PATHS, peerVolume, statefulSetVolume } from "../kube/volumes";
import { meshLevels, type MeshOptions, noSuchPeer, resolveMesh } from "../options/mesh";
import { peersOf } from "../options/peers";
import { meshWarnings } from "../options/warnings";
import { handsOver } from "../plan/issuance";
import { planMesh } from "../plan/mesh";
import type { MeshState } from "../plan/state";
import { certificateIn } from "../x509/certificate";
import { ComponentBuilder, type StateProps } from "./component-builder";
import { dutiesOf, restartsAfterUnsealing } from "./duties";
import { Issued } from "./outputs";
import { Statements } from "./statements";

export interface PeerAuthMeshProps extends MeshOptions, StateProps {}

/** One peer of a mesh. Its volume is one folder with `tls.crt`, `tls.key` and its pins as `ca.crt`. */
export class Peer extends Issued {
  /** @internal */
  constructor(scope: Construct, id: string, outputs: Issued["_outputs"]) {
    super(scope, id);
    this._outputs = outputs;
  }

  /** SHA-256 of its current certificate, as `distrust` takes it. */
  get fingerprint(): string {
    return certificateIn(this.certificate).fingerprint;
  }
}

/**
 * Mutual TLS with no authority: each peer has a self-signed certificate, which the others pin. `caBundle` is all the
 * pins, the dates are the soonest of any peer, and `volume()` has a folder for each pod of `statefulSet`.
 */
export class PeerAuthMesh extends Issued {
  readonly #peers = new Map<string, Peer>();

  constructor(scope: Construct, id: string, props: PeerAuthMeshProps) {
    super(scope, id);
    const builder = new ComponentBuilder(this, "PeerAuthMesh");
    const { label } = builder;
    const { appState, now, rewriter } = builder.synthesis;
    builder.withLabel(() => {
      const { stateId, ...options } = props ?? {};
      const spec = resolveMesh(
        options,
        builder.context(meshLevels(builder.level("certloom:ca"), builder.level("certloom:certificate"))),
      );
      builder.warn(meshWarnings(spec));
      const secretName = successorsName(spec);
      const entryRef = builder.entryRef("mesh", spec, secretName, stateId);
      const encryptor = builder.encryptor(spec, spec);
      const describe = (state: MeshState): MeshContents["facts"] & { contents: MeshContents } => {
        const contents = meshContents(spec, state);
        return { ...contents.facts, contents };
      };
      if (spec.issuance === "cluster") appState.noteClusterIssuance(entryRef);
      const issued =
        spec.issuance === "cluster"
          ? undefined
          : appState.plan(entryRef, {
              plan: (previous?: MeshState) => planMesh(spec, previous, now),
              facts: describe,
              handsOver: handsOver(spec),
              isFilledLater: restartsAfterUnsealing(builder, spec, spec),
            });
      const facts = issued?.facts;
      builder.declare(meshParts(spec), spec, facts && { entryRef, contents: contentsById(facts.contents), encryptor });
      const membership = spec.rotation ? new Statements(builder, spec).addAuthority() : undefined;
      const component = { construct: this, spec, checksum: facts?.checksum };
      rewriter.add({
        ...component,
        label,
        checksum: issued?.agentRestarts ? undefined : facts?.checksum,
        useConsumers: (found) => {
          const duties = dutiesOf({ ...component, authority: spec }, found);
          membership?.setDuties(duties);
        },
      });

      const mountPath = MOUNT_PATHS.tls;
      this._outputs = { label, secretName, facts, volume: () => statefulSetVolume(spec), mountPath };
      for (const [index, peer] of peersOf(spec).entries()) {
        const outputs = {
          label,
          secretName: peerSecretName(spec, peer.name),
          facts: facts?.contents.peers[index]?.facts,
          volume: () => peerVolume(spec, peer),
          mountPath,
        };
        this.#peers.set(peer.name, new Peer(this, `outputs-${peer.name}`, outputs));
      }
    });
  }

  /** Sorted. */
  get peerNames(): string[] {
    return [...this.#peers.keys()];
  }

  peer(name: string): Peer {
    const peer = this.#peers.get(name);
    if (!peer) throw noSuchPeer(`${this._outputs.label}: peer()`, name, this.peerNames);
    return peer;
  }
}
