// The objects that `publishTo` asks for, and the rights under which the agent writes them.
import { CertloomError } from "../../errors";
import type { CaSpec } from "../../options/ca";
import { objectName } from "../../options/naming";
import type { PublishSpec } from "../../options/publish";
import { qualifiedName } from "../names";
import { type Kind, kindOf, metadataFor } from "../objects";
import type { Part } from "./part";
import { grantParts } from "./rights";
import { allow, MAKE } from "./rules";
import { pruningGuard, retentionLabel } from "./secrets";

/** In Pulumi any of these may be an Output. */
export type TargetShape = { readonly [Name in "kind" | "apiVersion" | "namespace" | "name"]?: unknown };

export interface PublisherShape {
  readonly publishTo?: readonly TargetShape[];
}

function kindOfTarget({ kind, apiVersion }: TargetShape): Kind {
  const usual = kindOf(kind === "Secret" || kind === "ClusterTrustBundle" ? kind : "ConfigMap");
  return typeof apiVersion === "string" ? { ...usual, apiVersion } : usual;
}

/** Ids follow the target where that is a plain value, so that reordering the list changes nothing. */
export function bundleIds({ publishTo = [] }: PublisherShape): string[] {
  return publishTo.map((target, index) => {
    const { kind } = kindOfTarget(target);
    const { name = "" } = target;
    const namespace = kind === "ClusterTrustBundle" ? "cluster" : target.namespace;
    const prefix = kind === "ConfigMap" ? "bundle" : `bundle-${kind}`;
    const isPlain = typeof namespace === "string" && typeof name === "string";
    return isPlain ? `${prefix}-${namespace}${name && `.${name}`}` : `${prefix}-${index}`;
  });
}

export function targetAt({ publishTo }: CaSpec, index: number, declared?: Kind): PublishSpec {
  const target = publishTo[index];
  if (!target) throw new CertloomError("INVALID_OPTION", `publishTo[${index}] is missing. Set it.`);
  const { kind, apiVersion } = kindOfTarget(target);
  if (!declared || (declared.kind === kind && declared.apiVersion === apiVersion)) return target;
  const message = `the kind or apiVersion of publishTo[${index}] comes from an Output, but it decides which resources exist. Pass a plain value.`;
  throw new CertloomError("INVALID_OPTION", message);
}

export function bundlePart(id: string, index: number, shape: TargetShape): Part<CaSpec> {
  const kind = kindOfTarget(shape);
  const build: Part<CaSpec>["build"] = (spec) => {
    const { namespace, name } = targetAt(spec, index, kind);
    const metadata = metadataFor(spec, namespace, name, {
      labels: retentionLabel(spec),
      annotations: pruningGuard(spec),
    });
    return { ...kind, metadata, ...(kind.kind === "Secret" && { type: "Opaque" }) };
  };
  return { id, ...kind, build };
}

const roleKindFor = ({ kind }: TargetShape): "Role" | "ClusterRole" =>
  kind === "ClusterTrustBundle" ? "ClusterRole" : "Role";

/** The Role under which the agent writes a bundle, and which owns it. */
export function publisherRole(spec: CaSpec, target: PublishSpec): Kind & { name: string } {
  const purpose = target.kind === "Secret" ? "secret-publish" : "publish";
  return { ...kindOf(roleKindFor(target)), name: objectName(`${qualifiedName(spec, purpose)}-${target.name}`) };
}

export function publisherParts(id: string, index: number, shape: TargetShape): Part<CaSpec>[] {
  const kind = kindOfTarget(shape);
  return grantParts(
    id,
    (spec) => {
      const target = targetAt(spec, index, kind);
      const role = publisherRole(spec, target);
      const rules = [...allow(MAKE, kind, [target.name]), ...allow(["get"], role, [role.name])];
      return { from: spec, to: spec, namespace: target.namespace, name: role.name, rules };
    },
    roleKindFor(shape),
  );
}
