// Plain objects as Pulumi resources.
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import type { Content } from "../kube/contents";
import { groupOf, type Kind, type KubeObject, MANAGED_BY, mergeAnnotations } from "../kube/objects";

type Props = Record<string, unknown>;

export interface ResourceClass {
  new (name: string, props: Props, options: pulumi.CustomResourceOptions): pulumi.CustomResource;
  get(name: string, id: pulumi.Input<string>, options: pulumi.CustomResourceOptions): pulumi.CustomResource;
}

/** Takes fields over from the agent, or from whoever else has written them. */
export const FORCE = { "pulumi.com/patchForce": "true" };
export const SKIP_AWAIT = { "pulumi.com/skipAwait": "true" };

/** The SDK's class for a built-in kind, or for its patch. */
export function classOf(kind: Kind, suffix: "" | "Patch" = ""): ResourceClass {
  const group = groupOf(kind).replace(/\..*/, "") || "core";
  return (k8s as unknown as Record<string, { v1: Record<string, ResourceClass> }>)[group]?.v1[
    kind.kind + suffix
  ] as ResourceClass;
}

function isBuiltIn(kind: Kind): boolean {
  return !groupOf(kind).includes(".") || groupOf(kind).endsWith(".k8s.io");
}

function fieldsOf(object: pulumi.Output<KubeObject>, names: readonly string[]): Props {
  return Object.fromEntries(names.map((name) => [name, object.apply((plain) => plain[name])]));
}

export function declareObject(
  name: string,
  kind: Kind,
  object: pulumi.Output<KubeObject>,
  options: pulumi.CustomResourceOptions,
  overrides: Props = {},
): pulumi.CustomResource {
  if (!isBuiltIn(kind)) {
    const { apiVersion, kind: kindName } = kind;
    return new k8s.apiextensions.CustomResource(
      name,
      { apiVersion, kind: kindName, ...fieldsOf(object, ["metadata", "spec"]) },
      options,
    );
  }
  const props = fieldsOf(object, ["metadata", "spec", "rules", "roleRef", "subjects", "webhooks"]);
  return new (classOf(kind))(name, { ...props, ...overrides }, options);
}

/**
 * The provider replaces a named Secret or ConfigMap whose data changes, and with it every workload that mounts it.
 * So one resource creates the object and is never updated, and a patch carries all that it holds.
 * `identity` gives its name, and is known in previews where `object` may not be.
 */
export function declareInPlace(
  name: string,
  kind: Kind,
  identity: pulumi.Output<KubeObject>,
  object: pulumi.Output<KubeObject>,
  content: pulumi.Output<Content> | undefined,
  options: pulumi.CustomResourceOptions,
): pulumi.CustomResource {
  const place = {
    name: identity.apply(({ metadata }) => metadata.name),
    namespace: identity.apply(({ metadata }) => metadata.namespace),
  };
  const type = identity.apply((plain) => plain.type);
  const values = (content ?? object) as pulumi.Output<Partial<Content>>;
  // What the first resource writes could outlive its removal from the patch, so it writes only what the type demands.
  const demanded = type.apply((value) =>
    value === "kubernetes.io/tls"
      ? values.apply(({ data }) => ({ "tls.crt": data?.["tls.crt"], "tls.key": data?.["tls.key"] }))
      : {},
  );
  const base = new (classOf(kind))(
    name,
    {
      metadata: { ...place, labels: MANAGED_BY, annotations: FORCE },
      type,
      data: kind.kind === "Secret" ? demanded : undefined,
    },
    { ...options, ignoreChanges: ["data", "metadata.labels", "metadata.annotations"] },
  );

  const described = content && pulumi.unsecret(content.apply(({ annotations }) => annotations));
  const metadata = {
    ...place,
    labels: object.apply((plain) => plain.metadata.labels),
    ownerReferences: object.apply((plain) => plain.metadata.ownerReferences),
    annotations: pulumi
      .all([object, described])
      .apply(([plain, more]) => mergeAnnotations(plain.metadata.annotations, more, FORCE)),
  };
  const props = { metadata, type, data: values.data, binaryData: values.binaryData };
  return new (classOf(kind, "Patch"))(name, props, { ...options, dependsOn: [base], deletedWith: base });
}
