import type * as pulumi from "@pulumi/pulumi";
import { asInjectOptions, slotsFor, targetsOf } from "../kube/injection";
import { type KubeObject, refOf, toBase64 } from "../kube/objects";
import { ownConfigurations, serviceOf, trusting, webhookParts, type WebhookShape } from "../kube/parts/webhook";
import { MOUNT_PATHS } from "../kube/volumes";
import type { WebhookOptions } from "../plan/options";
import { requireOneSource } from "../plan/spec/certificate";
import { kebabCase } from "../plan/spec/naming";
import { ownCaOptions, resolveWebhook, type WebhookSpec } from "../plan/spec/webhook";
import { authorityOf } from "./authority";
import { declareInjection, type InjectArgs } from "./inject";
import { all, type Inputs, type Later, outputOf, requirePlainShape, when } from "./inputs";
import { type DeclaredLeaf, declareLeaf, type LeafShape } from "./leaf";
import { Issued } from "./outputs";
import type { RemoteCA } from "./remote-ca";
import { declareObject } from "./resources";
import { SelfSignedCA, type SelfSignedCAArgs } from "./self-signed-ca";
import { type AdoptArgs, Site } from "./site";
import { injectionTransform, placeholderTransform } from "./transform";

export interface WebhookTLSArgs extends Inputs<Omit<WebhookOptions, "encryption" | "caOptions">>, AdoptArgs {
  /** The CA that signs it. Default: one of its own. */
  readonly ca?: SelfSignedCA | RemoteCA;
  /** Further options of the CA that is made when `ca` is not set. Default: none. */
  readonly caOptions?: Omit<SelfSignedCAArgs, "issuance" | "rotation" | "monitoring" | "namespace">;
}

type Shape = LeafShape & WebhookShape & { readonly inject?: InjectArgs };
type Webhook = DeclaredLeaf<WebhookSpec, Shape>;

/** TLS for a webhook server: a CA, its certificate, and webhook configurations that hold the bundle. */
export class WebhookTLS extends Issued {
  /** The CA that was passed or made. Undefined with `external`. */
  readonly ca?: SelfSignedCA | RemoteCA;
  /**
   * For the `transforms` of other resources. Each webhook entry, CRD conversion and APIService among them that points
   * at the Service gets the bundle, and an empty Secret of the same name is moved out of the way.
   */
  readonly transform: pulumi.ResourceTransform;

  constructor(name: string, args: WebhookTLSArgs, opts?: pulumi.ComponentResourceOptions) {
    super("WebhookTLS", name, opts);
    const site = new Site(this, name, "WebhookTLS");
    const { ca: givenCa, ...options } = args ?? {};
    const ca = site.run(() => {
      requirePlainShape(options);
      const caOptions = ownCaOptions(args ?? {}, options.name ?? kebabCase(name));
      return caOptions ? new SelfSignedCA(name, { adopt: options.adopt, ...caOptions }, { parent: this }) : givenCa;
    });
    this.ca = ca;
    const webhook: Webhook = site.run(() => {
      requireOneSource(ca, options.external);
      return declareLeaf(site, options, ca && authorityOf(ca), resolveWebhook);
    });
    const caBundle = webhook.outputs.facts?.caBundle?.apply(toBase64);
    declareConfigurations(site, webhook, caBundle);
    declareListedTargets(site, webhook, caBundle);

    const followFound = (object: KubeObject): void => {
      const { kind, name: target } = refOf(object);
      webhook.follow?.(`inject-${kind.toLowerCase()}-${target}`, asInjectOptions([{ kind, name: target }]));
    };
    const placeholder = placeholderTransform(site, webhook.layout);
    const injection = injectionTransform(site, webhook.layout, caBundle, followFound);
    this.transform = async (resource) => (await placeholder(resource)) ?? injection(resource);
    this._finish({ ...webhook.outputs, mountPath: MOUNT_PATHS.webhook });
  }
}

/** They come after the Secret, which one of them might otherwise block. */
function declareConfigurations(
  site: Site,
  { shape, layout, ready }: Webhook,
  caBundle: pulumi.Output<string> | undefined,
): void {
  for (const part of webhookParts(shape)) {
    const trusted = (bundle: Later<string | undefined>): pulumi.Output<KubeObject> =>
      outputOf(all({ object: site.build(part, layout), spec: layout, bundle })).apply((known) =>
        trusting(known.object, slotsFor(known.object, serviceOf(known.spec)), known.spec, known.bundle),
      );
    // The name is built apart from the bundle, so a preview that does not know the bundle still shows an update.
    const webhooks = trusted(caBundle).apply((object) => object.webhooks);
    const options = { parent: site.component, dependsOn: ready };
    site.resources.set(
      part.id,
      declareObject(`${site.name}-${part.id}`, part, trusted(undefined), options, { webhooks }),
    );
  }
}

function declareListedTargets(
  site: Site,
  { shape, spec, layout, follow }: Webhook,
  caBundle: pulumi.Output<string> | undefined,
): void {
  if (!follow) {
    const lifecycle = shape.deletionPolicy === "Retain" ? { retainOnDelete: true } : {};
    return declareInjection(site, shape.inject ?? {}, layout, caBundle, lifecycle);
  }
  const injects = webhookParts(shape).length > 0 || Object.values(shape.inject ?? {}).some((names) => names?.length);
  const targets = when(spec, (known) => asInjectOptions([...ownConfigurations(known), ...targetsOf(known.inject)]));
  if (injects || shape.restart) follow("injection", injects ? targets : undefined);
}
