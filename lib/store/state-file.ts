// The state file on disk: where it is, and how it is read, merged and written.
import fs from "node:fs";
import path from "node:path";
import { CertloomError, messageOf } from "../errors";
import { lock, unlock } from "./lock";
import {
  damaged,
  type Entry,
  formatState,
  indexOf,
  openEntry,
  parseState,
  sealEntry,
  type StoredEntry,
} from "./state-format";
import { existingKey, type KeyParameters, newKey, StateKey } from "./state-key";

export const STATE_FILE_NAME = "certloom.state.json";

export function isSet(variable: string): boolean {
  return !["", "0", "false"].includes(process.env[variable]?.toLowerCase() ?? "");
}

/** `CERTLOOM_STATE`, else beside the nearest `cdk8s.yaml`, else here. Undefined for `CERTLOOM_STATE=memory`. */
export function findStatePath(): string | undefined {
  const chosen = process.env.CERTLOOM_STATE;
  if (chosen) return chosen === "memory" ? undefined : path.resolve(chosen);
  for (let folder = process.cwd(); ; folder = path.dirname(folder)) {
    if (fs.existsSync(path.join(folder, "cdk8s.yaml"))) return path.join(folder, STATE_FILE_NAME);
    if (folder === path.dirname(folder)) return path.resolve(STATE_FILE_NAME);
  }
}

/** Changes are held in memory until {@link save}. Every entry is checked when the file is read. */
export class StateFile {
  private contents?: Buffer;
  private key?: StateKey;
  private stored = new Map<string, StoredEntry>();
  private entries = new Map<string, Entry>();
  /** For each changed id, what it replaces on disk. */
  private readonly changes = new Map<string, { entry?: Entry; replaces?: string }>();
  private isLocked = false;

  constructor(readonly path: string) {
    this.read();
  }

  get exists(): boolean {
    return this.contents !== undefined;
  }

  get changedIds(): string[] {
    return [...this.changes.keys()];
  }

  ids(): string[] {
    return [...this.entries.keys()];
  }

  get(id: string): Entry | undefined {
    return this.changes.has(id) ? this.changes.get(id)?.entry : this.entries.get(id);
  }

  /** Undefined removes the entry. */
  set(id: string, entry: Entry | undefined): void {
    const earlier = this.changes.get(id);
    const replaces = earlier ? earlier.replaces : this.stored.get(id)?.sealed;
    this.changes.set(id, { entry, replaces });
  }

  /** Takes the lock ahead of a change. True if another process has written since this one read. */
  prepareToChange(): boolean {
    if (this.isLocked) return false;
    this.io("lock", () => lock(this.path));
    this.isLocked = true;
    return this.read();
  }

  /** Writes the changes over what is on disk now. For a new file, returns where its passphrase is. */
  save(): string | undefined {
    if (this.changes.size === 0) {
      this.release();
      return undefined;
    }
    return this.whileLocked(() => {
      this.requireNoConflict();
      if (this.key) {
        this.write(this.key);
        return undefined;
      }
      const { key, source } = this.io("create a key for", () => newKey(this.path));
      this.write(key);
      return source;
    });
  }

  /** Seals every entry again under a new passphrase. */
  changePassphrase(passphrase: string): void {
    this.whileLocked(() => {
      this.requireNoConflict();
      for (const id of this.ids()) this.set(id, this.get(id));
      this.write(new StateKey(passphrase.trim()));
    });
  }

  private whileLocked<T>(work: () => T): T {
    // A lock from an earlier tick has ended by itself, so it is taken and the file is read again.
    this.isLocked = false;
    try {
      this.prepareToChange();
      return work();
    } finally {
      this.release();
    }
  }

  private requireNoConflict(): void {
    for (const [id, { replaces }] of this.changes) {
      if (this.stored.get(id)?.sealed === replaces) continue;
      const message = `another synth changed ${JSON.stringify(id)} in ${this.path} first. Run again to use its keys.`;
      throw new CertloomError("STATE_BUSY", message);
    }
  }

  private write(key: StateKey): void {
    const stored = new Map(this.stored);
    const entries = new Map(this.entries);
    for (const [id, { entry }] of this.changes) {
      stored.delete(id);
      entries.delete(id);
      if (!entry) continue;
      stored.set(id, sealEntry(id, entry, key));
      entries.set(id, entry);
    }
    const contents = Buffer.from(formatState(stored, key));
    this.io("write", () => replaceFile(this.path, contents));
    this.contents = contents;
    this.key = key;
    this.stored = stored;
    this.entries = entries;
    this.changes.clear();
  }

  private release(): void {
    if (this.isLocked) unlock(this.path);
    this.isLocked = false;
  }

  private keyFor(parameters: KeyParameters): StateKey {
    if (this.key && this.key.parameters.check === parameters.check) return this.key;
    return this.io("read the key of", () => existingKey(this.path, parameters));
  }

  /** True if the file differs from what was read before. */
  private read(): boolean {
    const contents = fs.existsSync(this.path) ? this.io("read", () => fs.readFileSync(this.path)) : undefined;
    if (!contents || this.contents?.equals(contents)) return false;
    const document = parseState(contents, this.path);
    const key = this.keyFor(document.key);
    const stored = new Map(Object.entries(document.entries));
    if (indexOf([...stored.keys()], key) !== document.index) {
      throw damaged(this.path, "was edited: an entry was added, removed or renamed");
    }
    this.entries = new Map([...stored].map(([id, entry]) => [id, openEntry(id, entry, key, this.path)]));
    this.contents = contents;
    this.key = key;
    this.stored = stored;
    return true;
  }

  private io<T>(action: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (CertloomError.is(error)) throw error;
      const message = `cannot ${action} ${this.path} (${messageOf(error)}). Check the path and its permissions.`;
      throw new CertloomError("FILE_ERROR", message);
    }
  }
}

function replaceFile(file: string, contents: Buffer): void {
  const target = fs.existsSync(file) ? fs.realpathSync(file) : file;
  const partial = `${target}.${process.pid}.tmp`;
  try {
    fs.writeFileSync(partial, contents, { flush: true });
    fs.renameSync(partial, target);
  } finally {
    fs.rmSync(partial, { force: true });
  }
}
