// What the last synth in this checkout noticed. It stays out of the state file, which changes only when keys do.
import fs from "node:fs";
import path from "node:path";

export interface LocalNotes {
  /** Entries that the last synth did not use, each with its `notAfter` then. One that has changed since is in use. */
  readonly unused: Readonly<Record<string, string>>;
  /** Ids of the components that were last synthesised with cluster issuance. */
  readonly issuedByCluster: readonly string[];
  /** Ids of the CAs and meshes that have had keys in the state file. */
  readonly issuedHere?: readonly string[];
  /** Ids of the certificates that were last synthesised with `external`. */
  readonly external?: readonly string[];
}

export const NO_NOTES: LocalNotes = { unused: {}, issuedByCluster: [], issuedHere: [], external: [] };

export function localFolderFor(statePath: string): string {
  return path.join(path.dirname(statePath), ".certloom");
}

export function makeIgnoredFolder(folder: string): void {
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  const file = path.join(folder, ".gitignore");
  if (!fs.existsSync(file) || fs.readFileSync(file, "utf8") !== "*\n") fs.writeFileSync(file, "*\n");
}

function notesFileFor(statePath: string): string {
  return path.join(localFolderFor(statePath), `${path.basename(statePath)}.notes`);
}

export function readNotes(statePath: string): LocalNotes {
  try {
    return { ...NO_NOTES, ...(JSON.parse(fs.readFileSync(notesFileFor(statePath), "utf8")) as object) };
  } catch {
    return NO_NOTES;
  }
}

export function writeNotes(statePath: string, notes: LocalNotes): void {
  if (JSON.stringify(notes) === JSON.stringify(readNotes(statePath))) return;
  try {
    makeIgnoredFolder(localFolderFor(statePath));
    fs.writeFileSync(notesFileFor(statePath), JSON.stringify(notes));
  } catch {
    // A read-only checkout must still synthesise, and no key depends on the notes.
  }
}

/** Whether the last synth in this checkout left this entry unused. */
export function isUnused({ unused }: LocalNotes, id: string, entry: { readonly notAfter: string }): boolean {
  return Object.hasOwn(unused, id) && unused[id] === entry.notAfter;
}
