// Plain objects as Pulumi resources.
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { type Content, withContent } from "../kube/contents";
import { groupOf, type Kind, type KubeObject, MANAGED_BY, mergeAnnotations } from "../kube/objects";
import { asEarlierWriter, importing } from "./adoption";
import { all, knownValue, outputOf, propertyOf } from "./inputs";

type Props = Record<string, unknown>;
type Annotations = Readonly<Record<string, string>>;

export interface ResourceClass {
  new (name: string, props: Props, options: pulumi.CustomResourceOptions): pulumi.CustomResource;
  get(name: string, id: pulumi.Input<string>, options: pulumi.CustomResourceOptions): pulumi.CustomResource;
}

/** An object, and a stand-in for it with the same name and immutable fields, which a preview knows more often. */
export interface ObjectOutputs {
  readonly object: pulumi.Output<KubeObject>;
  readonly identity: pulumi.Output<KubeObject>;
}

export interface InPlaceOptions {
  /** From the state. Without it, the object holds its own data. */
  readonly content?: pulumi.Output<Content>;
  readonly adopts: boolean;
  /** Whether the user has set `labels` or `annotations`. */
  readonly hasOwnMetadata: boolean;
}

/** Takes fields over from the agent, or from whoever else has written them. */
export const FORCE = { "pulumi.com/patchForce": "true" };
export const SKIP_AWAIT = { "pulumi.com/skipAwait": "true" };

const LARGE_VALUE = 50_000;
const ONE_MANAGER = { "pulumi.com/patchFieldManager": "pulumi-kubernetes-certloom" };

/** An adopted object has these already, from another field manager, and a difference would replace it. */
const LEFT_TO_PATCH = ["type", "data", "binaryData", "metadata.labels", "metadata.annotations"];

/** The SDK's class for a built-in kind, or for its patch. */
export function classOf(kind: Kind, suffix: "" | "Patch" = ""): ResourceClass {
  const group = groupOf(kind).replace(/\..*/, "") || "core";
  return propertyOf(propertyOf<{ v1: object }>(k8s, group).v1, kind.kind + suffix);
}

function isBuiltIn(kind: Kind): boolean {
  // Which versions of it the SDK has classes for differs between releases.
  if (kind.kind === "ClusterTrustBundle") return false;
  return !groupOf(kind).includes(".") || groupOf(kind).endsWith(".k8s.io");
}

/** A secret option makes the whole object secret, but the provider refuses a secret that has no value. */
function fieldsOf<T extends object>(whole: pulumi.Output<T>, names: readonly (keyof T & string)[]): Props {
  const opened = pulumi.unsecret(whole);
  const field = (name: keyof T): pulumi.Output<unknown> =>
    opened.apply(async (plain) => {
      const value: unknown = plain[name];
      return value !== undefined && (await pulumi.isSecret(whole)) ? pulumi.secret(value) : value;
    });
  return Object.fromEntries(names.map((name) => [name, field(name)]));
}

function metadataFields(object: ObjectOutputs["object"], names: readonly (keyof KubeObject["metadata"])[]): Props {
  return fieldsOf(
    object.apply(({ metadata }) => metadata),
    names,
  );
}

function placeOf(identity: ObjectOutputs["identity"]): Props {
  return metadataFields(identity, ["name", "namespace"]);
}

/** The provider refuses a patch whose name is not known, even in a preview. */
export async function nameForPatch(name: unknown): Promise<unknown> {
  const isUnknown = pulumi.runtime.isDryRun() && (await knownValue(name)) === undefined;
  return isUnknown ? "name-not-known-yet" : name;
}

function metadataOf({ object, identity }: ObjectOutputs): Props {
  return { ...placeOf(identity), ...metadataFields(object, ["labels", "annotations", "ownerReferences"]) };
}

export function declareObject(
  name: string,
  kind: Kind,
  built: ObjectOutputs,
  options: pulumi.CustomResourceOptions,
  overrides: Props = {},
): pulumi.CustomResource {
  const { object, identity } = built;
  const metadata = metadataOf(built);
  if (!isBuiltIn(kind)) {
    const { apiVersion, kind: kindName } = kind;
    return new k8s.apiextensions.CustomResource(
      name,
      { apiVersion, kind: kindName, metadata, ...fieldsOf(object, ["spec"]), ...overrides },
      options,
    );
  }
  const props = { metadata, ...fieldsOf(identity, ["roleRef"]), ...fieldsOf(object, ["spec", "rules", "subjects"]) };
  return new (classOf(kind))(name, { ...props, ...overrides }, options);
}

