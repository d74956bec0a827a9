// Makes edits in the text of a YAML document, so that its comments, order and layout stay.
import { isDeepStrictEqual } from "node:util";
import { type Document, isMap, isNode, isScalar, isSeq, parseDocument, stringify } from "yaml";
import { unlessRefused } from "../errors";
import { readStream, type StreamDocument } from "../formats/object-stream";
import { shortHash } from "../options/naming";
import { type Edit, withEdits } from "./replacement";

/** kubectl reads YAML 1.1, in which more words need quotes. */
const STYLE = { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false } as const;

export function toYaml(value: unknown): string {
  return stringify(value, STYLE);
}

/** Each way of editing is checked by reading its result. Where none gives the right value, the document is written anew. */
export function editText({ text, format, value }: StreamDocument, edits: readonly Edit[]): string {
  if (format === "yaml" && edits.length === 0) return text;
  const wanted = withEdits(value, edits);
  if (format === "json") return toYaml(wanted);
  const { folded, unfold } = foldSchemas(text);
  const [outline] = folded === text ? [value] : (valuesIn(folded) ?? []);
  const quick = outline ? edited(folded, edits, withEdits(outline, edits), spliced) : undefined;
  return quick === undefined ? (edited(text, edits, wanted, reprinted) ?? toYaml(wanted)) : unfold(quick);
}

function valuesIn(text: string): unknown[] | undefined {
  return unlessRefused(() => readStream(text).map(({ value }) => value));
}

function edited(text: string, edits: readonly Edit[], wanted: unknown, way: typeof spliced): string | undefined {
  const document = parseDocument(text, { uniqueKeys: false, version: "1.1" });
  const result = document.errors.length === 0 ? way(text, document, edits) : undefined;
  return result !== undefined && isDeepStrictEqual(valuesIn(result), [wanted]) ? result : undefined;
}

/** The schemas of CRDs are most of a manifest and are never edited, so a comment stands in for each meanwhile. */
function foldSchemas(text: string): { folded: string; unfold(edited: string): string } {
  const mark = `#${shortHash(text, 32)}-`;
  const bodies: string[] = [];
  const pieces: string[] = [];
  const starts = /^( *)openAPIV3Schema: *\n/gm;
  let end = 0;
  for (let match = starts.exec(text); match; match = starts.exec(text)) {
    const [, indent = ""] = match;
    const outdented = new RegExp(`^ {0,${indent.length}}\\S`, "gm");
    outdented.lastIndex = starts.lastIndex;
    pieces.push(text.slice(end, starts.lastIndex), `${indent} ${mark}${bodies.length}\n`);
    end = outdented.exec(text)?.index ?? text.length;
    bodies.push(text.slice(starts.lastIndex, end));
    starts.lastIndex = end;
  }
  const marks = new RegExp(`^ +${mark}(\\d+)\\n`, "gm");
  return {
    folded: pieces.join("") + text.slice(end),
    unfold: (result) => result.replace(marks, (_, index: string) => bodies[Number(index)] ?? ""),
  };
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
