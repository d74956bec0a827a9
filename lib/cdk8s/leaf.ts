// What ServingCert and WebhookTLS share.
import { type ApiObject, JsonPatch } from "cdk8s";
import type { Facts } from "../kube/contents";
import { SECRET } from "../kube/parts/ca";
import { CERTIFICATE_REQUEST, secretTemplate } from "../kube/parts/cert-manager";
import { certificateParts } from "../kube/parts/certificate";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import { certificateWarnings } from "../options/warnings";
import type { Component, Labels } from "./app-rewriter";
import type { ComponentBuilder } from "./component-builder";
import { dutiesOf } from "./duties";
import { bundleAfterSwitch } from "./issuance-switch";
import { issueLeaf } from "./leaf-issuance";
import type { Authority } from "./self-signed-ca";

export function leafContext(builder: ComponentBuilder, ca: Authority | undefined): CertificateContext {
  return {
    ...builder.context([...(ca ? [ca.defaults] : []), builder.level("certloom:certificate")]),
    authority: ca?.spec,
  };
}

export interface DeclaredLeaf {
  readonly facts: Partial<Facts>;
  /** In PEM: what the objects that call its Service are to declare, if anything. */
  readonly caBundle?: string;
}

/** Issues the leaf where the deployment does that, and declares its objects. */
export function declareLeaf(
  builder: ComponentBuilder,
  certificate: CertificateSpec,
  ca: Authority | undefined,
  stateId: unknown,
  webhook?: Component["webhook"],
): DeclaredLeaf {
  builder.warn(certificateWarnings(certificate));
  const issued = issueLeaf(builder, certificate, ca, stateId);
  const declaredBundle = ca && !issued ? bundleAfterSwitch(builder, certificate, ca, stateId) : undefined;
  const authority = ca?.spec;
  const membership = ca?.statements?.add(builder, certificate);
  const leaf = { certificate, authority, registrant: membership?.registrant };
  const objects = builder.declare(certificateParts(certificate, authority), leaf, issued);

  const facts: Partial<Facts> = issued?.facts ?? { caBundle: certificate.external?.caBundle };

  const inherit = labelInheritance(objects, certificate);
  const component = { construct: builder.construct, spec: certificate, webhook, checksum: facts.checksum };
  const caBundle = facts.caBundle ?? declaredBundle;
  builder.synthesis.rewriter.add({
    ...component,
    label: builder.label,
    checksum: issued?.agentRestarts ? undefined : facts.checksum,
    secret: certificate.external?.secretName ? undefined : { certificate, inherit },
    caBundle,
    useConsumers: (found) => {
      const duties = dutiesOf({ ...component, authority, declaredBundle }, found);
      membership?.setDuties(duties);
    },
  });
  return { facts, caBundle };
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
