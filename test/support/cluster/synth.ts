import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { App, type AppProps } from "cdk8s";
import { withClockShift } from "./clock";
import { type KubeObject, parseManifests } from "./objects";

export interface SynthOptions {
  /** Pass the same path again for a later synth of the same app. @default "memory", which keeps nothing */
  stateFile?: string;
  /** Milliseconds to add to `Date`. */
  clockShift?: number;
  /** On top of a fixed `CERTLOOM_PASSPHRASE` and `CERTLOOM_INIT=1`. Undefined removes a variable. */
  env?: Record<string, string | undefined>;
  context?: Record<string, unknown>;
  app?: Omit<AppProps, "outdir">;
}

export interface Synthesis<T> {
  /** The output files joined in the order of their names, in which `kubectl apply` would take them. */
  yaml: string;
  /** The text of each output file, by its path in the output folder. */
  files: Record<string, string>;
  objects: KubeObject[];
  /** The one object of this kind, and of this name if one is given. Throws if there is none, or several. */
  find(kind: string, name?: string): KubeObject;
  /** What the app function returned, such as constructs whose outputs the test reads. */
  result: T;
}

/** Builds a new cdk8s App with `define` and synthesises it, in this process. */
export function synth<T>(define: (app: App) => T, options: SynthOptions = {}): Synthesis<T> {
  const outdir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-synth-"));
  const previousEnv = swapEnv({
    CERTLOOM_STATE: options.stateFile ?? "memory",
    CERTLOOM_PASSPHRASE: "a passphrase for tests only",
    CERTLOOM_INIT: "1",
    CERTLOOM_FROZEN: undefined,
    ...options.env,
  });
  try {
    const result = withClockShift(options.clockShift ?? 0, () => {
      const app = new App({ ...options.app, outdir });
      for (const [key, value] of Object.entries(options.context ?? {})) app.node.setContext(key, value);
      const defined = define(app);
      app.synth();
      return defined;
    });
    const files = fs.readdirSync(outdir, { recursive: true, encoding: "utf8" }).filter((file) => /\.ya?ml$/.test(file));
    const texts = files.sort().map((file) => fs.readFileSync(path.join(outdir, file), "utf8"));
    const yaml = texts.join("---\n");
    const objects = parseManifests(yaml);
    const byName = Object.fromEntries(files.map((file, index) => [file, texts[index]!]));
    return { yaml, files: byName, objects, find: (kind, name) => findOne(objects, kind, name), result };
  } finally {
    swapEnv(previousEnv);
    fs.rmSync(outdir, { recursive: true, force: true });
  }
}

function findOne(objects: KubeObject[], kind: string, name?: string): KubeObject {
  const matches = objects.filter((object) => object.kind === kind && (!name || object.metadata.name === name));
  if (matches.length === 1) return matches[0]!;
  const all = objects.map((object) => `${object.kind} ${object.metadata?.name}`).join(", ");
  throw new Error(`Expected one ${[kind, name].join(" ").trim()}, found ${matches.length} among: ${all}`);
}

function swapEnv(values: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const previous = Object.fromEntries(Object.keys(values).map((name) => [name, process.env[name]]));
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
  return previous;
}
