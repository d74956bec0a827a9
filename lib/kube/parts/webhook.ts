// The webhook configurations of a WebhookTLS, and how each object that points at its Service comes to trust it.
import type { WebhookSpec } from "../../options/webhook";
import { type BundleField, changeAt, withBundle } from "../injection";
import { type KindName, metadataFor, type ObjectRef, refTo } from "../objects";
import { certManagerInjection } from "./cert-manager";
import { type Part, part } from "./part";

export interface WebhookShape {
  readonly validating?: readonly unknown[];
  readonly mutating?: readonly unknown[];
}

const KINDS = { validating: "ValidatingWebhookConfiguration", mutating: "MutatingWebhookConfiguration" } as const;

function declared(shape: WebhookShape): [keyof WebhookShape, KindName][] {
  return (["validating", "mutating"] as const).filter((id) => shape[id]?.length).map((id) => [id, KINDS[id]]);
}

/** Without their bundle. */
export function webhookParts(shape: WebhookShape): Part<WebhookSpec>[] {
  return declared(shape).map(([id, kind]) =>
    part(id, kind, (spec) => ({
      metadata: metadataFor(spec, undefined, spec.configurationName),
      webhooks: spec[id].map(({ path = "/", ...entry }) => ({
        sideEffects: "None",
        admissionReviewVersions: ["v1"],
        ...entry,
        clientConfig: { service: { namespace: spec.namespace, name: spec.service, port: spec.port, path } },
      })),
    })),
  );
}

export function ownConfigurations(spec: WebhookSpec): ObjectRef[] {
  return declared(spec).map(([, kind]) => refTo(kind, undefined, spec.configurationName));
}

/**
 * The object with `caBundle` (base64) in these fields. Without one, placeholders are removed, since an apply would put
 * them back over what the agent or cert-manager writes.
 */
export function withTrust<T>(
  object: T,
  fields: readonly BundleField[],
  spec: WebhookSpec,
  caBundle: unknown,
  lift?: Parameters<typeof changeAt>[3],
): T {
  const injected = fields.reduce(
    (each, { path }) => changeAt(each, path, (holder) => withBundle(holder, caBundle), lift),
    object,
  );
  if (fields.length === 0 || !spec.external?.certManager) return injected;
  const annotate = (annotations: unknown): object => ({ ...(annotations as object), ...certManagerInjection(spec) });
  return changeAt(injected, ["metadata", "annotations"], annotate, lift);
}
