// The objects of a SelfSignedCA.
import type { CaSpec } from "../../options/ca";
import type { CaState } from "../../plan/state";
import { signerOf } from "../../plan/trust";
import { bundleContent, caContent, type Content } from "../contents";
import { recordsName } from "../names";
import { agentParts } from "./agent";
import { bundleIds, bundlePart, publisherParts, type PublisherShape, targetAt } from "./bundles";
import { type AuthorityShape, type Part, part } from "./part";
import { protectionParts, secretBody } from "./secrets";

export interface CaShape extends AuthorityShape, PublisherShape {}

export const SECRET = "secret";

export const caSecret = part<CaSpec>(SECRET, "Secret", (spec) =>
  secretBody(spec, spec.secretName, "ca", spec.rotation ? spec : undefined),
);

export function caParts(shape: CaShape): Part<CaSpec>[] {
  const isDeclared = shape.issuance !== "cluster";
  const ids = bundleIds(shape);
  const publishing = (shape.publishTo ?? []).flatMap((target, index) =>
    (isDeclared ? bundlePart : publisherParts)(ids[index] ?? "", index, target),
  );
  return [
    ...protectionParts<CaSpec>(shape, "ca", (spec) => [spec, [spec.secretName, recordsName(spec)]]),
    ...(isDeclared ? [caSecret] : []),
    ...publishing,
    ...agentParts<CaSpec>(shape),
  ];
}

/** By part id. `ids` come from {@link bundleIds}. */
export function caContents(spec: CaSpec, state: CaState, ids: readonly string[]): Record<string, Content> {
  const { bundle } = signerOf(state);
  const bundles = ids.map((id, index) => [id, bundleContent(targetAt(spec, index), bundle)]);
  return { [SECRET]: caContent(spec, state), ...Object.fromEntries(bundles) };
}
