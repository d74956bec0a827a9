// Rewrites a stream of objects for cluster issuance. The result follows from the input alone, and holds no key of ours.
import { type Fields, fieldsOf } from "../formats/json";
import { resolveManifest } from "../options/manifest";
import { invalid } from "../options/schema";
import { clusterObjects } from "./cluster-objects";
import { editText, toYaml } from "./edit-text";
import { nameOf } from "./manifest";
import { planReplacement } from "./replace";
import { editsIn, type Replacement } from "./replacement";
import { objectsOf, type SourceDocument } from "./source";

export function render(documents: readonly SourceDocument[], options: object): { text: string; report: string[] } {
  const { issuance = "cluster", ca } = fieldsOf(options);
  if (issuance !== "cluster") throw invalid("issuance", issuance, "The command keeps no state, so the cluster issues.");
  if (ca !== undefined) throw invalid("ca", ca, "To sign with a CA that exists, set caOptions.from.secretName.");
  const spec = resolveManifest({ ...options, issuance });
  const replacement = planReplacement(objectsOf(documents), { ...spec, issuance });
  const ours = clusterObjects(replacement, spec);

  const pieces = documents.map((document) => rewrite(document, replacement));
  const namespaces = new Set(ours.objects.map(({ metadata }) => metadata.namespace));
  pieces.splice(placeFor(documents, namespaces), 0, ...ours.objects.map(toYaml));
  const text = pieces.filter((piece) => piece.trim() !== "").map(asDocument);
  return { text: text.join(""), report: [...replacement.report, ...ours.warnings] };
}

/** After the namespaces that our objects need, and if possible before a webhook can refuse them. */
function placeFor(documents: readonly SourceDocument[], namespaces: ReadonlySet<unknown>): number {
  const holds = (test: (object: Fields) => boolean) => (document: SourceDocument) => objectsOf([document]).some(test);
  const earliest =
    documents.findLastIndex(holds((each) => each.kind === "Namespace" && namespaces.has(nameOf(each)))) + 1;
  const firstWebhook = documents.findIndex(holds(({ kind }) => String(kind).endsWith("WebhookConfiguration")));
  return firstWebhook < 0 ? documents.length : Math.max(earliest, firstWebhook);
}

function rewrite(document: SourceDocument, replacement: Replacement): string {
  const edits = editsIn(document.objects, replacement);
  return edits ? editText(document, edits) : leadingComments(document.text);
}

/** They may be about the file, as a licence is. Helm's line is about the object. */
function leadingComments(text: string): string {
  const [head = ""] = /^(?:(?:---)?[ \t]*(?:#.*)?\n)*/.exec(text) ?? [];
  return (head.match(/#.*\n/g) ?? []).filter((line) => !line.startsWith("# Source: ")).join("");
}

/** With a separator before its contents, so that it can follow any other. */
function asDocument(text: string, index: number): string {
  const ended = text.endsWith("\n") ? text : `${text}\n`;
  if (index === 0 || /^---\s/.test(ended)) return ended;
  // A directive may only follow the end of a document.
  return /^(?:[ \t]*(?:#.*)?\n)*%/.test(ended) ? `...\n${ended}` : `---\n${ended}`;
}
