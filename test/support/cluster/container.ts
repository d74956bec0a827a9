import { type ChildProcess, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

export interface Mount {
  source: string;
  target: string;
  writable?: boolean;
}

export interface ContainerSpec {
  argv: string[];
  env: Record<string, string>;
  uid: number;
  gid: number;
  mounts: Mount[];
  readOnlyRoot: boolean;
}

/** Only root can change to another user. Anyone else gets a user namespace, in which file modes bar nothing. */
const isRoot = process.getuid?.() === 0;

// This machine's programs and libraries stand in for a stock Node image. The checkout is not among them.
const image: Mount[] = [
  ...["/bin", "/lib", "/lib64", "/usr/bin", "/usr/lib", "/usr/lib64", "/usr/share"]
    .concat(["/etc/alternatives", "/etc/hosts", "/etc/ld.so.cache", "/etc/ssl"])
    .map((source) => ({ source, target: source })),
  ...["/dev/null", "/dev/random", "/dev/urandom"].map((source) => ({ source, target: source, writable: true })),
  { source: process.execPath, target: "/usr/local/bin/node" },
].filter(({ source }) => fs.existsSync(source));

/**
 * Runs a command in a root folder of its own, made in `dir`, and on this machine's network. The mounts exist only in
 * a private namespace, which ends with the process. The child is the command itself, and leads a process group.
 */
export function spawnContainer(dir: string, spec: ContainerSpec): ChildProcess {
  const root = path.join(dir, "root");
  for (const folder of ["proc", "tmp"]) fs.mkdirSync(path.join(root, folder), { recursive: true });
  fs.chmodSync(path.join(root, "tmp"), 0o1777);

  const mounts = [...image, ...spec.mounts].sort((a, b) => a.target.length - b.target.length);
  for (const mount of mounts) makeMountPoint(root, mount, spec.mounts);
  const fstab = [
    fstabLine(root, root, spec.readOnlyRoot ? "bind,ro" : "bind"),
    fstabLine("/proc", path.join(root, "proc"), "rbind"),
    ...mounts.map(({ source, target, writable }) =>
      fstabLine(source, path.join(root, target), writable ? "bind" : "bind,ro"),
    ),
  ];
  fs.writeFileSync(path.join(dir, "fstab"), fstab.join(""));

  const { uid, gid } = spec;
  const isolate = ["--mount", "--propagation=private", ...(isRoot ? [] : ["--map-root-user"])];
  const mountAll = ["sh", "-c", 'mount --no-mtab --all --fstab "$0" && exec "$@"', path.join(dir, "fstab")];
  const enter = isRoot
    ? ["chroot", `--userspec=+${uid}:+${gid}`, `--groups=+${gid}`, root]
    : ["unshare", `--map-user=${uid}`, `--map-group=${gid}`, `--root=${root}`];
  const variables = Object.entries(spec.env).map(([name, value]) => `${name}=${value}`);
  const command = ["/usr/bin/env", "--ignore-environment", "--chdir=/", ...variables, ...spec.argv];
  return spawn("unshare", [...isolate, ...mountAll, ...enter, ...command], {
    env: { PATH: "/usr/sbin:/usr/bin:/sbin:/bin" },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
}

function makeMountPoint(root: string, { source, target }: Mount, volumes: Mount[]): void {
  // A mount inside a volume needs its mount point in that volume, which will hide the root folder there.
  const outer = volumes.filter(
    (volume) => target.startsWith(path.join(volume.target, "/")) && volume.target !== target,
  );
  const points = [path.join(root, target), ...outer.map((v) => path.join(v.source, path.relative(v.target, target)))];
  const isFolder = fs.statSync(source).isDirectory();
  for (const point of points) {
    fs.mkdirSync(isFolder ? point : path.dirname(point), { recursive: true });
    if (!isFolder && !fs.existsSync(point)) fs.writeFileSync(point, "");
  }
}

function fstabLine(source: string, target: string, options: string): string {
  const escape = (file: string) => file.replace(/[ \t\\]/g, (c) => `\\${c.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return `${escape(source)} ${escape(target)} none ${options} 0 0\n`;
}
