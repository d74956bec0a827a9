import type { Construct } from "constructs";
import { bundleFieldsFor, serverOf } from "../kube/injection";
import { type KubeObject, toBase64 } from "../kube/objects";
import { webhookParts, withTrust } from "../kube/parts/webhook";
import { certificateVolume, MOUNT_PATHS } from "../kube/volumes";
import { requireOneSource } from "../options/certificate";
import { kebabCase } from "../options/naming";
import { ownCaOptions, resolveWebhook, type WebhookOptions } from "../options/webhook";
import { ComponentBuilder, type StateProps } from "./component-builder";
import { declareLeaf, leafContext } from "./leaf";
import { Issued } from "./outputs";
import { authorityOf, SelfSignedCA } from "./self-signed-ca";

export interface WebhookTLSProps extends WebhookOptions, StateProps {
  /** The CA that signs it. Default: one of its own. */
  readonly ca?: SelfSignedCA;
}

/**
 * TLS for a webhook server: a CA, its certificate, and the bundle in every webhook entry, CRD conversion and
 * APIService of the app that points at its Service.
 */
export class WebhookTLS extends Issued {
  /** The CA that was passed or made. Undefined with `external`. */
  readonly ca?: SelfSignedCA;

  constructor(scope: Construct, id: string, props: WebhookTLSProps) {
    super(scope, id);
    const builder = new ComponentBuilder(this, "WebhookTLS");
    this.ca = builder.withLabel(() => {
      const { ca: givenCa, stateId, ...options } = props ?? {};
      const caOptions = ownCaOptions(props ?? {}, options.name ?? kebabCase(id));
      const ca = caOptions ? new SelfSignedCA(this, "ca", { stateId, ...caOptions }) : givenCa;
      requireOneSource(ca, options.external);
      const authority = ca && authorityOf(ca);
      const spec = resolveWebhook(options, leafContext(builder, authority));
      const { facts, caBundle } = declareLeaf(builder, spec, authority, stateId, spec);

      const withBundle = (object: KubeObject): KubeObject =>
        withTrust(object, bundleFieldsFor(object, serverOf(spec)), spec, caBundle && toBase64(caBundle));
      builder.declare(
        webhookParts(spec).map((part) => ({ ...part, build: () => withBundle(part.build(spec)) })),
        spec,
      );
      const { label } = builder;
      this._outputs = {
        label,
        secretName: spec.secretName,
        facts,
        volume: () => certificateVolume(spec),
        mountPath: MOUNT_PATHS.webhook,
      };
      return ca;
    });
  }
}
