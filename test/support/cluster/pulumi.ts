import fs from "node:fs";
import path from "node:path";
import type * as automation from "@pulumi/pulumi/automation";
import { checkout, engine } from "./checkout";
import type { Cluster } from "./cluster";
import { observe, type PulumiResult } from "./pulumi-run";

/** An inline program. What it returns becomes the stack's outputs. */
export type Program = () => object | void | Promise<object | void>;

/** The Automation API's own options, and milliseconds to add to `Date` in this process while the program runs. */
type Shifted<Options> = Omit<Options, "program" | "onEvent"> & { clockShift?: number };

export interface StackOptions {
  /** @default "test" */
  name?: string;
  /** See `setConfig`. */
  config?: Record<string, unknown>;
  /** For the engine and its providers. `renderYamlToDirectory` needs `{ KUBECONFIG: "" }`. */
  env?: Record<string, string>;
  /** A stack whose project and backend this one joins, so that a `StackReference` can reach it. */
  beside?: PulumiStack;
}

/** Every operation rejects if the program or the engine fails, with their output in the message. */
export interface PulumiStack {
  /** `organization/project/stack`, as a `StackReference` takes it. */
  fullName: string;
  up(program: Program, options?: Shifted<automation.UpOptions>): Promise<PulumiResult>;
  preview(program: Program, options?: Shifted<automation.PreviewOptions>): Promise<PulumiResult>;
  refresh(options?: Shifted<automation.RefreshOptions>): Promise<PulumiResult>;
  destroy(options?: Shifted<automation.DestroyOptions>): Promise<PulumiResult>;
  /** A value that is not a string is stored as JSON, which is how `Config.getObject` reads it. */
  setConfig(key: string, value: unknown, options?: { secret?: boolean }): Promise<void>;
  /** The state file as the backend stores it. */
  checkpoint(): string;
  backend: string;
  /** The Automation API's stack, for anything else. */
  automation: automation.Stack;
}

const project = "harness";

/** The real `pulumi` command, and an environment in which it has its own home and reaches only `cluster`. */
export async function pulumiCommand(cluster: Pick<Cluster, "kubeconfig" | "tempDir">, backend: string) {
  const command = await engine("pulumi");
  await engine("pulumi-resource-kubernetes");
  await engine("pulumi-resource-pulumi-nodejs");
  const home = cluster.tempDir("pulumi-home");
  const env = {
    // Even with KUBECONFIG emptied, the provider must not find the developer's own cluster.
    HOME: home,
    KUBERNETES_SERVICE_HOST: "",
    KUBECONFIG: cluster.kubeconfig,
    PATH: `${path.dirname(process.execPath)}${path.delimiter}${process.env.PATH}`,
    PULUMI_HOME: home,
    PULUMI_BACKEND_URL: `file://${backend}`,
    PULUMI_CONFIG_PASSPHRASE: "for tests only",
    PULUMI_SKIP_UPDATE_CHECK: "true",
    PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true",
    PULUMI_IGNORE_AMBIENT_PLUGINS: "false",
  };
  return { command, env };
}

/** A new stack on the real engine, with its own home and file backend. Its default provider reaches `cluster`. */
export async function createStack(cluster: Cluster, options: StackOptions = {}): Promise<PulumiStack> {
  const { name = "test", config = {} } = options;
  // Loaded late, to spare the tests that do not use it a second or more.
  const { LocalWorkspace, PulumiCommand } = await import("@pulumi/pulumi/automation/index.js");
  const workDir = cluster.tempDir("pulumi-project");
  const backend = options.beside?.backend ?? cluster.tempDir("pulumi-backend");
  const { command, env } = await pulumiCommand(cluster, backend);
  // The dynamic provider looks for @pulumi/pulumi from the project's folder.
  fs.symlinkSync(path.join(checkout, "node_modules"), path.join(workDir, "node_modules"));

  let latest: Program = () => {};
  const stack = await LocalWorkspace.createStack(
    { projectName: project, stackName: name, program: async () => (await latest()) ?? {} },
    {
      workDir,
      pulumiHome: env.PULUMI_HOME,
      pulumiCommand: await PulumiCommand.get({ root: path.resolve(command, "../..") }),
      envVars: { ...env, ...options.env },
    },
  );

  const setConfig: PulumiStack["setConfig"] = (key, value, { secret } = {}) =>
    stack.setConfig(key, { value: typeof value === "string" ? value : JSON.stringify(value), secret });
  for (const [key, value] of Object.entries(config)) await setConfig(key, value);

  return {
    fullName: `organization/${project}/${name}`,
    up(program, { clockShift = 0, ...rest } = {}) {
      latest = program;
      return observe(clockShift, (common) => stack.up({ diff: true, ...common, ...rest }));
    },
    preview(program, { clockShift = 0, ...rest } = {}) {
      latest = program;
      return observe(clockShift, (common) => stack.preview({ diff: true, ...common, ...rest }));
    },
    refresh: ({ clockShift = 0, ...rest } = {}) =>
      observe(clockShift, (common) => stack.refresh({ ...common, ...rest })),
    destroy: ({ clockShift = 0, ...rest } = {}) =>
      observe(clockShift, (common) => stack.destroy({ ...common, ...rest })),
    setConfig,
    checkpoint: () => fs.readFileSync(path.join(backend, ".pulumi/stacks", project, `${name}.json`), "utf8"),
    backend,
    automation: stack,
  };
}
