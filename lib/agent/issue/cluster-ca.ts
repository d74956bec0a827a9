// A CA that lives in its Secret. It is stored before anything that it signs, and whoever loses a race reads it again.
import { about, CertloomError } from "../../errors";
import {
  bundleContent,
  caContent,
  caFacts,
  type Facts,
  leafContent,
  leafFacts,
  type LeafLayout,
  withContent,
} from "../../kube/contents";
import { agentName, renewalName } from "../../kube/names";
import { ANNOTATION, describeRef, type ObjectRef, refOf, refTo, secretText } from "../../kube/objects";
import { bundlePart, publisherRole } from "../../kube/parts/bundles";
import { caSecret } from "../../kube/parts/ca";
import { leafSecret } from "../../kube/parts/certificate";
import { outlivesComponent } from "../../kube/parts/secrets";
import { caStateIn, STATE_KEY } from "../../kube/stored-state";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { readExistingCa } from "../../options/existing-ca";
import { markCaPublished, planCa } from "../../plan/ca";
import { formatTerm, type Reason } from "../../plan/checks";
import { planLeaf } from "../../plan/leaf";
import type { CaState, LeafState } from "../../plan/state";
import { activeGeneration, firstToEnd, pathOf, type Signer, signerOf } from "../../plan/trust";
import { type Certificate, certificateIn } from "../../x509/certificate";
import { hasStatus, type LiveObject } from "../client/api";
import { updateStatus } from "../patches";
import { type Run, StateChangedError } from "../run";
import { usablePassword } from "./keystore-password";
import { ownersFor, store } from "./store";
import { type LeafClients, readLeaf, rootOfCertManager } from "./takeover";

export interface CaContext {
  /** Every leaf in service. Where that is not known, no old root is dropped. */
  readonly inService?: readonly Certificate[];
  /** What clients still trust, without keys, for when the CA's Secret is lost. */
  recover(): Promise<CaState | undefined>;
  /** Whether there has been a CA before, asked where `recover` finds nothing of one. */
  readonly hasExisted?: () => Promise<boolean>;
  /** Whether the deployment declares Roles that can own what the agent makes. */
  readonly hasOwnerRoles: boolean;
}

export interface IssuedLeaf {
  readonly secret: LiveObject;
  readonly state: LeafState;
  /** It replaces one that servers may have loaded. */
  readonly wasRenewed: boolean;
}

export class ClusterCa {
  readonly signer: Signer;

  private constructor(
    private readonly run: Run,
    readonly spec: CaSpec,
    readonly state: CaState,
    private secret: LiveObject,
    private readonly hasOwnerRoles: boolean,
  ) {
    this.signer = signerOf(state);
  }

  /** Reads the CA, and makes or rotates it where that is due. */
  static async ensure(
    run: Run,
    declared: CaSpec,
    { inService, recover, hasExisted, hasOwnerRoles }: CaContext,
  ): Promise<ClusterCa> {
    const spec = await withExistingCa(run, declared);
    const live = await run.api.find(refTo("Secret", spec.namespace, spec.secretName));
    const stored = caStateIn(live) ?? rootOfCertManager(live, spec);
    if (!stored && live?.data?.["tls.key"] && !live.metadata.annotations?.[ANNOTATION.role]) {
      const message = `${describeRef(refOf(live))} holds a key that certloom did not make. Set another secretName, and from.secretName to use it.`;
      throw new CertloomError("DUPLICATE_OBJECT", message);
    }
    const recovered = stored ? undefined : await recover();
    const wasLost = !stored && Boolean(recovered ?? (await hasExisted?.()));
    const overlap = inService ? spec.overlap : Infinity;
    const seen = { inService, confirmsPublication: true };
    const { state, reasons } = planCa({ ...spec, overlap }, stored ?? withKeyFrom(live, recovered), Date.now(), seen);
    const secret = await storeCa(run, spec, state, live, hasOwnerRoles);
    if (wasLost) {
      const outlook = recovered
        ? "Bundles keep the old root until the leaves have moved."
        : "No copy of its roots was left, so servers and clients must load their new files.";
      const message = `The CA's Secret was lost or damaged, or the certificates in service are another CA's. A new root has been made. ${outlook}`;
      await run.event(secret, "Warning", "CALost", message);
    }
    await run.recordReasons(
      secret,
      withTerm(reasons, () => caFacts(spec, state)),
    );
    return new ClusterCa(run, spec, state, secret, hasOwnerRoles);
  }

  /** `known` is its Secret, where the caller has just read that. */
  async issue(spec: CertificateSpec, known?: { live?: LiveObject }, clients?: LeafClients): Promise<IssuedLeaf> {
    const { run } = this;
    const live = known ? known.live : await run.api.find(refTo("Secret", spec.namespace, spec.secretName));
    const ca = { run, spec: this.spec, state: this.state, signer: this.signer };
    const { previous, seen } = await readLeaf(ca, spec, live, clients);
    // A renamed CA takes up the roots of its leaves when it is made, so what it publishes is never in the way.
    const caPolicy = { overlap: this.spec.overlap, propagation: this.spec.propagation };
    const { state, reasons } = planLeaf({ ...spec, caPolicy }, previous, this.signer, Date.now(), seen);
    const { layout, warning } = await withPassword(run, spec);
    const content = leafContent(layout, state);
    const annotations = {
      ...content.annotations,
      ...(state.rotationId && { [ANNOTATION.rotationId]: state.rotationId }),
    };
    const wanted = withContent(leafSecret.build({ certificate: spec, authority: this.spec }), {
      ...content,
      annotations,
    });
    const owners = ownersFor(spec, this.hasOwnerRoles ? renewalName(spec) : undefined);
    const secret = await store(run, wanted, live, { owners, beforeWrite: () => this.requireCurrent() });
    await run.recordReasons(
      secret,
      withTerm(reasons, () => leafFacts(spec, state)),
    );
    if (warning && secret !== live) await run.event(secret, "Warning", "PasswordLineEnd", warning);
    return {
      secret: await updateStatus(run, this.spec, secret, certificateIn(state.certificate), spec.renewBefore),
      state,
      wasRenewed: previous !== undefined && reasons.length > 0,
    };
  }

