// The objects of a SelfSignedCA.
import { CertloomError } from "../../errors";
import type { CaSpec, PublishSpec } from "../../options/ca";
import { objectName } from "../../options/naming";
import type { CaState } from "../../plan/state";
import { signerOf } from "../../plan/trust";
import { bundleContent, caContent, type Content } from "../contents";
import { qualifiedName, recordsName } from "../names";
import { kindOf, metadataFor } from "../objects";
import { agentParts } from "./agent";
import { type AuthorityShape, type Part, part } from "./part";
import { grantParts } from "./rights";
import { allow, MAKE } from "./rules";
import { protectionParts, pruningGuard, retentionLabel, secretBody } from "./secrets";

export interface CaShape extends AuthorityShape {
  readonly publishTo?: readonly { readonly namespace?: unknown; readonly name?: unknown }[];
}

export const SECRET = "secret";

export const caSecret = part<CaSpec>(SECRET, "Secret", (spec) =>
  secretBody(spec, spec.secretName, "ca", spec.rotation ? spec : undefined),
);

/** Ids follow the target where that is a plain value, so that reordering the list changes nothing. */
export function bundleIds({ publishTo = [] }: CaShape): string[] {
  return publishTo.map(({ namespace, name = "" }, index) =>
    typeof namespace === "string" && typeof name === "string"
      ? `bundle-${namespace}${name && `.${name}`}`
      : `bundle-${index}`,
  );
}

function targetAt({ publishTo }: CaSpec, index: number): PublishSpec {
  const target = publishTo[index];
  if (!target) throw new CertloomError("INVALID_OPTION", `publishTo[${index}] is missing. Set it.`);
  return target;
}

export function bundlePart(id: string, index: number): Part<CaSpec> {
  return part(id, "ConfigMap", (spec) => {
    const { namespace, name } = targetAt(spec, index);
    return {
      metadata: metadataFor(spec, namespace, name, { labels: retentionLabel(spec), annotations: pruningGuard(spec) }),
    };
  });
}

/** The Role under which the agent writes a bundle. */
export function publisherName(spec: CaSpec, target: PublishSpec): string {
  return objectName(`${qualifiedName(spec, "publish")}-${target.name}`);
}

export function caParts(shape: CaShape): Part<CaSpec>[] {
  const isDeclared = shape.issuance !== "cluster";
  const publishers = (id: string, index: number): Part<CaSpec>[] =>
    grantParts(id, (spec) => {
      const target = targetAt(spec, index);
      const name = publisherName(spec, target);
      const rules = [...allow(MAKE, kindOf("ConfigMap"), [target.name]), ...allow(["get"], kindOf("Role"), [name])];
      return { from: spec, to: spec, namespace: target.namespace, name, rules };
    });
  return [
    ...protectionParts<CaSpec>(shape, "ca", (spec) => [spec, [spec.secretName, recordsName(spec)]]),
    ...(isDeclared ? [caSecret, ...bundleIds(shape).map(bundlePart)] : bundleIds(shape).flatMap(publishers)),
    ...agentParts<CaSpec>(shape),
  ];
}

/** By part id. `ids` come from {@link bundleIds}. */
export function caContents(spec: CaSpec, state: CaState, ids: readonly string[]): Record<string, Content> {
  const { bundle } = signerOf(state);
  const bundles = ids.map((id, index) => [id, bundleContent(targetAt(spec, index), bundle)]);
  return { [SECRET]: caContent(spec, state), ...Object.fromEntries(bundles) };
}
