import fs from "node:fs";
import path from "node:path";
import { CertloomError, printable } from "../errors";
import { type Contents, type Input, isBlank, parseBundle, parseHmacKey, parsePair, type Readers } from "./contents";

const MAX_FILE_BYTES = 16 * 2 ** 20;
/** The kubelet fills a folder such as `..2031_01_02_03_04_05.678`, and only then points the volume's links at it. */
const KUBELET_FOLDER = /[\\/]\.\.[^\\/]+[\\/]/;

/** Where each part is. In a `folder`, a part that is absent is no error. */
export interface Layout {
  readonly folder?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly ca: readonly string[];
  readonly hmacKey?: string;
}

interface Reading {
  readonly bytes?: Buffer;
  readonly errorCode?: string;
  /** The kubelet wrote it, so it cannot be half-written. */
  readonly isWhole: boolean;
}

export type Snapshot = ReadonlyMap<string, Reading>;

export function folderLayout(folder: string): Layout {
  const inside = (name: string): string => path.resolve(folder, name);
  return {
    folder: inside("."),
    cert: inside("tls.crt"),
    key: inside("tls.key"),
    ca: [inside("ca.crt")],
    hmacKey: inside("hmac.key"),
  };
}

export function pathsOf({ cert, key, ca, hmacKey }: Layout): string[] {
  return [cert, key, ...ca, hmacKey].filter((file) => file !== undefined);
}

function read(file: string): Reading {
  try {
    const real = fs.realpathSync.native(file);
    const stats = fs.statSync(real);
    // Reading a pipe or a device could block the process for good.
    if (!stats.isFile()) return { errorCode: "not a regular file", isWhole: false };
    if (stats.size > MAX_FILE_BYTES) return { errorCode: "larger than 16 MiB", isWhole: false };
    return { bytes: fs.readFileSync(real), isWhole: KUBELET_FOLDER.test(real) };
  } catch (error) {
    return { errorCode: (error as NodeJS.ErrnoException).code ?? "unreadable", isWhole: false };
  }
}

function toInput(file: string, { bytes, errorCode }: Reading): Input {
  if (bytes) return { name: printable(file), bytes };
  const fix =
    errorCode === "EACCES"
      ? "Give this process's user the right to read it; in a pod, set fsGroup."
      : "Check the path, and that the volume is mounted.";
  throw new CertloomError("FILE_ERROR", `${printable(file)} cannot be read (${errorCode}). ${fix}`);
}

export function readInput(file: string): Input {
  return toInput(file, read(file));
}

export function isSameSnapshot(one: Snapshot, other: Snapshot | undefined): boolean {
  return [...one].every(([file, { bytes, errorCode }]) => {
    const reading = other?.get(file);
    return bytes ? reading?.bytes?.equals(bytes) : reading?.errorCode === errorCode;
  });
}

/** Reads again until two passes agree, since the kubelet may swap its link between one file and the next. */
export function takeSnapshot(layout: Layout): Snapshot {
  const pass = (): Snapshot => new Map(pathsOf(layout).map((file) => [file, read(file)]));
  let snapshot = pass();
  for (let retries = 0; retries < 3; retries++) {
    const next = pass();
    if (isSameSnapshot(snapshot, next)) break;
    snapshot = next;
  }
  return snapshot;
}

export function isFromKubelet(snapshot: Snapshot): boolean {
  const present = [...snapshot.values()].filter(({ bytes }) => bytes);
  return present.length > 0 && present.every(({ isWhole }) => isWhole);
}

/** With `previous`, a part that has gone or become empty counts as a write in progress, unless the kubelet did it. */
export function readersOf(layout: Layout, snapshot: Snapshot, previous?: Contents): Readers {
  const { folder, cert, key, ca, hmacKey } = layout;
  const expected = isFromKubelet(snapshot) ? undefined : previous;
  const input = (file: string): Input => toInput(file, snapshot.get(file) ?? read(file));
  const areAbsent = (...files: string[]): boolean =>
    folder !== undefined && files.every((file) => snapshot.get(file)?.errorCode === "ENOENT");

  function trusted(): Contents["trusted"] {
    if (ca.length === 0) return undefined;
    // Running clients cannot do without a bundle, so one that was taken away becomes an empty one.
    if (areAbsent(...ca) && !expected?.trusted) return previous?.trusted && [];
    const inputs = ca.map(input);
    const emptied = expected?.trusted?.length ? inputs.find(isBlank) : undefined;
    if (emptied) throw new CertloomError("MALFORMED_INPUT", `${emptied.name} has become empty. Write it again.`);
    return parseBundle(inputs);
  }

  function pair(): Contents["pair"] {
    if (cert === undefined || key === undefined) return undefined;
    const isBundleOnly = areAbsent(cert, key) && !areAbsent(...ca) && !previous?.pair;
    return isBundleOnly ? undefined : parsePair(input(cert), input(key));
  }

  return {
    pair,
    trusted,
    hmacKey: () =>
      hmacKey === undefined || (areAbsent(hmacKey) && !expected?.hmacKey) ? undefined : parseHmacKey(input(hmacKey)),
  };
}
