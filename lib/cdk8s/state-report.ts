// What a synth tells its user about the state: what it made, what to do next, and where trust may have been lost.
import type { LocalNotes } from "../store/local-notes";
import { isSet } from "../store/state-file";
import { type EntryRef, idOf } from "./entry-ref";

const MOST_LINES = 20;
const THROWN_AWAY =
  ": a build server that throws it away makes other keys on every run. To have such a build fail, set CERTLOOM_FROZEN=1.";
const SWITCHING = "docs/tasks/switching.md";

export interface Report {
  readonly results: readonly string[];
  /** The next steps, then the warnings. */
  readonly closing: readonly string[];
}

export function isBuildServer(): boolean {
  return isSet("CI") || isSet("ARGOCD_APP_NAME");
}

export function shortened(lines: readonly string[], noun: string): string[] {
  if (lines.length <= MOST_LINES) return [...lines];
  return [...lines.slice(0, MOST_LINES), `and ${lines.length - MOST_LINES} more ${noun}.`];
}

export function createdFile(path: string, keySource: string): string {
  return (
    `created ${path}. Commit it. Its keys are encrypted with the passphrase in ${keySource}: keep a copy, and ` +
    "give it to your build server as CERTLOOM_PASSPHRASE."
  );
}

export function changedFile(path: string): string {
  return `changed ${path}. Commit it${isBuildServer() ? THROWN_AWAY : "."}`;
}

/** A new state file in a new checkout looks like a first run, whatever the cluster holds. */
export function nextStep(firstRenewal: string): string {
  return (
    `next, apply the output. The first synth after ${firstRenewal} renews it. ` +
    `To replace Secrets that a cluster has already, read ${SWITCHING} first.`
  );
}

/** How this synth's use of the state compares with the last one's in this checkout. */
export interface Usage {
  readonly notes: LocalNotes;
  /** What the deployment has issued, by id. */
  readonly used: ReadonlyMap<string, EntryRef>;
  readonly created: readonly EntryRef[];
  /** Ids of the entries that it has left unused. */
  readonly unused: readonly string[];
  /** Certificates with `external` that the deployment or the agent has issued before. */
  readonly leftToExternal: readonly EntryRef[];
}

/** Each of these programs may be right as it is, as for another cluster, so none is stopped. */
export function trustWarnings(usage: Usage): string[] {
  const warnings = [...lostEntries(usage), ...possibleRenames(usage), ...externalSwitches(usage)];
  return shortened(warnings, "warnings").map((line) => `WARNING: ${line}`);
}

function lostEntries({ created, notes }: Usage): string[] {
  const known = new Set(notes.issuedHere);
  return created
    .filter((entryRef) => known.has(idOf(entryRef)))
    .map(
      ({ label }) =>
        `${label} had keys in this checkout, and the state file no longer holds them. The new ones will not accept ` +
        "certificates from the earlier ones. If those are deployed, restore the state file before you apply.",
    );
}

/** A CA or mesh that appears as another goes may be that one, renamed or moved. */
function possibleRenames(usage: Usage): string[] {
  const newlyUnused = usage.unused.filter((id) => !Object.hasOwn(usage.notes.unused, id));
  return usage.created.flatMap(({ kind, isExplicit, label }) => {
    if (kind === "certificate" || isExplicit) return [];
    const gone = newlyUnused
      .filter((id) => id.startsWith(`${kind}:`))
      .map((id) => id.slice(kind.length + 1))
      // A webhook that has left its own CA carries that root over.
      .filter((stateId) => kind === "mesh" || !usage.used.has(`certificate:${stateId}`));
    if (gone.length === 0) return [];
    const choices = gone.map((stateId) => JSON.stringify(stateId)).join(" or ");
    return (
      `${label} has new keys, and its bundle will not accept certificates from one that this synth no longer has. ` +
      `If you renamed or moved it, keep the keys before you apply: set stateId: ${choices}.`
    );
  });
}

/** A synth cannot see the other issuer's roots, and so cannot carry trust over. */
function externalSwitches(usage: Usage): string[] {
  const known = new Set(usage.notes.external);
  const leaving = usage.leftToExternal.filter((entryRef) => !known.has(idOf(entryRef)));
  const arriving = [...known].flatMap((id) => usage.used.get(id) ?? []);
  return [...leaving, ...arriving].map(
    ({ label }) =>
      `${label} moves between certloom and an external issuer. Unless both use the same CA, handshakes fail until ` +
      `its server and its clients have their new files. Read ${SWITCHING} before you apply.`,
  );
}
