// Compiles lib/ into build/ and bundles the agent's script. With --types it starts clean and adds declarations.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { buildSync } from "esbuild";

process.chdir(path.join(import.meta.dirname, ".."));
const withTypes = process.argv.includes("--types");
const shared = { platform: "node", target: "node20", format: "cjs", write: false, logLevel: "warning" };

const modules = buildSync({ ...shared, entryPoints: ["lib/**/*.ts"], outbase: "lib", outdir: "build" });
const script = buildSync({
  ...shared,
  entryPoints: ["lib/agent/main.ts"],
  outfile: "build/agent-script.cjs",
  bundle: true,
  minify: true,
  // Options reach the agent already checked, so it never parses a schedule.
  external: ["croner"],
});

if (withTypes) fs.rmSync("build", { recursive: true, force: true });
// Files are swapped in whole and only when they differ, so a build does not disturb a test that is running.
for (const { path: file, contents, text } of [...modules.outputFiles, ...script.outputFiles]) {
  if (fs.existsSync(file) && fs.readFileSync(file).equals(contents)) continue;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(`${file}.${process.pid}`, contents, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  fs.renameSync(`${file}.${process.pid}`, file);
}
if (withTypes) {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  execFileSync(process.execPath, [tsc, "--emitDeclarationOnly"], { stdio: ["ignore", 2, 2] });
}
