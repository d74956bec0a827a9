// What ServingCert and WebhookTLS share.
import { type ApiObject, JsonPatch } from "cdk8s";
import { type Facts, leafContent, leafFacts } from "../kube/contents";
import { asInjectOptions, injectOptionFor, targetsOf } from "../kube/injection";
import type { ObjectRef } from "../kube/objects";
import { SECRET } from "../kube/parts/ca";
import { CERTIFICATE_REQUEST, secretTemplate } from "../kube/parts/cert-manager";
import { certificateParts, followerParts } from "../kube/parts/certificate";
import { ownConfigurations } from "../kube/parts/webhook";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import { conflict } from "../options/schema";
import type { WebhookSpec } from "../options/webhook";
import { handsOver } from "../plan/issuance";
import { planLeaf } from "../plan/leaf";
import type { LeafState } from "../plan/state";
import type { Labels } from "./app-rewriter";
import type { Site } from "./component-builder";
import type { Authority } from "./self-signed-ca";

export function leafContext(site: Site, ca: Authority | undefined): CertificateContext {
  return { ...site.context([...(ca ? [ca.defaults] : []), site.level("certloom:certificate")]), authority: ca?.spec };
}

/** Issues the leaf where the deployment does that, and declares its objects. Returns what is known of it. */
export function declareLeaf(
  site: Site,
  certificate: CertificateSpec,
  ca: Authority | undefined,
  stateId: unknown,
  webhook?: WebhookSpec,
): Partial<Facts> {
  const { keeper, now, weaver } = site.synthesis;
  const slot = site.slot("certificate", certificate, certificate.secretName, stateId);
  const signer = ca?.signer;
  const encryptor = ca && site.encryptor(certificate, ca.spec, ca.encryptor);
  if (ca && !signer) keeper.leaveToCluster(slot);
  const issued =
    signer &&
    keeper.plan(slot, {
      plan: (previous?: LeafState) => planLeaf(certificate, previous, signer, now),
      facts: (state) => leafFacts(certificate, state),
      handsOver: handsOver(certificate),
    });
  const issue = issued && { slot, contents: { [SECRET]: leafContent(certificate, issued.state) }, encryptor };
  const objects = site.declare(certificateParts(certificate, ca?.spec), { certificate, authority: ca?.spec }, issue);

  const caBundle = issued?.facts.caBundle ?? certificate.external?.caBundle;
  const inherit = heirAmong(objects, certificate);
  weaver.add({
    construct: site.construct,
    label: site.label,
    spec: certificate,
    secret: certificate.external?.secretName ? undefined : { name: certificate.secretName, inherit },
    webhook,
    issued: caBundle === undefined ? undefined : { caBundle, checksum: issued?.facts.checksum },
    follow: (found) => declareFollowers(site, certificate, webhook, ca, found, issued?.facts.checksum),
  });
  return issued?.facts ?? { caBundle };
}

/** Passes a placeholder's labels on to whatever makes the real Secret. Our own labels win. */
function heirAmong(objects: ReadonlyMap<string, ApiObject>, spec: CertificateSpec): (labels: Labels) => void {
  const [secret, request] = [objects.get(SECRET), objects.get(CERTIFICATE_REQUEST)];
  return (labels) => {
    for (const [key, value] of Object.entries(labels)) {
      if (secret?.metadata.getLabel(key) === undefined) secret?.metadata.addLabel(key, value);
    }
    request?.addJsonPatch(JsonPatch.add("/spec/secretTemplate", secretTemplate(spec, labels)));
  };
}

/** Hands the agent what a synth cannot write itself. */
function declareFollowers(
  site: Site,
  certificate: CertificateSpec,
  webhook: WebhookSpec | undefined,
  ca: Authority | undefined,
  found: readonly ObjectRef[],
  checksum: string | undefined,
): void {
  const inApp = found.filter(({ kind }) => injectOptionFor(kind));
  const isInApp = (target: Pick<ObjectRef, "kind" | "name">): boolean =>
    found.some(({ kind, name }) => kind === target.kind && name === target.name);
  const elsewhere = targetsOf(webhook?.inject ?? {}).filter((target) => !isInApp(target));
  const targets = webhook && ca && !ca.signer ? [...ownConfigurations(webhook), ...inApp, ...elsewhere] : elsewhere;
  if (targets.length === 0 && certificate.restart.every(isInApp)) return;
  if (!ca) {
    const fix = "No agent of ours runs there. Include those objects in this app, or have their owner set the bundle.";
    throw conflict("inject", "external", fix);
  }
  const followers = { certificate, authority: ca.spec, inject: asInjectOptions(targets), checksum };
  site.declare(followerParts("injection", targets.length > 0), followers);
}
