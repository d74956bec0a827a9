import { AsyncResource } from "node:async_hooks";
import type * as pulumi from "@pulumi/pulumi";
import { CertloomError } from "../errors";
import { bundleFieldsFor, serverOf, targetsOf } from "../kube/injection";
import type { KubeObject } from "../kube/objects";
import { ownConfigurations, webhookParts, type WebhookShape, withTrust } from "../kube/parts/webhook";
import { MOUNT_PATHS } from "../kube/volumes";
import { requireOneSource } from "../options/certificate";
import { kebabCase } from "../options/naming";
import { ownCaOptions, resolveWebhook, type WebhookOptions, type WebhookSpec } from "../options/webhook";
import { authorityOf } from "./authority";
import { type AdoptArgs, ComponentBuilder } from "./component-builder";
import { declareInjection, type InjectArgs } from "./inject";
import { all, type Inputs, type MaybeOutput, outputOf, requirePlainShape, when } from "./inputs";
import { type DeclaredLeaf, declareLeaf, type LeafShape } from "./leaf";
import { Issued } from "./outputs";
import type { RemoteCA } from "./remote-ca";
import { declareObject } from "./resources";
import { SelfSignedCA, type SelfSignedCAArgs } from "./self-signed-ca";
import { type Member, prerequisitesOf } from "./statements";
import { injectionTransform, placeholderTransform } from "./transform";
import { wiringCheck } from "./wiring-check";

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
    const builder = new ComponentBuilder(this, name, "WebhookTLS");
    const { ca: givenCa, ...options } = args ?? {};
    const ca = builder.withLabel(() => {
      requirePlainShape(options);
      const caOptions = ownCaOptions(args ?? {}, options.name ?? kebabCase(name));
      return caOptions ? new SelfSignedCA(name, { adopt: options.adopt, ...caOptions }, { parent: this }) : givenCa;
    });
    this.ca = ca;
    const webhook: Webhook = builder.withLabel(() => {
      requireOneSource(ca, options.external);
      // The leaf has no use for these, and a key among them would make all of its objects secret.
      const leafOptions = { ...options, caOptions: undefined };
      const prerequisites = givenCa && prerequisitesOf(options, opts);
      return declareLeaf(builder, leafOptions, ca && authorityOf(ca), resolveWebhook, {
        prerequisites,
        targets: listedTargets,
      });
    });
    const caBundle = webhook.injected;
    declareConfigurations(builder, webhook, caBundle);
    declareListedTargets(builder, webhook, caBundle);

    const placeholder = placeholderTransform(builder, webhook);
    const injection = injectionTransform(builder, webhook, { onFound: agentInjection(builder, webhook) });
    const checkWiring = wiringCheck(builder, webhook.naming, { isCalled: hasCallers(webhook.shape) });
    // The engine calls a transform outside an inline program's async context, in which the SDK finds the stack.
    this.transform = AsyncResource.bind(async (resource) => {
      await checkWiring(resource);
      return (await placeholder(resource)) ?? injection(resource);
    });
    this._finish({ ...webhook.outputs, mountPath: MOUNT_PATHS.webhook });
  }
}

/** Under cluster issuance, has the agent inject into each object that the transform finds. */
function agentInjection(builder: ComponentBuilder, { addTarget }: Webhook): (object: Partial<KubeObject>) => void {
  const declared = new Set<string>();
  return ({ kind = "", metadata }) => {
    if (!addTarget) return;
    const name = metadata?.name;
    if (!name) {
      const message = `the agent finds a ${kind} by its name, but one that got the transform has none. Set its metadata.name.`;
      throw new CertloomError("MISSING_OPTION", `${builder.label}: ${message}`);
    }
    const id = `inject-${kind.toLowerCase()}-${name}`;
    if (!declared.has(id)) addTarget(id, { kind, name });
    declared.add(id);
  };
}

/** They come after the Secret, which one of them might otherwise block. */
function declareConfigurations(
  builder: ComponentBuilder,
  { shape, spec, naming, ready }: Webhook,
  caBundle: pulumi.Output<string | undefined> | undefined,
): void {
  for (const part of webhookParts(shape)) {
    const trusted = (bundle: MaybeOutput<string | undefined>): pulumi.Output<KubeObject> =>
      outputOf(all({ object: builder.build(part, spec), spec, bundle })).apply((known) =>
        withTrust(known.object, bundleFieldsFor(known.object, serverOf(known.spec)), known.spec, known.bundle),
      );
    const built = { identity: builder.build(part, naming), object: trusted(undefined) };
    const webhooks = trusted(caBundle).apply((object) => object.webhooks);
    const options = { parent: builder.component, dependsOn: ready };
    builder.configurations.push(declareObject(`${builder.name}-${part.id}`, part, built, options, { webhooks }));
  }
}

function declareListedTargets(
  builder: ComponentBuilder,
  { shape, spec, naming, addTarget }: Webhook,
  caBundle: pulumi.Output<string | undefined> | undefined,
): void {
  if (addTarget) return;
  const lifecycle = shape.deletionPolicy === "Retain" ? { retainOnDelete: true } : {};
  declareInjection(builder, shape.inject ?? {}, { spec, naming }, caBundle, lifecycle);
}

function hasCallers(shape: Shape): boolean {
  return webhookParts(shape).length > 0 || Object.values(shape.inject ?? {}).some((names) => names?.length);
}

function listedTargets(shape: Shape, spec: MaybeOutput<WebhookSpec>): Member["targets"] {
  return hasCallers(shape)
    ? when(spec, (known) => [...ownConfigurations(known), ...targetsOf(known.inject)])
    : undefined;
}
