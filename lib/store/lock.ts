// Keeps two processes from each making a CA for the same entry.
import fs from "node:fs";
import path from "node:path";
import type * as lockfile from "proper-lockfile";
import { CertloomError } from "../errors";

/** A synth is synchronous and cannot refresh its lock. If one outlasts this, the check at writing still holds. */
const STALE_AFTER = 30_000;
const PAUSE = 25;

const held = new Map<string, () => void>();

/** Waits for the lock on `file`. It lasts until {@link unlock}, or until this process's synchronous work ends. */
export function lock(file: string): void {
  if (held.has(file)) return;
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it hooks signals, which an idle synth can do without
  const { lockSync } = require("proper-lockfile") as typeof lockfile;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  for (let waited = 0; waited < 4 * STALE_AFTER; waited += PAUSE) {
    try {
      held.set(file, lockSync(file, { realpath: false, stale: STALE_AFTER, onCompromised: () => held.delete(file) }));
      process.nextTick(unlock, file);
      return;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ELOCKED") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE);
    }
  }
  throw new CertloomError(
    "STATE_BUSY",
    `other synths have held ${file}.lock for two minutes. Let them end, then run again.`,
  );
}

export function unlock(file: string): void {
  const release = held.get(file);
  held.delete(file);
  release?.();
}