  /** The bundles to publish, each as a step that can fail by itself. */
  publications(): { ref: ObjectRef; publish: () => Promise<unknown> }[] {
    const { run, spec } = this;
    return spec.publishTo.map((target, index) => {
      const wanted = withContent(
        bundlePart("bundle", index, target).build(spec),
        bundleContent(target, this.signer.bundle),
      );
      const owners = this.hasOwnerRoles && !outlivesComponent(spec) ? [publisherRole(spec, target)] : [];
      const ref = refOf(wanted);
      const publish = async (): Promise<unknown> => {
        const live = await run.api.find(ref);
        if (target.kind === "Secret" && (live?.data?.["tls.key"] || live?.metadata.annotations?.[ANNOTATION.role])) {
          throw new CertloomError(
            "DUPLICATE_OBJECT",
            `${describeRef(ref)} holds a key. Give the entry of publishTo another name.`,
          );
        }
        return store(run, wanted, live, { owners, beforeWrite: () => this.requireCurrent() }).catch(
          (error: unknown) => {
            if (target.kind !== "ClusterTrustBundle" || !hasStatus(error, 404)) throw error;
            const message = `this cluster does not serve ClusterTrustBundles in ${ref.apiVersion}. Set another apiVersion or kind in publishTo.`;
            throw new CertloomError("API_ERROR", message);
          },
        );
      };
      return { ref, publish };
    });
  }

  /** Ends a pass. Only once `isPublished` says that every bundle has a staged root does the wait for it start. */
  async finish({ isPublished }: { isPublished: boolean }): Promise<void> {
    const { run, spec } = this;
    const state = isPublished ? markCaPublished(this.state, Date.now()) : this.state;
    if (state !== this.state) this.secret = await storeCa(run, spec, state, this.secret, this.hasOwnerRoles);
    await updateStatus(run, spec, this.secret, firstToEnd(pathOf(activeGeneration(state))), spec.renewBefore);
  }

  /** Keeps this agent from undoing the work of one that has rotated the CA in the meantime. */
  async requireCurrent(): Promise<void> {
    const live = await this.run.api.find(refOf(this.secret));
    if (live?.data?.[STATE_KEY] !== this.secret.data?.[STATE_KEY]) throw new StateChangedError();
  }
}

/** What is made for the first time also says how long it lasts. */
function withTerm(reasons: readonly Reason[], facts: () => Facts): Reason[] {
  return reasons.map(({ code, message }) => ({
    code,
    message: code === "Missing" ? `${message} ${formatTerm(facts())} The agent sees to that.` : message,
  }));
}

function storeCa(
  run: Run,
  spec: CaSpec,
  state: CaState,
  live: LiveObject | undefined,
  hasOwnerRoles: boolean,
): Promise<LiveObject> {
  const wanted = withContent(caSecret.build(spec), caContent(spec, state));
  return store(run, wanted, live, { owners: ownersFor(spec, hasOwnerRoles ? agentName(spec) : undefined) });
}

/** A Secret whose state is damaged may still hold the signing key. The planner checks that it is the right one. */
function withKeyFrom(live: LiveObject | undefined, recovered: CaState | undefined): CaState | undefined {
  const key = secretText(live, "tls.key");
  if (!recovered || !key) return recovered;
  const active = activeGeneration(recovered);
  return {
    ...recovered,
    generations: recovered.generations.map((each) => (each === active ? { ...each, key } : each)),
  };
}

async function requireSecret(
  run: Run,
  namespace: string,
  name: string,
  key: string,
  option: string,
): Promise<LiveObject> {
  const secret = await run.api.find(refTo("Secret", namespace, name));
  if (secret?.data?.[key]) return secret;
  throw new CertloomError(
    "TARGET_NOT_FOUND",
    `the Secret ${namespace}/${name} in ${option} is missing, or has no "${key}". Create it.`,
  );
}

async function withExistingCa(run: Run, spec: CaSpec): Promise<CaSpec> {
  if (!spec.fromSecret) return spec;
  const secret = await requireSecret(run, spec.namespace, spec.fromSecret, "tls.crt", "from.secretName");
  const files = ["tls.crt", "tls.key", "ca.crt"].map((key) =>
    secret.data?.[key] ? Buffer.from(secret.data[key], "base64") : undefined,
  );
  return { ...spec, from: about(`the Secret ${spec.fromSecret}`, () => readExistingCa(files)) };
}

/** `warning` says how the keystore's password differs from what its users may expect. */
async function withPassword(run: Run, spec: CertificateSpec): Promise<{ layout: LeafLayout; warning?: string }> {
  if (!spec.keystores?.passwordSecret) return { layout: spec };
  const { name, key = "password" } = spec.keystores.passwordSecret;
  const secret = await requireSecret(run, spec.namespace, name, key, "keystores.passwordSecret");
  const source = `"${key}" of the Secret ${spec.namespace}/${name}`;
  const { password, warning } = usablePassword(secretText(secret, key), spec.keystores, source);
  return { layout: { ...spec, keystores: { ...spec.keystores, password } }, warning };
}
