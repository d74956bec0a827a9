// What ServingCert and WebhookTLS share.
import { type ApiObject, JsonPatch } from "cdk8s";
import type { Facts } from "../kube/contents";
import { asInjectOptions, injectOptionFor, targetsOf } from "../kube/injection";
import type { ObjectRef } from "../kube/objects";
import { SECRET } from "../kube/parts/ca";
import { CERTIFICATE_REQUEST, secretTemplate } from "../kube/parts/cert-manager";
import { certificateParts, consumerParts } from "../kube/parts/certificate";
import { ownConfigurations } from "../kube/parts/webhook";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import { conflict } from "../options/schema";
import type { WebhookSpec } from "../options/webhook";
import type { Labels } from "./app-rewriter";
import type { ComponentBuilder } from "./component-builder";
import { issueLeaf } from "./leaf-issuance";
import type { Authority } from "./self-signed-ca";

export function leafContext(builder: ComponentBuilder, ca: Authority | undefined): CertificateContext {
  return {
    ...builder.context([...(ca ? [ca.defaults] : []), builder.level("certloom:certificate")]),
    authority: ca?.spec,
  };
}

/** Issues the leaf where the deployment does that, and declares its objects. Returns what is known of it. */
export function declareLeaf(
  builder: ComponentBuilder,
  certificate: CertificateSpec,
  ca: Authority | undefined,
  stateId: unknown,
  webhook?: WebhookSpec,
): Partial<Facts> {
  const issued = issueLeaf(builder, certificate, ca, stateId);
  const objects = builder.declare(
    certificateParts(certificate, ca?.spec),
    { certificate, authority: ca?.spec },
    issued,
  );

  const caBundle = issued?.facts.caBundle ?? certificate.external?.caBundle;
  const inherit = labelInheritance(objects, certificate);
  builder.synthesis.rewriter.add({
    construct: builder.construct,
    label: builder.label,
    spec: certificate,
    secret: certificate.external?.secretName ? undefined : { name: certificate.secretName, inherit },
    webhook,
    issued: caBundle === undefined ? undefined : { caBundle, checksum: issued?.facts.checksum },
    declareConsumers: (found) => declareConsumers(builder, certificate, webhook, ca, found, issued?.facts.checksum),
  });
  return issued?.facts ?? { caBundle };
}

/** Passes a placeholder's labels on to whatever makes the real Secret. Our own labels win. */
function labelInheritance(objects: ReadonlyMap<string, ApiObject>, spec: CertificateSpec): (labels: Labels) => void {
  const [secret, request] = [objects.get(SECRET), objects.get(CERTIFICATE_REQUEST)];
  return (labels) => {
    for (const [key, value] of Object.entries(labels)) {
      if (secret?.metadata.getLabel(key) === undefined) secret?.metadata.addLabel(key, value);
    }
    request?.addJsonPatch(JsonPatch.add("/spec/secretTemplate", secretTemplate(spec, labels)));
  };
}

/** Hands the agent what a synth cannot write itself. */
function declareConsumers(
  builder: ComponentBuilder,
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
  const consumers = { certificate, authority: ca.spec, inject: asInjectOptions(targets), checksum };
  builder.declare(consumerParts("injection", targets.length > 0), consumers);
}
