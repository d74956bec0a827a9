// Certificates and keys in the fields that nothing else reads: a Route, a variable, an object with a misspelt kind.
import { isRecord } from "../../formats/json";
import { bundleFields, INJECTABLE } from "../../kube/injection";
import { MIN_ENCODED_LENGTH } from "./embedded";
import { embeddedHoldings, type Holding } from "./holdings";
import { type Item, leftOut, warning } from "./item";
import { isKubeconfig, kubeconfigItems } from "./kubeconfig";
import { judgeHoldings } from "./loose-files";
import { type Context, type Manifest, valueOf } from "./manifests";
import { dataFieldsOf } from "./secrets";

/** An earlier copy of the object, and the examples in a schema. */
const NOT_IN_SERVICE = new Set([
  "kubectl.kubernetes.io/last-applied-configuration",
  "managedFields",
  "openAPIV3Schema",
]);
const KNOWN_KINDS = ["Secret", "ConfigMap", ...Object.values(INJECTABLE)];
const BUILT_IN_GROUP = /^((admissionregistration|apiextensions|apiregistration)\.k8s\.io)?$/;
const JUDGED_FIELD = /^(data|stringData|binaryData)\.|\.caBundle/;
const MAX_PATH_LENGTH = 200;

export function otherFieldItems(manifest: Manifest, { now, passwords, scanner }: Context): Item[] {
  const { place, object } = manifest;
  if (isKubeconfig(object)) return kubeconfigItems(object, place);
  const holdings: Holding[] = [];
  for (const [path, text] of otherTexts(manifest)) {
    const finds = scanner.scan(Buffer.from(text));
    for (const holding of embeddedHoldings(finds, { ...place, part: path }, passwords)) holdings.push(holding);
  }
  if (holdings.length === 0) return [];
  const items = judgeHoldings(holdings, now, []);
  const cause = whyMisplaced(manifest, holdings);
  if (!cause) return items;
  const reason = warning("UNCHECKED", `${cause}, so what it holds is not checked as a cluster would use it.`);
  return [...items, { place, findings: [leftOut("value", reason)] }];
}

/** Where the certificates that were found seem meant for a Secret, a ConfigMap or a caller. */
function whyMisplaced(manifest: Manifest, holdings: readonly Holding[]): string | undefined {
  const { kind } = manifest.place;
  if (!kind) return "It has no kind";
  const meant = KNOWN_KINDS.find((each) => each.toLowerCase() === kind.trim().toLowerCase());
  if (meant && meant !== kind) return `Its kind must be written "${meant}"`;
  const paths = holdings.map(({ place }) => place.part ?? "").filter((path) => !path.startsWith("metadata."));
  if (meant) {
    const isStray = paths.length > 0 && dataFieldsOf(manifest).length > 0;
    return isStray ? `A ${kind} has no field ${paths[0]}` : undefined;
  }
  const group = valueOf(manifest.object.apiVersion)?.replace(/\/?[^/]*$/, "") ?? "";
  const isMistyped = BUILT_IN_GROUP.test(group) && paths.some((path) => JUDGED_FIELD.test(path));
  return isMistyped ? `There is no kind "${kind}" with such fields` : undefined;
}

/** Without recursion, since JSON may nest without limit, and an alias can make an object hold itself. */
function* otherTexts(manifest: Manifest): Generator<[path: string, text: string]> {
  const { object } = manifest;
  const bundles = new Set(bundleFields(object).map(({ path }) => [...path, "caBundle"].join(".")));
  const dataFields = dataFieldsOf(manifest);
  const seen = new Set<unknown>([object]);
  const pending: [prefix: string, container: object][] = [["", object]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [prefix, container] = next;
    for (const [name, value] of Object.entries(container)) {
      const path = (prefix + name).slice(-MAX_PATH_LENGTH);
      if (NOT_IN_SERVICE.has(name)) continue;
      const text = valueOf(value);
      if (text !== undefined) {
        const isRead = bundles.has(path) || dataFields.includes(prefix.slice(0, -1));
        if (!isRead && text.length >= MIN_ENCODED_LENGTH) yield [path, text];
      } else if ((isRecord(value) || Array.isArray(value)) && !seen.has(value)) {
        seen.add(value);
        pending.push([`${path}.`, value]);
      }
    }
  }
}
