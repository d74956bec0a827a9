import { about } from "../errors";
import { arrange, materialIn, type ParsedCredentials, type ReadOptions } from "../toolkit/credentials";
import type { Terminal } from "./terminal";

/** Like the toolkit's `readCredentials`, and `-` is standard input. */
export async function readInputs(
  files: readonly string[],
  options: ReadOptions,
  terminal: Terminal,
): Promise<ParsedCredentials> {
  const parts = [];
  for (const file of files) {
    const { name, bytes } = await terminal.read(file);
    parts.push(about(name, () => materialIn(bytes, options)));
  }
  return arrange(parts);
}
