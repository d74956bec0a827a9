// Empty projects outside the checkout, into which the package is installed as a user would install it.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { checkout, run } from "../support/cluster";

const { devDependencies } = JSON.parse(fs.readFileSync(path.join(checkout, "package.json"), "utf8"));
export const pinned = (...names) => names.map((name) => `${name}@${devDependencies[name]}`);

/** Variables that npm sets for a script would tie a child npm to this checkout. */
export const outsideEnv = Object.fromEntries(
  Object.keys(process.env).flatMap((name) => (/^npm_|^NODE_PATH$/.test(name) ? [[name, undefined]] : [])),
);

export class Workshop {
  readonly root = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-install-"));

  /** A repository with the working tree's files, and nothing that is built or installed. */
  async repository(name) {
    const folder = path.join(this.root, name);
    const { stdout } = await run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
      cwd: checkout,
    });
    for (const file of stdout.split("\0").filter((each) => each && fs.existsSync(path.join(checkout, each)))) {
      fs.cpSync(path.join(checkout, file), path.join(folder, file));
    }
    const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
    for (const args of [["init"], ["add", "."], [...identity, "commit", "-m", "Copy"]])
      await run("git", args, { cwd: folder });
    return folder;
  }

  async pack() {
    const cwd = await this.repository("packed");
    fs.symlinkSync(path.join(checkout, "node_modules"), path.join(cwd, "node_modules"));
    const { stdout } = await run("npm", ["pack", "--json"], { cwd, env: outsideEnv });
    const [{ filename, files }] = JSON.parse(stdout);
    return { tarball: path.join(cwd, filename), files: files.map((file) => file.path) };
  }

  async project(name, packages, manager = ["npm", "install", "--no-audit", "--no-fund"]) {
    const cwd = path.join(this.root, name);
    fs.cpSync(path.join(import.meta.dirname, "programs"), cwd, { recursive: true });
    fs.writeFileSync(path.join(cwd, "package.json"), JSON.stringify({ name, private: true }));
    await run(manager[0], [...manager.slice(1), ...packages], { cwd, env: outsideEnv });
    return {
      path: (...steps) => path.join(cwd, ...steps),
      has: (name) => fs.existsSync(path.join(cwd, "node_modules", name)),
      run: (command, args, more = {}) => run(command, args, { cwd, ...more, env: { ...outsideEnv, ...more.env } }),
    };
  }

  remove() {
    fs.rmSync(this.root, { recursive: true, force: true });
  }
}

/** Node's arguments for calling `program` with these modules, loaded by `require` or by `import`. */
export function calling(program, modules, format, ...rest) {
  const load = (name) => (format === "commonjs" ? `require("${name}")` : `await import("${name}")`);
  const main = format === "commonjs" ? load(`./${program}`) : `(${load(`./${program}`)}).default`;
  const call = `${main}(${[...modules.map(load), ...rest.map((value) => JSON.stringify(value))]})`;
  // An inline Pulumi program's failure can leave the exit code at zero.
  return [
    `--input-type=${format}`,
    "-e",
    `Promise.resolve(${call}).catch((error) => { console.error(error); process.exit(1); })`,
  ];
}
