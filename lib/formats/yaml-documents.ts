// Reads YAML as kubectl does, within limits of time and memory.
import { Composer, CST, type Document, isMap, isScalar, isSeq, Lexer, Parser, type ScalarTag } from "yaml";
import { CertloomError } from "../errors";
import { fieldsOf } from "./json";

/** The schemas in large CRDs nest about 40 deep. */
const MAX_DEPTH = 200;
const MAX_TOKENS = 4_000_000;
/** The parser needs up to 400 bytes for each token that it holds. The largest CRDs have about 200,000. */
const MAX_HELD_TOKENS = 750_000;
/** The indentation, dash and space that stay of a list's item once it is read. */
const TOKENS_OF_READ_ITEM = 3;
const MAX_ALIASES = 1000;
const ALIAS_FIX = "Write the repeated parts out.";

/** A second one of these means a second object. Other repeated keys are common in charts, and the last one counts. */
const OBJECT_KEYS = new Set(["apiVersion", "kind", "metadata", "items", "data", "stringData", "webhooks", "tls.crt"]);

/** What comes along with text from a web page or an editor, of which the parser reports only the effect. */
const PASTED: [RegExp, string][] = [
  [/^\s*```/, "a Markdown fence"],
  [/^\s*\/[/*]/, 'a comment that does not start with "#"'],
  [/\u00a0/, "a no-break space"],
];

/** kubectl reads these as YAML 1.1 does. */
const OLD_SCALARS: ScalarTag[] = [
  { tag: "tag:yaml.org,2002:int", default: true, test: /^0[0-7]+$/, resolve: (text) => parseInt(text, 8) },
  { tag: "tag:yaml.org,2002:bool", default: true, test: /^(yes|Yes|YES|on|On|ON)$/, resolve: () => true },
  { tag: "tag:yaml.org,2002:bool", default: true, test: /^(no|No|NO|off|Off|OFF)$/, resolve: () => false },
];

function newComposer(): Composer {
  // The library's check for repeated keys takes quadratic time.
  return new Composer({
    uniqueKeys: false,
    merge: true,
    logLevel: "silent",
    customTags: (tags) => [...OLD_SCALARS, ...tags],
  });
}

/** The value of each document, and where in the text it starts. */
export function readYamlDocuments(text: string): { value: unknown; offset: number }[] {
  const parsed: ParsedDocument[] = [];
  return Array.from(newComposer().compose(parse(text, parsed)), (document) => {
    const value = toValue(document, text);
    const { offset, readItems } = parsed.shift() ?? { offset: 0, readItems: [] };
    const list = Array.isArray(value) ? value : fieldsOf(value).items;
    if (Array.isArray(list)) for (const [index, item] of readItems) list[index] = item;
    return { value, offset };
  });
}

interface ParsedDocument {
  readonly offset: number;
  /** The items of its list that were taken out of it, by their position. */
  readonly readItems: ReadonlyMap<number, unknown>;
}

/** A syntax tree is a hundred times the size of its text, so each item of a list is read as soon as it ends. */
function* parse(text: string, parsed: ParsedDocument[]): Generator<CST.Token> {
  const parser = new Parser();
  const counts = { tokens: 0, held: 0, aliases: 0, depth: 0 };
  let readItems = new Map<number, unknown>();
  let item = { heldBefore: 0, isLinked: false };
  let previous = "";
  function* pass(tokens: Iterable<CST.Token>): Generator<CST.Token> {
    for (const token of tokens) {
      if (token.type === "document") {
        parsed.push({ offset: token.offset, readItems });
        readItems = new Map();
        counts.held = 0;
      }
      yield token;
    }
  }

  for (const lexeme of new Lexer().lex(text)) {
    const type = previous === CST.SCALAR ? "scalar" : CST.tokenType(lexeme);
    previous = lexeme;
    counts.tokens++;
    counts.held++;
    if (type === "alias") counts.aliases++;
    // Anchors and aliases can only be resolved in the whole document.
    if (type === "alias" || type === "anchor") item.isLinked = true;
    yield* pass(parser.next(lexeme));
    counts.depth = parser.stack.length;
    requireWithinLimits(counts);

    const list = type === "seq-item-ind" ? openList(parser.stack) : undefined;
    if (!list) continue;
    const ended = list.items.at(-2);
    if (ended?.value?.type === "block-map" && !item.isLinked) {
      const [document] = newComposer().compose([
        { type: "document", offset: ended.value.offset, start: [], value: ended.value },
      ]);
      readItems.set(list.items.length - 2, document && toValue(document, text));
      ended.value = undefined;
      counts.held = item.heldBefore + TOKENS_OF_READ_ITEM;
    }
    item = { heldBefore: counts.held, isLinked: false };
  }
  yield* pass(parser.end());
}

/** The sequence that the parser is in, if that is the whole document or its `items`. */
function openList(stack: readonly CST.Token[]): CST.BlockSequence | undefined {
  const [, root] = stack;
  const list = stack.at(-1);
  if (list?.type !== "block-seq") return undefined;
  if (list === root) return list;
  const key = stack.length === 3 && root?.type === "block-map" ? root.items.at(-1)?.key : undefined;
  return key?.type === "scalar" && key.source === "items" ? list : undefined;
}

function requireWithinLimits({
  tokens,
  held,
  aliases,
  depth,
}: Record<"tokens" | "held" | "aliases" | "depth", number>): void {
  const fix = "Split it, or export it as JSON.";
  if (tokens > MAX_TOKENS) throw tooMany(`${MAX_TOKENS} YAML tokens`, fix);
  if (held > MAX_HELD_TOKENS) throw tooMany(`${MAX_HELD_TOKENS} YAML tokens in one object`, fix);
  if (aliases > MAX_ALIASES) throw tooMany(`${MAX_ALIASES} YAML aliases`, ALIAS_FIX);
  if (depth > MAX_DEPTH) throw tooMany(`${MAX_DEPTH} levels of nesting`, "Check that it is the right file.");
}

function toValue(document: Document, text: string): unknown {
  const [error] = document.errors;
  if (error) {
    const [offset] = error.pos;
    const [line = ""] = text.slice(text.lastIndexOf("\n", offset) + 1).split("\n", 1);
    const [, cause] = PASTED.find(([pattern]) => pattern.test(line)) ?? [];
    throw invalid(`at line ${lineAt(text, offset)} (${cause ?? error.code.toLowerCase().replaceAll("_", " ")})`);
  }
  const { contents } = document;
  const list = isMap(contents) ? contents.get("items") : contents;
  for (const node of [contents, ...(isSeq(list) ? list.items : [])]) requireOneObject(node, text);
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    if (/Excessive alias/.test(String(error))) throw tooMany(`${MAX_ALIASES} YAML aliases, once expanded`, ALIAS_FIX);
    throw invalid("(an alias or a merge points at nothing usable)");
  }
}

function requireOneObject(node: unknown, text: string): void {
  const seen = new Set<string>();
  for (const { key } of isMap(node) ? node.items : []) {
    if (!isScalar<string>(key) || !OBJECT_KEYS.has(key.value)) continue;
    if (seen.has(key.value)) {
      const cause = `line ${lineAt(text, key.range?.[0] ?? 0)} repeats "${key.value}", so only the last would be read`;
      throw new CertloomError("MALFORMED_INPUT", `${cause}. Put a line with "---" between two objects.`);
    }
    seen.add(key.value);
  }
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

function tooMany(what: string, fix: string): CertloomError {
  return new CertloomError("LIMIT_EXCEEDED", `it has more than ${what}, which is the limit. ${fix}`);
}

function invalid(where: string): CertloomError {
  return new CertloomError("MALFORMED_INPUT", `it is not valid YAML or JSON ${where}. Correct it, or export it again.`);
}
