// A `publishTo` entry that holds an Output is named by its position in the list. When an object passes from one
// resource to another, Pulumi deletes it along with the first. So the state remembers which part writes which object.
import { CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import { contentField, type Fields } from "./planning";

/** By part id: an object as `describeRef` gives it, or an earlier part id. */
type ById = Readonly<Record<string, string>>;

export const BUNDLE_FIELDS = ["bundleObjects", "formerIds"];

/** Whether a part exists for an entry of `publishTo`. */
export function isPublishing({ id }: { readonly id: string }): boolean {
  return id.startsWith("bundle-");
}

/** `formerIds` become aliases. They stay until the list changes again, as the update may fail before it uses them. */
export function planBundleIds(bundleObjects: string, olds: Fields): Fields {
  if (bundleObjects === olds.bundleObjects) return { bundleObjects, formerIds: olds.formerIds ?? "{}" };
  const objects = JSON.parse(bundleObjects) as ById;
  if (!olds.bundleObjects) requireEveryPosition(objects, olds);
  const earlier = JSON.parse(olds.bundleObjects || "{}") as ById;
  const earlierIds = new Map(Object.entries(earlier).map(([id, object]) => [object, id]));

  const formerIds: Record<string, string> = {};
  for (const [id, object] of Object.entries(objects)) {
    const formerId = earlierIds.get(object);
    if (formerId === undefined || formerId === id) continue;
    // An alias cannot take or give up a name that is still in use.
    if (id in earlier || formerId in objects) throw wouldBeDeleted(object);
    formerIds[id] = formerId;
  }
  return { bundleObjects, formerIds: canonicalJson(formerIds) };
}

function wouldBeDeleted(object: string): CertloomError {
  const message =
    `this change to publishTo would delete ${object}, since an entry that holds an Output is known by its position. ` +
    "Keep such entries where they were, or write them as plain strings.";
  return new CertloomError("CONFLICTING_OPTIONS", message);
}

/** 0.1.0 stored the ids but not their objects, so there is no telling which entry has gone. */
function requireEveryPosition(objects: ById, olds: Fields): void {
  const positions = Object.keys(olds).filter((name) => /^content:bundle-\d+$/.test(name));
  const kept = Object.keys(objects).map(contentField);
  if (positions.every((name) => kept.includes(name))) return;
  const message =
    "publishTo has changed in the same update as certloom, which could delete a bundle that is still wanted. " +
    "Deploy once with the earlier list.";
  throw new CertloomError("CONFLICTING_OPTIONS", message);
}
