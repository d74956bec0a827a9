// Fits a component into resources of the same program that it does not declare.
import * as pulumi from "@pulumi/pulumi";
import {
  bundleFieldsFor,
  changeAt,
  deadlockWarnings,
  injectOptionFor,
  requireEmptyPlaceholder,
} from "../kube/injection";
import { type KubeObject, MANAGED_BY, refTo } from "../kube/objects";
import { serviceOf, withTrust } from "../kube/parts/webhook";
import type { CertificateSpec } from "../options/certificate";
import { objectName } from "../options/naming";
import type { WebhookSpec } from "../options/webhook";
import type { ComponentBuilder } from "./component-builder";
import { isInput, knownValue, type MaybeOutput, outputOf } from "./inputs";
import type { LeafShape } from "./leaf";

function lift(value: unknown, use: (plain: unknown) => unknown): unknown {
  return isInput(value) ? outputOf<unknown>(value).apply(use) : use(value);
}

/** The resource as a plain object, if it is of a wanted kind and is not one of ours. */
async function foreignObject(
  { type, props }: pulumi.ResourceTransformArgs,
  isWanted: (kind: string) => unknown,
): Promise<KubeObject | undefined> {
  const [provider, , kind = ""] = type.split(":");
  if (provider !== "kubernetes" || !isWanted(kind)) return undefined;
  const object = { ...(await knownValue(props)), kind } as KubeObject;
  const isOurs = Object.entries(MANAGED_BY).every(([key, value]) => object.metadata?.labels?.[key] === value);
  return isOurs ? undefined : object;
}

/** A transform cannot drop a resource, so an empty Secret of our Secret's name is renamed. */
export function placeholderTransform(
  builder: ComponentBuilder,
  { shape, naming }: { shape: LeafShape; naming: MaybeOutput<CertificateSpec> },
): pulumi.ResourceTransform {
  return async (args) => {
    if (shape.external?.secretName) return undefined;
    const secret = await foreignObject(args, (kind) => kind === "Secret");
    const spec = secret && (await knownValue(naming));
    if (!secret || !spec) return undefined;
    const { name, namespace = "default" } = secret.metadata ?? {};
    if (name !== spec.secretName || namespace !== spec.namespace) return undefined;
    builder.withLabel(() => requireEmptyPlaceholder(secret, refTo("Secret", namespace, name)));
    return {
      props: changeAt(args.props, ["metadata", "name"], () => objectName(`${name}-placeholder`), lift),
      opts: args.opts,
    };
  };
}

/** `caBundle` is in base64, and must not wait for any object in the cluster: the manifest may declare our namespace. */
export function injectionTransform(
  builder: ComponentBuilder,
  naming: MaybeOutput<WebhookSpec>,
  caBundle: pulumi.Output<string | undefined> | undefined,
  onFound: (object: KubeObject) => void,
): pulumi.ResourceTransform {
  return async (args) => {
    const object = await foreignObject(args, injectOptionFor);
    const spec = object && (await knownValue(naming));
    const fields = object && spec ? bundleFieldsFor(object, serviceOf(spec)) : [];
    if (!object || !spec || fields.length === 0) return undefined;
    for (const warning of deadlockWarnings(fields, spec.guardedNamespaces)) {
      void pulumi.log.warn(warning, builder.component);
    }
    onFound(object);
    return { props: withTrust(args.props, fields, spec, caBundle, lift), opts: args.opts };
  };
}
