// Pulumi as a user runs it: the `pulumi` command, in a folder with a Pulumi.yaml.
import { type ChildProcess, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { checkout } from "./checkout";
import type { Cluster } from "./cluster";
import { type CommandResult, outcomeOf, run } from "./processes";
import { pulumiCommand } from "./pulumi";

export interface ProjectOptions {
  /** The folder of the checkout that holds the Pulumi.yaml. @default "." */
  folder?: string;
  /** Stand-ins, as the arguments for Node by the plugin's file name, such as `pulumi-resource-tls`. */
  plugins?: Record<string, string[]>;
}

export interface PulumiProject {
  /** A copy of the folder, in which the commands run. */
  dir: string;
  backend: string;
  /** Added to the environment of each later command. */
  env: Record<string, string>;
  /** All that the commands so far have printed. */
  printed: string[];
  /** Runs `pulumi` and returns its standard output. Rejects with all its output if it fails. */
  pulumi(...args: string[]): Promise<string>;
  /** For a command that is to be interrupted, or is given input. */
  start(...args: string[]): { child: ChildProcess; result: Promise<CommandResult> };
}

/** A project with its own home and file backend, and no stack yet. The checkout is not written to but for its types. */
export async function openProject(
  cluster: Pick<Cluster, "kubeconfig" | "tempDir">,
  { folder = ".", plugins = {} }: ProjectOptions = {},
): Promise<PulumiProject> {
  const dir = path.join(copyOfCheckout(cluster.tempDir("pulumi-checkout"), folder), folder);
  if (/\.ts$/m.test(fs.readFileSync(path.join(dir, "Pulumi.yaml"), "utf8"))) await requireTypes();
  const backend = cluster.tempDir("pulumi-backend");
  const { command, env: isolated } = await pulumiCommand(cluster, backend);

  const bin = cluster.tempDir("pulumi-plugins");
  const host = { "pulumi-language-nodejs": [path.join(import.meta.dirname, "pulumi-language-host.cjs")] };
  for (const [name, args] of Object.entries({ ...host, ...plugins })) {
    const words = [process.execPath, ...args].map((word) => `'${word}'`).join(" ");
    fs.writeFileSync(path.join(bin, name), `#!/bin/sh\nexec ${words} "$@"\n`, { mode: 0o755 });
  }
  const env = { ...isolated, PATH: [bin, path.dirname(command), isolated.PATH].join(path.delimiter) };
  const printed: string[] = [];

  function start(...args: string[]) {
    const child = spawn(command, ["--non-interactive", "--color=never", ...args], {
      cwd: dir,
      env: { ...process.env, ...env },
    });
    const result = outcomeOf(child).then((outcome) => {
      printed.push(outcome.stdout, outcome.stderr);
      return outcome;
    });
    return { child, result };
  }
  async function pulumi(...args: string[]) {
    const { child, result } = start(...args);
    child.stdin.end();
    const { exitCode, stdout, stderr } = await result;
    if (exitCode !== 0) throw new Error(`pulumi ${args.join(" ")} exited with ${exitCode}\n${stdout}${stderr}`);
    return stdout;
  }
  return { dir, backend, env, printed, pulumi, start };
}

/** Pulumi writes a stack's settings beside Pulumi.yaml, where the developer may have their own. */
function copyOfCheckout(copy: string, folder: string): string {
  const filter = (file: string) => !/\/Pulumi\.[^/]+\.yaml$/.test(file);
  const own = folder === "." ? ["Pulumi.yaml", "examples"] : [folder];
  for (const name of ["package.json", "tsconfig.json", ...own]) {
    fs.cpSync(path.join(checkout, name), path.join(copy, name), { recursive: true, filter });
  }
  for (const name of ["build", "node_modules"]) fs.symlinkSync(path.join(checkout, name), path.join(copy, name));
  return copy;
}

/** `npm ci` writes them, but `npm run build` does not. */
async function requireTypes(): Promise<void> {
  if (fs.existsSync(path.join(checkout, "build/pulumi/index.d.ts"))) return;
  await run(process.execPath, ["node_modules/typescript/bin/tsc", "--emitDeclarationOnly"], { cwd: checkout });
}
