// certloom state: looks after the cdk8s state file.
import fs from "node:fs";
import type { Command } from "commander";
import { CertloomError, show } from "../../errors";
import { textOf } from "../../formats/json";
import { findStatePath, STATE_FILE_NAME, StateFile } from "../../store/state-file";
import { type Entry, parseState } from "../../store/state-format";
import { keyFileFor } from "../../store/state-key";
import { readFile, showPath } from "../../toolkit/files";
import { secretFrom, withExamples, withJson } from "../options";
import { unusedEntries } from "../report/state";
import type { Terminal } from "../terminal";
import { count, table } from "../words";

interface Flags {
  readonly state?: string;
  readonly dryRun?: boolean;
  readonly force?: boolean;
  readonly newPassphraseFile?: string;
}

const NONE_UNUSED = "None is known to be unused. Only a synth in this checkout finds that out.";

export function addState(program: Command, terminal: Terminal): void {
  const state = program.command("state").description("list and prune the cdk8s state file, or change its passphrase");
  withExamples(
    state,
    "certloom state list",
    "certloom state prune --dry-run",
    "certloom state passphrase --new-passphrase-file new.txt",
  );
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withJson(withExamples(state.command(name).description(description), ...examples)).option(
      "--state <file>",
      `default: CERTLOOM_STATE, else ${STATE_FILE_NAME} beside the nearest cdk8s.yaml, else here`,
    );

  add(
    "list",
    "list the entries, and mark those that the last synth did not use; needs no passphrase",
    "certloom state list",
  ).action((flags: Flags) => list(locate(flags), terminal));
  add(
    "prune",
    "remove unused entries, and their keys with them",
    "certloom state prune --dry-run",
    "certloom state prune",
  )
    .argument("[ids...]", "remove only these (default: all that are unused)")
    .option("--dry-run", "show what would go, and change nothing")
    .option("--force", "remove the named entries even if they are in use; the next synth then makes new keys")
    .action((ids: string[], flags: Flags) => prune(locate(flags), ids, flags, terminal));
  add(
    "passphrase",
    "encrypt the keys under a new passphrase",
    "certloom state passphrase --new-passphrase-file new.txt",
  )
    .option("--new-passphrase-file <file>", "the new passphrase (or set CERTLOOM_NEW_PASSPHRASE)")
    .action((flags: Flags) => changePassphrase(locate(flags), flags, terminal));
}

function locate({ state }: Flags): string {
  const path = state ?? findStatePath();
  if (path && fs.existsSync(path)) return path;
  const cause = path ? `there is no ${showPath(path)}` : "CERTLOOM_STATE=memory keeps no file";
  throw new CertloomError("STATE_MISSING", `${cause}. Run this in the app's folder, or name the file with --state.`);
}

function list(path: string, terminal: Terminal): void {
  const isUnused = unusedEntries(path);
  const statusOf = (id: string, entry: Entry): string => {
    if (isUnused(id, entry)) return "unused";
    return entry.issuance === "cluster" ? "in cluster" : "kept";
  };
  const entries = Object.entries(parseState(readFile(path), path).entries).map(([id, entry]) => ({
    id,
    kind: textOf(entry.kind),
    secret: textOf(entry.secret),
    renewAt: textOf(entry.renewAt),
    notAfter: textOf(entry.notAfter),
    status: statusOf(id, entry),
  }));
  const rows = entries.map((entry) => Object.values(entry).map((cell) => cell ?? ""));
  terminal.report({ path, entries }, table([["ID", "KIND", "SECRET", "RENEWS", "ENDS", "STATUS"], ...rows]));
}

function prune(path: string, named: readonly string[], { dryRun = false, force }: Flags, terminal: Terminal): void {
  const { entries } = parseState(readFile(path), path);
  const isUnused = unusedEntries(path);
  const ids =
    named.length > 0
      ? [...new Set(named)]
      : Object.entries(entries).flatMap(([id, entry]) => (isUnused(id, entry) ? id : []));
  const mayGo = (id: string, entry: Entry | undefined): void => {
    if (!entry) {
      throw new CertloomError("INVALID_OPTION", `there is no entry ${show(id)}. "certloom state list" shows them.`);
    }
    if (isUnused(id, entry) || (force && named.length > 0)) return;
    const message = `${show(id)} may be in use, and a synth would then replace its keys. Synthesise here first, or give --force.`;
    throw new CertloomError("INVALID_OPTION", message);
  };
  for (const id of ids) mayGo(id, Object.hasOwn(entries, id) ? entries[id] : undefined);
  if (ids.length > 0 && !dryRun) {
    const file = new StateFile(path);
    for (const id of ids) {
      // Again on what the passphrase vouches for. If a synth changes the entry after this, saving fails.
      mayGo(id, file.get(id));
      file.set(id, undefined);
    }
    file.save();
  }
  const summary = `${dryRun ? "Would remove" : "Removed"} ${count(ids.length, "entry", "entries")} from ${path}.`;
  terminal.report({ path, dryRun, removed: ids }, [
    summary,
    ...(ids.length > 0 ? ids.map((id) => `  ${id}`) : [NONE_UNUSED]),
  ]);
}

function changePassphrase(path: string, { newPassphraseFile }: Flags, terminal: Terminal): void {
  const passphrase = secretFrom(newPassphraseFile, "CERTLOOM_NEW_PASSPHRASE", terminal)?.trim();
  if (!passphrase) {
    const message =
      "there is no new passphrase. Put it on the first line of --new-passphrase-file, or in CERTLOOM_NEW_PASSPHRASE.";
    throw new CertloomError("MISSING_OPTION", message);
  }
  const file = new StateFile(path);
  file.changePassphrase(passphrase);
  const keyFile = keyFileFor(path);
  const advice = [
    // Other state files in the folder may share the key file, so it is not ours to replace.
    `Set CERTLOOM_PASSPHRASE to it wherever you synthesise${fs.existsSync(keyFile) ? `, or put it in ${keyFile}, which is unchanged` : ""}. Then commit the file.`,
    "If the old passphrase leaked, rotate the CA too, since git keeps the old ciphertext: name every root and pin in distrust, which also replaces them.",
  ];
  const entries = file.ids().length;
  terminal.report({ path, entries, advice }, [
    `Encrypted ${count(entries, "entry", "entries")} in ${path} under the new passphrase.`,
    ...advice,
  ]);
}
