// File access with a size limit, exact modes, and nothing half-written.
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { about, CertloomError, printable, show } from "../errors";
import { requireSize } from "../x509/limits";

export interface NewFile {
  readonly path: string;
  readonly contents: string | Uint8Array;
  readonly mode: number;
}

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file or folder. Check the path.",
  ENOTDIR: "part of the path is not a folder. Check the path.",
  EISDIR: "it is a folder. Name a file.",
  EEXIST: "it already exists, and is left as it is. Remove it, or choose another name.",
  EACCES: "permission is denied. Check its owner and mode, and those of its folder.",
  EROFS: "the file system is read-only. Choose another folder.",
  ENOSPC: "the disk is full. Free some space.",
};

/** A path as a message may show it. People do pass a key where its path should be. */
export function showPath(file: string): string {
  return /-----BEGIN|[A-Za-z0-9+]{64}/.test(file) || file.length > 1000 ? show(file) : printable(file);
}

function onFile<T>(verb: string, file: string, work: () => T): T {
  if (typeof file !== "string" || file === "" || file.includes("-----BEGIN")) {
    throw new CertloomError("FILE_ERROR", `${show(file)} is not a path. Name the file to ${verb}.`);
  }
  try {
    return about(showPath(file), work);
  } catch (error) {
    if (CertloomError.is(error)) throw error;
    const { code = "" } = error as NodeJS.ErrnoException;
    const cause = CAUSES[code] ?? `the system answered ${code}. Check the path and the disk.`;
    throw new CertloomError("FILE_ERROR", `cannot ${verb} ${showPath(file)}: ${cause}`);
  }
}

/** Reads in pieces, since a pipe or a device has no size to check first. */
export function readFile(file: string): Buffer {
  return onFile("read", file, () => {
    const descriptor = fs.openSync(file, "r");
    try {
      const pieces: Buffer[] = [];
      const piece = Buffer.allocUnsafe(65536);
      for (let total = 0, size; (size = fs.readSync(descriptor, piece)) > 0;) {
        total += size;
        requireSize(total);
        pieces.push(Buffer.from(piece.subarray(0, size)));
      }
      return Buffer.concat(pieces);
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

/** The contents, or no bytes where there is no file yet. */
export function readFileIfAny(file: string): Buffer {
  return onFile("read", file, () => fs.statSync(file, { throwIfNoEntry: false })) ? readFile(file) : Buffer.alloc(0);
}

/** Creates all of the files or none, and never touches one that exists. */
export function createFiles(files: readonly NewFile[]): void {
  const created: string[] = [];
  try {
    for (const file of files) onFile("write", file.path, () => create(file, created));
  } catch (error) {
    for (const file of created) fs.rmSync(file, { force: true });
    throw error;
  }
}

/** Swaps the file in whole, through any symbolic link. It keeps its owner, and its mode within `widestMode`. */
export function replaceFile(file: NewFile, widestMode = 0o777): void {
  onFile("write", file.path, () => {
    const earlier = fs.statSync(file.path, { throwIfNoEntry: false });
    if (earlier && !earlier.isFile()) throw new CertloomError("FILE_ERROR", "it is not a regular file. Name a file.");
    const target = earlier ? fs.realpathSync(file.path) : file.path;
    const draft = path.join(path.dirname(target), `.certloom-${randomBytes(6).toString("hex")}`);
    const drafts: string[] = [];
    try {
      create({ ...file, path: draft, mode: (earlier?.mode ?? file.mode) & widestMode }, drafts);
      if (earlier && process.getuid?.() === 0) fs.chownSync(draft, earlier.uid, earlier.gid);
      fs.renameSync(draft, target);
    } finally {
      for (const leftover of drafts) fs.rmSync(leftover, { force: true });
    }
  });
}

function create(file: NewFile, created: string[]): void {
  const descriptor = fs.openSync(file.path, "wx", file.mode);
  created.push(file.path);
  try {
    // The umask has narrowed the mode that was asked for.
    fs.fchmodSync(descriptor, file.mode);
    fs.writeFileSync(descriptor, file.contents);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
