// Reads a stream of Kubernetes objects: YAML documents, or JSON values one after another, with or without Lists.
import { CertloomError } from "../errors";
import { type Fields, isRecord, listOf, textOf } from "./json";
import { readYamlDocuments } from "./yaml-documents";

const MAX_LIST_DEPTH = 64;

export interface StreamDocument {
  /** Null for a document with only comments. */
  readonly value: unknown;
  /** As it was written, with its `---` and comments. The texts of all documents, joined, are the stream. */
  readonly text: string;
  readonly format: "json" | "yaml";
}

/** Throws on what it cannot read whole. An error gives a line and never the text, which may hold a key. */
export function readStream(text: string): StreamDocument[] {
  const json = readJsonValues(text);
  const documents = json ?? readYamlDocuments(text);
  return documents.map(({ value, offset }, index) => ({
    value,
    text: text.slice(index === 0 ? 0 : offset, documents[index + 1]?.offset),
    format: json ? "json" : "yaml",
  }));
}

/** Many times faster than YAML, which reads one JSON value too and says better where it is broken. */
function readJsonValues(text: string): { value: unknown; offset: number }[] | undefined {
  const values = [];
  const visible = /\S/g;
  for (let next = visible.exec(text); next; next = visible.exec(text)) {
    if (next[0] !== "{" && next[0] !== "[") return undefined;
    visible.lastIndex = endOfJson(text, next.index);
    try {
      values.push({ value: JSON.parse(text.slice(next.index, visible.lastIndex)) as unknown, offset: next.index });
    } catch {
      return undefined;
    }
  }
  return values;
}

/** The position after the bracket that closes the one at `start`. */
function endOfJson(text: string, start: number): number {
  let depth = 0;
  let isInString = false;
  for (let at = start; at < text.length; at++) {
    const char = text[at];
    if (char === '"') isInString = !isInString;
    else if (isInString && char === "\\") at++;
    else if (!isInString && (char === "{" || char === "[")) depth++;
    else if (!isInString && (char === "}" || char === "]") && --depth === 0) return at + 1;
  }
  return text.length;
}

export interface ListedObject {
  /** With its `kind`, also where only its list gave that. What is not a Kubernetes object may have none. */
  readonly object: Fields;
  /** From the document's value to the object. Empty unless it is in a list. */
  readonly path: readonly (string | number)[];
}

/** The objects in one document's value, with lists taken apart. `others` are values that are not objects. */
export function objectsIn(document: unknown): { objects: ListedObject[]; others: unknown[] } {
  const objects: ListedObject[] = [];
  const others: unknown[] = [];
  // An alias can make a list hold itself.
  const seen = new Set<unknown>();
  const visit = (value: unknown, path: ListedObject["path"], listedKind?: string): void => {
    if (value === null || value === undefined || seen.has(value)) return;
    if (path.length > MAX_LIST_DEPTH) {
      const message = `it has more than ${MAX_LIST_DEPTH} levels of nesting, which is the limit. Check that it is the right file.`;
      throw new CertloomError("LIMIT_EXCEEDED", message);
    }
    seen.add(value);
    if (Array.isArray(value)) {
      value.forEach((item, index) => visit(item, [...path, index], listedKind));
    } else if (!isRecord(value)) {
      others.push(value);
    } else if (isList(value)) {
      // The API server leaves the kind out of the items of a SecretList.
      visit(listOf(value.items), [...path, "items"], textOf(value.kind)?.replace(/List$/, ""));
    } else {
      objects.push({ object: listedKind && !value.kind ? { ...value, kind: listedKind } : value, path });
    }
  };
  visit(document, []);
  return { objects, others };
}

/** A custom resource's kind may end in "List" too. */
function isList({ kind, items, data }: Fields): boolean {
  const hasItems = Array.isArray(items) || items === null;
  return hasItems && (kind === undefined ? data === undefined : (textOf(kind)?.endsWith("List") ?? false));
}
