// Fits a component into resources of the same program that it does not declare.
import * as pulumi from "@pulumi/pulumi";
import {
  bundleFields,
  bundleFieldsFor,
  changeAt,
  deadlockWarnings,
  injectOptionFor,
  requireEmptyPlaceholder,
  serverOf,
} from "../kube/injection";
import { type Kind, type KubeObject, MANAGED_BY, type ObjectRef, refTo } from "../kube/objects";
import { withTrust } from "../kube/parts/webhook";
import type { CertificateSpec } from "../options/certificate";
import { objectName } from "../options/naming";
import type { WebhookSpec } from "../options/webhook";
import type { ComponentBuilder, Resolved } from "./component-builder";
import { isInput, knownValue, type MaybeOutput, outputOf } from "./inputs";
import type { DeclaredLeaf, LeafShape } from "./leaf";

export function lift(value: unknown, use: (plain: unknown) => unknown): unknown {
  return isInput(value) ? outputOf<unknown>(value).apply(use) : use(value);
}

/** The resource as a plain object, if it is of a wanted kind and is not one of ours. */
export async function foreignObject(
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

export interface InjectionOptions {
  /** Only these objects get the bundle. Default: any that calls the server. */
  readonly callers?: readonly Pick<ObjectRef, "kind" | "name">[];
  readonly onFound?: (object: KubeObject) => void;
}

/** The bundle must not wait for any object in the cluster: the manifest may declare our namespace. */
export function injectionTransform(
  builder: ComponentBuilder,
  leaf: Pick<DeclaredLeaf<WebhookSpec, unknown>, "spec" | "naming" | "injected">,
  { callers, onFound }: InjectionOptions,
): pulumi.ResourceTransform {
  return async (args) => {
    const object = await foreignObject(args, (kind) =>
      callers ? callers.some((each) => each.kind === kind) : injectOptionFor(kind),
    );
    if (
      !object ||
      (callers && !callers.some(({ kind, name }) => kind === object.kind && name === object.metadata?.name))
    ) {
      return undefined;
    }
    const spec = (await knownValue(specFor(object, leaf))) ?? (await knownValue(leaf.naming));
    const fields = spec ? bundleFieldsFor(object, serverOf(spec)) : [];
    if (!spec || fields.length === 0) return undefined;
    for (const warning of deadlockWarnings(fields, spec)) void pulumi.log.warn(warning, builder.component);
    onFound?.(object);
    return { props: withTrust(args.props, fields, spec, leaf.injected, lift), opts: args.opts };
  };
}

/** A URL is matched against all of the certificate's names, which a preview knows less often. */
export function specFor(object: Kind, { spec, naming }: Resolved<WebhookSpec>): MaybeOutput<WebhookSpec> {
  return bundleFields(object).some(({ url }) => url) ? spec : naming;
}