/** For an object that the provider updates in place, and which can therefore hold its content itself. */
export function declareWhole(
  name: string,
  kind: Kind,
  { identity, object }: ObjectOutputs,
  options: pulumi.CustomResourceOptions,
  { content, adopts }: InPlaceOptions,
): pulumi.CustomResource {
  if (!content) return declareObject(name, kind, { identity, object }, options);
  const forced = object.apply((plain) => withContent(plain, { data: {}, annotations: FORCE }));
  const { spec } = fieldsOf(
    outputOf(all({ object, content })).apply((known) => withContent(known.object, known.content)),
    ["spec"],
  );
  return declareObject(
    name,
    kind,
    { identity, object: forced },
    { ...options, ...(adopts && importing(identity)) },
    { spec },
  );
}

/**
 * The provider replaces a named Secret or ConfigMap whose data changes, and with it every workload that mounts it.
 * So one resource creates the object and is never updated, and a patch carries all that it holds.
 */
export function declareInPlace(
  name: string,
  kind: Kind,
  { identity, object }: ObjectOutputs,
  options: pulumi.CustomResourceOptions,
  { content, adopts, hasOwnMetadata }: InPlaceOptions,
): pulumi.CustomResource {
  const type = identity.apply((plain) => plain.type);
  // A cluster's policy may demand the user's labels when the object is created. The patch can remove them later only if
  // it writes as the same field manager.
  const manager = hasOwnMetadata ? ONE_MANAGER : undefined;
  const annotationsWith = (...more: pulumi.Input<Annotations | undefined>[]): pulumi.Output<Annotations> =>
    outputOf(all({ object, more })).apply((known) =>
      mergeAnnotations(known.object.metadata.annotations, manager, ...(known.more as Annotations[]), FORCE),
    );
  const initial = hasOwnMetadata
    ? { ...metadataFields(object, ["labels"]), annotations: annotationsWith() }
    : { labels: MANAGED_BY, annotations: FORCE };
  // An import needs no data, and the engine's event for one would show it unmasked.
  const data = content && (adopts ? {} : demandedData(type, content));
  const base = new (classOf(kind))(
    name,
    { metadata: { ...placeOf(identity), ...initial }, type, data },
    { ...options, ...(adopts && importing(identity)), ignoreChanges: LEFT_TO_PATCH },
  );

  const described = content && pulumi.unsecret(content.apply(({ annotations }) => annotations));
  const metadata = metadataOf({ identity, object });
  metadata.name = nameForPatch(metadata.name);
  metadata.annotations = annotationsWith(described, adopts ? asEarlierWriter(base) : undefined);
  const values = (content ?? object.apply(hiddenIfLarge)) as pulumi.Output<Partial<Content>>;
  const props = { metadata, type, ...fieldsOf(values, ["data", "binaryData"]) };
  // Replacing the patch deletes the old one last, which under one field manager would empty the object.
  const lifecycle = { dependsOn: [base], deletedWith: base, ...(manager && { retainOnDelete: true }) };
  return new (classOf(kind, "Patch"))(name, props, { ...options, ...lifecycle });
}

/**
 * `--diff` compares two lines character by character, which takes minutes for the agent's script after an upgrade.
 * It does not compare secrets.
 */
function hiddenIfLarge({ data = {}, binaryData }: KubeObject): pulumi.Output<Partial<Content>> {
  const isLarge = Object.values(data).some((value) => value.length > LARGE_VALUE);
  const values: Partial<Content> = { data, binaryData };
  return isLarge ? pulumi.secret(values) : pulumi.output(values);
}

/**
 * What the first resource writes could outlive its removal from the patch, so it writes only what the type demands.
 * It always depends on the content, so that an update which lacks that does not create an empty object.
 */
function demandedData(type: pulumi.OutputInstance<unknown>, content: pulumi.Output<Content>): unknown {
  return outputOf(all({ type, content })).apply(({ type: name, content: { data } }) =>
    name === "kubernetes.io/tls" ? { "tls.crt": data["tls.crt"], "tls.key": data["tls.key"] } : {},
  );
}
