// Reads YAML and JSON within limits. Its errors give a position and never the text, which may hold a key.
import { Composer, CST, type Document, Lexer, Parser } from "yaml";
import { CertloomError } from "../../errors";
import { overLimit } from "../../x509/limits";

/** The schemas in large CRDs nest about 40 deep. */
const MAX_DEPTH = 200;
const MAX_TOKENS = 4_000_000;
const MAX_ALIASES = 1000;
const ALIAS_FIX = "Write the repeated parts out.";

export type Fields = Readonly<Record<string, unknown>>;

export function fieldsOf(value: unknown): Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value) ? (value as Fields) : {};
}

export function listOf(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

export function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

export function parseDocuments(text: string): unknown[] {
  return parseJson(text) ?? parseYaml(text);
}

/** Many times faster than YAML, which reads JSON too and says better where it is broken. */
function parseJson(text: string): unknown[] | undefined {
  try {
    return [JSON.parse(text)];
  } catch {
    return undefined;
  }
}

function parseYaml(text: string): unknown[] {
  requireWithinLimits(text);
  // The check for repeated keys takes quadratic time, and kubectl does not make it either.
  const composer = new Composer({ uniqueKeys: false, merge: true, logLevel: "silent" });
  return Array.from(composer.compose(boundedTokens(text)), (document) => {
    const [error] = document.errors;
    if (!error) return toValue(document);
    const line = text.slice(0, error.pos[0]).split("\n").length;
    throw invalid(`at line ${line} (${error.code.toLowerCase().replaceAll("_", " ")})`);
  });
}

/** Only lexes, which costs a fraction of parsing. */
function requireWithinLimits(text: string): void {
  let [tokens, aliases, previous] = [0, 0, ""];
  for (const lexeme of new Lexer().lex(text)) {
    if (++tokens > MAX_TOKENS) throw overLimit("YAML tokens", MAX_TOKENS, "Split it, or export it as JSON.");
    if (previous !== CST.SCALAR && CST.tokenType(lexeme) === "alias" && ++aliases > MAX_ALIASES) {
      throw overLimit("YAML aliases", MAX_ALIASES, ALIAS_FIX);
    }
    previous = lexeme;
  }
}

function* boundedTokens(text: string): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_DEPTH) {
      throw overLimit("levels of nesting", MAX_DEPTH, "Check that it is the right file.");
    }
  }
  yield* parser.end();
}

function toValue(document: Document): unknown {
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    if (/Excessive alias/.test(String(error))) throw overLimit("YAML aliases, once expanded,", MAX_ALIASES, ALIAS_FIX);
    throw invalid("(an alias or a merge points at nothing usable)");
  }
}

function invalid(where: string): CertloomError {
  return new CertloomError("MALFORMED_INPUT", `it is not valid YAML or JSON ${where}. Correct it, or export it again.`);
}
