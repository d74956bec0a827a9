// A PostgreSQL server on loopback that lets a client in by its certificate alone.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { onTestFinished } from "vitest";
import { freePort } from "../../support/cluster/ports";
import { run } from "../../support/cluster/processes";
import { type VolumeFiles, writeVolume } from "../../support/cluster/volumes";
import { waitFor } from "../../support/cluster/wait";

const DEBIAN = "/usr/lib/postgresql";
export const JDBC_DRIVER = "/usr/share/java/postgresql.jar";

/** Lines of configuration, for files that are mounted elsewhere. */
export interface ServerSettings {
  settings: string[];
  hba: string;
}

/** In PEM. `ca` vouches for the clients. */
export interface ServerFiles {
  cert: string;
  key: string;
  ca: string;
}

/** The path of `psql`, `postgres` or another of its programs. Debian keeps them off `PATH`. */
export function postgresProgram(name: string): string {
  const versions = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  return versions.map((version) => path.join(DEBIAN, version, "bin", name)).find(fs.existsSync) ?? name;
}

/** PostgreSQL refuses to run as root. */
function ownerOfServer(): { uid: number; gid: number } {
  if (process.getuid!() !== 0) return { uid: process.getuid!(), gid: process.getgid!() };
  const id = (flag: string) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

/**
 * A volume as a kubelet lays it out for the server's `fsGroup`, owned by root. Without root the files are the server's
 * own, and then their group may not read them.
 */
export function mountFor(files: VolumeFiles) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-volume-"));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  function deliver(next: VolumeFiles) {
    const withheld = process.getuid!() === 0 ? 0 : 0o040;
    writeVolume(dir, new Map([...next].map(([name, file]) => [name, { ...file, mode: file.mode & ~withheld }])));
    for (const name of next.keys()) fs.chownSync(path.join(dir, name), -1, ownerOfServer().gid);
  }
  deliver(files);
  return { dir, deliver };
}

/**
 * Runs until the test ends. Each of `users` may log in to the database `postgres` with a certificate whose common name
 * is that user's.
 */
export async function startPostgres(files: ServerFiles | ServerSettings, users: readonly string[]) {
  const { uid, gid } = ownerOfServer();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-postgres-"));
  const data = path.join(folder, "data");
  fs.chownSync(folder, uid, gid);
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));

  const becomeOwner = process.getuid!() === 0 ? [`--reuid=${uid}`, `--regid=${gid}`, "--clear-groups"] : [];
  // The kernel ends the server with this process, so an interrupted test run leaves none behind.
  const asOwner = (program: string) => [...becomeOwner, "--pdeathsig=QUIT", postgresProgram(program), "-D", data];
  const write = (name: string, contents: string) => {
    fs.writeFileSync(path.join(data, name), contents, { mode: 0o600 });
    fs.chownSync(path.join(data, name), uid, gid);
  };
  const deliver = ({ cert, key, ca }: ServerFiles) => {
    for (const [name, contents] of Object.entries({ "tls.crt": cert, "tls.key": key, "ca.crt": ca }))
      write(name, contents);
  };

  await run("setpriv", [...asOwner("initdb"), "--username=postgres", "--no-sync", "--no-locale"], { cwd: folder });
  const input = users.map((user) => `CREATE ROLE "${user}" LOGIN\n`).join("");
  await run("setpriv", [...asOwner("postgres").toSpliced(-2, 0, "--single"), "-F", "postgres"], { cwd: folder, input });
  write("pg_hba.conf", "hba" in files ? files.hba : "hostssl postgres all 127.0.0.1/32 cert\n");
  if ("cert" in files) deliver(files);

  const port = await freePort();
  const settings = {
    port,
    listen_addresses: "127.0.0.1",
    unix_socket_directories: "",
    fsync: "off",
    ssl: "on",
    ssl_cert_file: "tls.crt",
    ssl_key_file: "tls.key",
    ssl_ca_file: "ca.crt",
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  if ("settings" in files) flags.push(...files.settings.map((line) => `--${line}`));
  const server = spawn("setpriv", [...asOwner("postgres"), ...flags], {
    cwd: folder,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(server, "close");
  onTestFinished(async () => {
    server.kill("SIGQUIT");
    await exited;
  });
  let log = "";
  server.stderr.setEncoding("utf8").on("data", (text) => (log += text));
  const gone = new AbortController();
  server.once("close", () => gone.abort(new Error(`PostgreSQL ended:\n${log}`)));
  const logged = (line: string, from = 0) =>
    waitFor(`PostgreSQL to log "${line}"`, () => log.includes(line, from), { timeoutMs: 120_000, signal: gone.signal });
  await logged("ready to accept connections");

  return {
    host: "127.0.0.1",
    port,
    database: "postgres",
    log: () => log,
    /** New connections get these files. Open ones stay. */
    async reload(next?: ServerFiles) {
      const from = log.length;
      if (next) deliver(next);
      server.kill("SIGHUP");
      // It accepts no connection between this line and the end of the reload.
      await logged("reloading configuration files", from);
    },
  };
}
