// Private network, mount and PID namespaces, in which a kubelet can run without changing this machine.
import { type ChildProcess, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { outcomeOf, run } from "../cluster/processes";

export const network = {
  node: "10.88.0.1",
  pods: "10.88.0.0/24",
  services: "10.96.0.0/24",
  /** The address of the Service "kubernetes". */
  apiService: "10.96.0.1",
};

export const CNI_PLUGINS = "/usr/lib/cni";

/** Each program that is needed, and the Debian package that holds it. */
const programs = {
  busybox: "busybox-static",
  containerd: "containerd",
  ctr: "containerd",
  ip: "iproute2",
  nsenter: "util-linux",
  runc: "runc",
  [`${CNI_PLUGINS}/bridge`]: "containernetworking-plugins",
};

export interface Sandbox {
  /** The words before a command that make it run inside. */
  launcher: string[];
  /** Makes a loopback port inside answer on this machine's loopback too, and at port 443 of `alsoAt` inside. */
  expose(port: number, alsoAt?: string): Promise<void>;
  stop(): Promise<void>;
}

export async function locate(program: string): Promise<string> {
  return (await run("sh", ["-c", 'command -v "$0"', program], { allowFailure: true })).stdout.trim();
}

async function requireCapableMachine(): Promise<void> {
  const problems = [];
  if (process.getuid?.() !== 0) problems.push("run them as root, on Linux");
  if (!fs.existsSync("/sys/fs/cgroup/memory/cgroup.procs")) {
    problems.push("use a machine with cgroup v1, as cgroup v2 is not supported");
  }
  if (!(await locate("micromamba"))) problems.push("put micromamba on PATH, to take Kubernetes from conda-forge");
  for (const [program, debianPackage] of Object.entries(programs)) {
    if (!(await locate(program))) problems.push(`install ${program} (Debian's ${debianPackage})`);
  }
  if (problems.length > 0) throw new Error(`The tests with a real kubelet cannot run here: ${problems.join("; ")}.`);
}

/** Everything in it ends with `stop()`, or with this process. */
export async function startSandbox(): Promise<Sandbox> {
  await requireCapableMachine();
  const name = `certloom-${randomUUID().slice(0, 8)}`;
  const args = [path.join(import.meta.dirname, "sandbox.sh"), name, `${network.node}/24`, network.apiService];
  // In a process group of its own, it outlives an interrupt for long enough to clean up.
  const holder = spawn("bash", args, { detached: true });
  const ended = outcomeOf(holder);
  const [line] = await Promise.race([once(holder.stdout, "data"), ended.then(() => [])]);
  if (!line)
    throw new Error(`This machine does not let the tests make namespaces and cgroups:\n${(await ended).stderr}`);
  const target = `--target=${line.trim()}`;
  const relays: ChildProcess[] = [];

  async function expose(port: number, alsoAt = "") {
    const command = [process.execPath, path.join(import.meta.dirname, "relay.mjs"), String(port), alsoAt];
    const relay = spawn("nsenter", [target, "--net", ...command], { stdio: ["ignore", "ignore", "inherit", "ipc"] });
    relays.push(relay);
    const listener = net.createServer().listen(port, "127.0.0.1");
    await once(listener, "listening");
    relay.send("listen", listener);
    await once(relay, "message", { signal: AbortSignal.timeout(60_000) }).finally(() => listener.close());
  }

  async function stop() {
    for (const relay of relays) relay.kill();
    holder.stdin.end();
    await ended;
  }
  const launcher = ["nsenter", target, "--net", "--mount", "--uts", "--ipc", "--cgroup", "--pid"];
  return { launcher, expose, stop };
}
