// Makes edits in the text of a YAML document, so that its comments, order and layout stay.
import { isDeepStrictEqual } from "node:util";
import { type Document, isMap, isNode, isScalar, isSeq, parseDocument, stringify } from "yaml";
import { unlessRefused } from "../errors";
import { readStream, type StreamDocument } from "../formats/object-stream";
import type { Edit } from "./replacement";

/** kubectl reads YAML 1.1, in which more words need quotes. */
const STYLE = { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false } as const;

export function toYaml(value: unknown): string {
  return stringify(value, STYLE);
}

/** `wanted` is the value that the edits give. Where a gentler way does not lead to it, the document is written anew. */
export function editText({ text, format }: StreamDocument, edits: readonly Edit[], wanted: unknown): string {
  if (format === "json") return toYaml(wanted);
  if (edits.length === 0) return text;
  const document = parseDocument(text, { uniqueKeys: false, version: "1.1" });
  for (const attempt of [spliced, reprinted]) {
    const result = document.errors.length === 0 ? attempt(text, document, edits) : undefined;
    const values = result === undefined ? [] : unlessRefused(() => readStream(result).map(({ value }) => value));
    if (result !== undefined && isDeepStrictEqual(values, [wanted])) return result;
  }
  return toYaml(wanted);
}

interface Splice {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Changes only the lines concerned. Undefined unless each edit has lines of its own. */
function spliced(text: string, document: Document, edits: readonly Edit[]): string | undefined {
  const splices = edits.flatMap((edit) => spliceFor(text, document, edit) ?? []).sort((a, b) => a.start - b.start);
  if (splices.length < edits.length) return undefined;
  const pieces = splices.map((splice, index) => text.slice(splices[index - 1]?.end ?? 0, splice.start) + splice.text);
  return pieces.join("") + text.slice(splices.at(-1)?.end);
}

function spliceFor(text: string, document: Document, { path, value }: Edit): Splice | undefined {
  const holder = document.getIn(path.slice(0, -1), true);
  if ((!isMap(holder) && !isSeq(holder)) || holder.flow) return undefined;
  const node: unknown = holder.get(path.at(-1), true);
  if (!isNode(node) || !node.range) return undefined;
  const [start, end] = node.range;
  if (value !== undefined) return { start, end, text: toYaml(value).trim() };

  const key = isMap(holder) ? holder.items.find((pair) => pair.value === node)?.key : undefined;
  const first = isScalar(key) ? (key.range?.[0] ?? start) : start;
  const lineStart = text.lastIndexOf("\n", first - 1) + 1;
  if (!(isMap(holder) ? /^ *$/ : /^ *- +$/).test(text.slice(lineStart, first))) return undefined;
  return { start: lineStart, end: text.indexOf("\n", end - 1) + 1 || text.length, text: "" };
}

/** Keeps comments and order, but not always the layout. */
function reprinted(_text: string, document: Document, edits: readonly Edit[]): string | undefined {
  try {
    // An item's removal moves those after it.
    for (const { path, value } of edits.toReversed()) {
      if (value === undefined) document.deleteIn(path);
      else document.setIn(path, value);
    }
    return document.toString({ lineWidth: 0 });
  } catch {
    // The path leads through an alias, or an anchor has been removed.
    return undefined;
  }
}
