// A leaf that the deployment issues: its place in the state, and what it adds to its Secret.
import { type Facts, leafContent, leafFacts } from "../kube/contents";
import { SECRET } from "../kube/parts/ca";
import type { CertificateSpec } from "../options/certificate";
import { handsOver } from "../plan/issuance";
import { planLeaf } from "../plan/leaf";
import { digestOfPlan, isSettled } from "../plan/settled";
import type { CaState, LeafState } from "../plan/state";
import { type ComponentBuilder, type IssuedContents } from "./component-builder";
import { restartsAfterUnsealing } from "./duties";
import type { Authority } from "./self-signed-ca";

export interface IssuedLeaf extends IssuedContents {
  readonly facts: Facts;
  readonly agentRestarts: boolean;
}

/** Undefined where the cluster or someone else issues it. */
export function issueLeaf(
  builder: ComponentBuilder,
  certificate: CertificateSpec,
  ca: Authority | undefined,
  stateId: unknown,
): IssuedLeaf | undefined {
  const { appState, now } = builder.synthesis;
  const entryRef = builder.entryRef("certificate", certificate, certificate.secretName, stateId);
  if (!ca) {
    appState.noteExternal(entryRef);
    return undefined;
  }
  const encryptor = builder.encryptor(certificate, ca.spec, ca.encryptor);
  const { signer } = ca;
  if (!signer) return undefined;
  // The CA that a webhook makes for itself has the webhook's id.
  const ownCa = "configurationName" in certificate ? appState.unused<CaState>({ ...entryRef, kind: "ca" }) : undefined;
  const caSecret = `${ca.spec.namespace}/${ca.spec.secretName}`;
  const { state, facts, agentRestarts } = appState.plan(entryRef, {
    plan: (previous: LeafState | undefined, digest) =>
      previous && isSettled(certificate, previous, signer, { digest, now })
        ? { state: previous, reasons: [] }
        : planLeaf(certificate, previous, signer, now, { ownCa, isCaBack: appState.returningCas.has(caSecret) }),
    digest: (planned) => digestOfPlan(certificate, planned, signer),
    facts: (planned) => leafFacts(certificate, planned),
    handsOver: handsOver(certificate),
    caSecret,
    isFilledLater: restartsAfterUnsealing(builder, certificate, ca.spec),
  });
  return { entryRef, contents: { [SECRET]: leafContent(certificate, state) }, encryptor, facts, agentRestarts };
}
