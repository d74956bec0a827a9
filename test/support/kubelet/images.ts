// Container images made from this machine's files. No registry is asked.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { run } from "../cluster/processes";

export interface ImageSpec {
  /** An image that was added before, whose files and variables this one starts with. */
  from?: string;
  /** Programs for /bin, by their name there. The libraries that they need come along. */
  programs?: Record<string, string>;
  /** Files and folders, by their path in the image. */
  files?: Record<string, string>;
  env?: Record<string, string>;
  entrypoint: string[];
}

/** `name` is in full, as in "docker.io/example/webhook:1.0". */
export type AddImage = (name: string, spec: ImageSpec) => Promise<void>;

async function librariesOf(program: string): Promise<string[]> {
  // ldd fails on a static program, which needs none.
  const { stdout } = await run("ldd", [fs.realpathSync(program)], { allowFailure: true });
  return stdout.match(/\/\S+(?= \(0x)/g) ?? [];
}

/** Writes the layer into `dir`, under the name of its digest, and returns that. */
async function writeLayer(dir: string, { programs = {}, files = {} }: ImageSpec): Promise<string> {
  const contents = { ...files };
  for (const [name, program] of Object.entries(programs)) {
    contents[`/bin/${name}`] = program;
    for (const library of await librariesOf(program)) {
      // The loader is named by its path. It finds the others in /lib, wherever this machine keeps them.
      const name = path.basename(library);
      contents[name.startsWith("ld-") ? library : `/lib/${name}`] = library;
    }
  }
  const root = fs.mkdtempSync(path.join(dir, "root-"));
  for (const [target, source] of Object.entries(contents)) {
    await fs.promises.cp(fs.realpathSync(source), path.join(root, target), { recursive: true });
  }
  await run("tar", ["--create", "--mode=a+rX", "--file", `${root}.tar`, "--directory", root, "."]);
  const digest = (await run("sha256sum", [`${root}.tar`])).stdout.slice(0, 64);
  fs.renameSync(`${root}.tar`, path.join(dir, digest));
  fs.rmSync(root, { recursive: true });
  return digest;
}

/** Keeps its layers in `dir`, and hands `load` each image as a file in the format of `docker save`. */
export function imageBuilder(dir: string, load: (archive: string) => Promise<unknown>): AddImage {
  const built = new Map<string, { layers: string[]; env: Record<string, string> }>();
  return async (name, spec) => {
    const base = spec.from ? built.get(spec.from) : { layers: [], env: { PATH: "/bin" } };
    if (!base) throw new Error(`The image ${spec.from} has not been added`);
    const layers = [...base.layers, await writeLayer(dir, spec)];
    const env = { ...base.env, ...spec.env };
    built.set(name, { layers, env });

    const config = {
      architecture: os.arch() === "x64" ? "amd64" : os.arch(),
      os: "linux",
      config: { Entrypoint: spec.entrypoint, Env: Object.entries(env).map((pair) => pair.join("=")) },
      rootfs: { type: "layers", diff_ids: layers.map((digest) => `sha256:${digest}`) },
    };
    const folder = fs.mkdtempSync(path.join(dir, "image-"));
    const manifest = [{ Config: "config.json", RepoTags: [name], Layers: layers }];
    fs.writeFileSync(path.join(folder, "config.json"), JSON.stringify(config));
    fs.writeFileSync(path.join(folder, "manifest.json"), JSON.stringify(manifest));
    const members = ["--directory", folder, "config.json", "manifest.json", "--directory", dir, ...layers];
    await run("tar", ["--create", "--file", `${folder}.tar`, ...members]);
    await load(`${folder}.tar`);
    fs.rmSync(`${folder}.tar`);
  };
}
