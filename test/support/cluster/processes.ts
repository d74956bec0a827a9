import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { waitFor } from "./wait";

export interface CommandResult {
  /** As a shell reports it: 128 plus the signal's number for a process that was killed. */
  exitCode: number;
  stdout: string;
  stderr: string;
}

export interface CommandOptions {
  input?: string;
  cwd?: string;
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  /** Return a non-zero exit instead of rejecting. */
  allowFailure?: boolean;
}

/** Runs a command to its end without blocking, so that load and servers in this process keep going. */
export async function run(command: string, args: string[], options: CommandOptions = {}): Promise<CommandResult> {
  const child = spawn(command, args, { cwd: options.cwd, env: { ...process.env, ...options.env } });
  const result = outcomeOf(child);
  // A command that fails early closes its input; its exit code tells why.
  child.stdin.on("error", () => {}).end(options.input);
  const { exitCode, stdout, stderr } = await result;
  if (exitCode === 0 || options.allowFailure) return result;
  throw new Error(`${path.basename(command)} ${args.join(" ")} exited with ${exitCode}\n${stderr}${stdout}`);
}

/** Collects what a child prints until it ends. */
export async function outcomeOf(child: ChildProcess): Promise<CommandResult> {
  const output = { stdout: "", stderr: "" };
  child.stdout?.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr?.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  const [code, signal] = (await once(child, "close")) as [number | null, NodeJS.Signals];
  return { exitCode: code ?? 128 + os.constants.signals[signal], ...output };
}

export interface Daemon {
  log(): string;
  stop(): Promise<void>;
}

export type Flags = Record<string, string | number | boolean>;

export interface DaemonOptions {
  logFile: string;
  ready: () => unknown;
  /** A command that starts the server as its child, such as `nsenter`. */
  launcher?: string[];
}

/** Starts a server and waits until it is ready. If it is not, the error holds the end of its log. */
export async function startDaemon(
  binary: string,
  flags: Flags,
  { logFile, ready, launcher }: DaemonOptions,
): Promise<Daemon> {
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
  const output = fs.openSync(logFile, "a");
  // The kernel ends the server with this process, so an interrupted test run leaves none behind.
  const tied = ["setpriv", "--pdeathsig=KILL"];
  const [program, ...words] = launcher ? [...tied, ...launcher, ...tied] : tied;
  const child = spawn(program!, [...words, binary, ...args], { stdio: ["ignore", output, output] });
  fs.closeSync(output);
  const gone = new AbortController();
  const exited = once(child, "exit").then(
    ([code, signal]) => gone.abort(new Error(`it exited with ${code ?? signal}`)),
    (error) => gone.abort(error),
  );
  const daemon = {
    log: () => fs.readFileSync(logFile, "utf8"),
    async stop() {
      child.kill("SIGKILL");
      await exited;
    },
  };
  try {
    await waitFor("it to be ready", ready, { timeoutMs: 120_000, signal: gone.signal });
  } catch (error) {
    await daemon.stop();
    throw new Error(`${path.basename(binary)} did not start: ${error}\n${daemon.log().slice(-4000)}`, { cause: error });
  }
  return daemon;
}
