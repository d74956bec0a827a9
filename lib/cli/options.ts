// Options and help that several commands share.
import type { Command } from "commander";
import { CertloomError, show } from "../errors";
import type { PasswordOptions } from "../keystore/reader";
import { readFile } from "../toolkit/files";
import { decodeText } from "../x509/text";
import type { Terminal } from "./terminal";

/** Puts examples at the top of the command's help. */
export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText("before", `Examples:\n${examples.map((example) => `  ${example}\n`).join("")}`);
}

export function withJson(command: Command): Command {
  return command.option("--json", "print the result as JSON");
}

/** For an option that can be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** For an option that can be repeated, or hold a list with commas. */
export function collectList(value: string, earlier: string[] = []): string[] {
  return [...earlier, ...value.split(",").map((item) => item.trim())];
}

export interface PasswordFlags {
  readonly passwordFile?: string;
  readonly keyPasswordFile?: string;
}

/** No option takes a password itself, since the process list and the shell's history would show it. */
export function withPasswords(command: Command): Command {
  return command
    .option("--password-file <file>", "password of a keystore or an encrypted key (or set CERTLOOM_PASSWORD)")
    .option("--key-password-file <file>", "password of a keystore's keys, if it differs (or CERTLOOM_KEY_PASSWORD)");
}

export function passwordsOf(flags: PasswordFlags, terminal: Terminal): PasswordOptions {
  const password = secretFrom(flags.passwordFile, "CERTLOOM_PASSWORD", terminal);
  // On Windows, `echo secret > file` writes the space too. It may be meant, so it is not trimmed.
  if (password?.trim() !== password) terminal.passwordHint = " The one given starts or ends with white space.";
  if (password === "") terminal.passwordHint = " The first line of the password file is empty.";
  return {
    password,
    keyPassword: secretFrom(flags.keyPasswordFile, "CERTLOOM_KEY_PASSWORD", terminal),
  };
}

/** The first line of the file, else the variable. CI sets a missing secret to the empty string, so that means unset. */
export function secretFrom(file: string | undefined, variable: string, { host }: Terminal): string | undefined {
  return file === undefined ? host.env[variable] || undefined : decodeText(readFile(file)).split("\n", 1)[0];
}

/** A date alone means midnight UTC. A time needs its zone, or the result would depend on the machine. */
export function parseTime(flag: string, text: string): Date {
  const [, day = ""] = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  const date = new Date(text);
  // JavaScript would take 30 February for 2 March.
  if (day && !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  const message = `${flag} is ${show(text)}. Write a date or a time, as in "2030-01-31" or "2030-01-31T12:00:00Z".`;
  throw new CertloomError("INVALID_OPTION", message);
}
