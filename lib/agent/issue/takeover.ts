// What the agent may believe of a leaf's Secret. Whoever can write one must not get a root trusted through it.
import { serverOf } from "../../kube/injection";
import { ANNOTATION, type ObjectRef } from "../../kube/objects";
import { leafStateIn } from "../../kube/stored-state";
import type { CaSpec } from "../../options/ca";
import type { CertificateSpec } from "../../options/certificate";
import { holdsRoot, isCarried, readableIn, rootsShownBy } from "../../plan/carried-roots";
import type { LeafObservations } from "../../plan/move";
import { verifiedMove } from "../../plan/move-signature";
import type { CaState, LeafState } from "../../plan/state";
import { type Signer, signingCertificate } from "../../plan/trust";
import { type Certificate, distinct } from "../../x509/certificate";
import { isSelfSigned } from "../../x509/chain";
import type { LiveObject } from "../client/api";
import type { Run } from "../run";
import { injectedBundles } from "./recovery";

/** What the caller knows of a leaf from sources that the Secret's writer cannot reach. */
export interface LeafClients {
  /** The objects that its bundle is injected into. */
  readonly targets: readonly ObjectRef[];
  /** Whether this CA has issued into it before. */
  readonly wasIssued: boolean;
}

interface Issuing {
  readonly run: Run;
  readonly spec: CaSpec;
  readonly state: CaState;
  readonly signer: Signer;
}

/** The leaf in service, and the roots that may stay trusted while it moves. Without `clients`, none is taken over. */
export async function readLeaf(
  ca: Issuing,
  spec: CertificateSpec,
  live: LiveObject | undefined,
  clients: LeafClients | undefined,
): Promise<{ previous?: LeafState; seen: LeafObservations }> {
  const stored = leafStateIn(clients?.wasIssued === false ? underOurKeys(live, spec) : live);
  if (!live || !stored) {
    const injected = clients ? await bundlesOf(ca.run, spec, clients) : [];
    return { seen: { inService: distinct(injected.flatMap(readableIn)) } };
  }
  const move = stored.move && verifiedMove(stored, ca.state.generations.map(signingCertificate));
  const previous = { ...stored, move };
  const own = readableIn(ca.signer.bundle);
  const vouchedFor = readableIn(stored.bundle).filter((root) => holdsRoot(own, root) || isCarried(move, root));
  const { annotations = {} } = live.metadata;
  // A deployment may have issued it from another CA of the same name.
  const isNewHere =
    annotations[ANNOTATION.authority] !== `${ca.spec.namespace}/${ca.spec.name}` || !annotations[ANNOTATION.applied];
  if (!clients || !(isNewHere || move?.waiting)) return { previous, seen: { inService: vouchedFor } };

  const injected = await bundlesOf(ca.run, spec, clients);
  const taken = isNewHere ? rootsToTakeOver(stored, injected, clients) : [];
  return { previous, seen: { inService: distinct([...taken, ...vouchedFor]), injected } };
}

async function bundlesOf(run: Run, spec: CertificateSpec, { targets }: LeafClients): Promise<string[]> {
  const bundles = await injectedBundles(run.nonFatal(), targets, serverOf(spec));
  return bundles.filter((bundle) => readableIn(bundle).length > 0);
}

/** certgen and some charts keep the files under other keys, which the spec has as aliases. */
function underOurKeys(live: LiveObject | undefined, { keyAliases }: CertificateSpec): LiveObject | undefined {
  const files = Object.entries(keyAliases).map(([alias, key]) => [key, live?.data?.[alias]]);
  return live && { ...live, data: { ...Object.fromEntries(files), ...live.data } };
}

/** A root that cert-manager made for a Certificate of the CA's name is carried on, so its leaves stay trusted. */
export function rootOfCertManager(live: LiveObject | undefined, { name }: CaSpec): CaState | undefined {
  const { [ANNOTATION.role]: role, "cert-manager.io/certificate-name": madeFor } = live?.metadata.annotations ?? {};
  const stored = !role && madeFor === name ? leafStateIn(live) : undefined;
  const [root] = readableIn(stored?.certificate ?? "");
  if (!stored || !root?.isCa || !isSelfSigned(root)) return undefined;
  return { generations: [{ certificate: root.pem, key: stored.key }], distrusted: [] };
}

/**
 * An injected bundle takes cluster-wide rights to write. The Secret itself is believed only until the CA has issued
 * into it, since its writer could make it look like someone else's again.
 */
function rootsToTakeOver(leaf: LeafState, injected: readonly string[], clients: LeafClients): readonly Certificate[] {
  if (injected.length > 0) return injected.flatMap(readableIn);
  return clients.wasIssued ? [] : rootsShownBy(leaf);
}
