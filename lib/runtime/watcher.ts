import fs from "node:fs";
import path from "node:path";
import { isFromKubelet, isSameSnapshot, type Layout, pathsOf, type Snapshot, takeSnapshot } from "./files";

/** How long files that are written in place must stay the same. A bundle cut between two certificates looks whole. */
const SETTLE_MS = 100;

/** Reports each settled change to a set of files. It never keeps the process alive. */
export class Watcher {
  #watchers: fs.FSWatcher[] = [];
  #soon?: NodeJS.Timeout;
  #unsettled?: Snapshot;
  readonly #poll: NodeJS.Timeout;

  constructor(
    private readonly layout: Layout,
    private reported: Snapshot,
    pollInterval: number,
    private readonly onChange: (snapshot: Snapshot) => void,
  ) {
    // Some file systems send no events, and a node can run out of inotify watches.
    this.#poll = setInterval(() => this.#lookSoon(), pollInterval).unref();
    this.#watch();
    // Catches a write between the caller's reading and the start of the watch.
    this.#lookSoon();
  }

  /** Reports a change at once, without waiting for it to settle. */
  flush(): void {
    this.#report(takeSnapshot(this.layout));
  }

  close(): void {
    clearInterval(this.#poll);
    clearTimeout(this.#soon);
    for (const watcher of this.#watchers.splice(0)) watcher.close();
  }

  #lookSoon(): void {
    this.#soon ??= setTimeout(() => this.#look(), SETTLE_MS).unref();
  }

  #look(): void {
    this.#soon = undefined;
    this.#watch();
    const snapshot = takeSnapshot(this.layout);
    const isSettled = isFromKubelet(snapshot) || isSameSnapshot(snapshot, this.#unsettled ?? this.reported);
    this.#unsettled = isSettled ? undefined : snapshot;
    if (isSettled) this.#report(snapshot);
    else this.#lookSoon();
  }

  #report(snapshot: Snapshot): void {
    if (isSameSnapshot(snapshot, this.reported)) return;
    this.reported = snapshot;
    this.onChange(snapshot);
  }

  /** Renewed at every look: a watch follows an inode, and the kubelet replaces the folders inside a volume. */
  #watch(): void {
    const stale = this.#watchers;
    const folders = new Set(pathsOf(this.layout).map((file) => path.dirname(file)));
    this.#watchers = [...folders].flatMap((folder) => {
      try {
        return fs.watch(folder, { persistent: false }, () => this.#lookSoon()).on("error", () => this.#lookSoon());
      } catch {
        return []; // The poll still covers this folder.
      }
    });
    for (const watcher of stale) watcher.close();
  }
}
