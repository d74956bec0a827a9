import type { Construct } from "constructs";
import { caFacts } from "../kube/contents";
import { unavailable } from "../kube/outputs";
import { bundleIds } from "../kube/parts/bundles";
import { caContents, caParts } from "../kube/parts/ca";
import { bundleVolume, MOUNT_PATHS } from "../kube/volumes";
import { type CaOptions, type CaSpec, resolveCa } from "../options/ca";
import type { Level } from "../options/levels";
import { invalid } from "../options/schema";
import { caWarnings } from "../options/warnings";
import { planCa } from "../plan/ca";
import { endOfExistingCa } from "../plan/existing-ca";
import { handsOver } from "../plan/issuance";
import type { CaState } from "../plan/state";
import { type Signer, signerOf } from "../plan/trust";
import type { Encryptor } from "../store/encryption";
import { certificateIn } from "../x509/certificate";
import { ComponentBuilder, type StateProps } from "./component-builder";
import { Issued } from "./outputs";
import { Statements } from "./statements";

export interface SelfSignedCAProps extends CaOptions, StateProps {}

/** @internal What a certificate needs of its CA. */
export interface Authority {
  readonly spec: CaSpec;
  readonly defaults: Level;
  /** Absent under cluster issuance. */
  readonly signer?: Signer;
  /** In the synth that switches to cluster issuance: what the agent carries on with. */
  readonly handedOver?: CaState;
  readonly encryptor?: Encryptor;
  /** Absent without an agent. */
  readonly statements?: Statements;
}

const AUTHORITY = Symbol.for("certloom.cdk8s.authority");

/** @internal */
export function authorityOf(ca: unknown): Authority {
  const authority = (ca as { [AUTHORITY]?: Authority } | undefined)?.[AUTHORITY];
  if (!authority) throw invalid("ca", ca, "Pass a SelfSignedCA from certloom/cdk8s.");
  return authority;
}

/** A private CA: its Secret, the ConfigMaps with its bundle, and the CronJob that watches what it signs. */
export class SelfSignedCA extends Issued {
  constructor(scope: Construct, id: string, props: SelfSignedCAProps = {}) {
    super(scope, id);
    const builder = new ComponentBuilder(this, "SelfSignedCA");
    const { appState, now } = builder.synthesis;
    builder.withLabel(() => {
      const { stateId, ...options } = props;
      const spec = resolveCa(options, builder.context([builder.level("certloom:ca")]));
      const entryRef = builder.entryRef("ca", spec, spec.secretName, stateId);
      const encryptor = builder.encryptor(spec, spec);
      const handedOver = spec.issuance === "cluster" ? appState.noteClusterIssuance<CaState>(entryRef) : undefined;
      const issued =
        spec.issuance === "cluster"
          ? undefined
          : appState.plan(entryRef, {
              plan: (previous?: CaState) => planCa(spec, previous, now),
              facts: (state) => caFacts(spec, state),
              handsOver: handsOver(spec),
              bringsKeys: spec.from !== undefined,
            });
      builder.declare(
        caParts(spec),
        spec,
        issued && { entryRef, contents: caContents(spec, issued.state, bundleIds(spec)), encryptor },
      );

      const warning = endOfExistingCa(spec.from, spec.renewBefore, now);
      builder.warn([...caWarnings(spec), ...(warning ? [warning] : [])]);
      const defaults = { source: `the defaults of ${builder.label}`, values: props.defaults };
      const statements = spec.rotation ? new Statements(builder, spec) : undefined;
      const authority: Authority = {
        spec,
        defaults,
        encryptor,
        statements,
        handedOver,
        signer: issued && signerOf(issued.state),
      };
      Object.defineProperty(this, AUTHORITY, { value: authority });
      const volume = (): ReturnType<typeof bundleVolume> => bundleVolume(spec);
      this._outputs = {
        label: builder.label,
        secretName: spec.secretName,
        facts: issued?.facts,
        volume,
        mountPath: MOUNT_PATHS.ca,
      };
    });
  }

  /** SHA-256 of the current CA certificate, as `distrust` takes it. */
  get fingerprint(): string {
    return certificateIn(this.certificate).fingerprint;
  }

  /** The current signing certificate, with its private key, chain and bundle. Keep it out of manifests. */
  get signer(): Signer {
    const { signer } = authorityOf(this);
    if (!signer) throw unavailable(this._outputs.label, "signer");
    return signer;
  }
}
