// Compiles lib/ into build/ and bundles the agent's scripts and certloom/cdk8s.
// With --types it starts clean and adds declarations.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { build, buildSync } from "esbuild";

process.chdir(path.join(import.meta.dirname, ".."));
const withTypes = process.argv.includes("--types");
const shared = { platform: "node", target: "node20", format: "cjs", write: false, logLevel: "warning" };

const modules = buildSync({ ...shared, entryPoints: ["lib/**/*.ts"], outbase: "lib", outdir: "build" });
// A synth is a short process, in which loading 130 modules and calling through their getters takes a tenth of the time.
const cdk8s = await build({
  ...shared,
  entryPoints: ["lib/cdk8s/index.ts"],
  outfile: "build/cdk8s/index.js",
  bundle: true,
  packages: "external",
  plugins: [
    {
      // One CertloomError for all entry points, so that instanceof holds.
      name: "shared-files",
      setup: ({ onResolve }) => {
        onResolve({ filter: /\.\.\/errors$/ }, () => ({ path: "../errors", external: true }));
        onResolve({ filter: /\/package\.json$/ }, () => ({ path: "../../package.json", external: true }));
      },
    },
  ],
});
const otherModules = modules.outputFiles.filter(
  (file) => !file.path.startsWith(path.resolve("build/cdk8s") + path.sep),
);
const scripts = buildSync({
  ...shared,
  entryPoints: ["lib/agent/scripts/*.ts"],
  outdir: "build/scripts",
  outExtension: { ".js": ".cjs.br" },
  bundle: true,
  minify: true,
  // Options reach the agent already checked, so it never parses a schedule.
  external: ["croner"],
});

if (withTypes) fs.rmSync("build", { recursive: true, force: true });
// Files are swapped in whole and only when they differ, so a build does not disturb a test that is running.
for (const { path: file, contents, text } of [...otherModules, ...cdk8s.outputFiles, ...scripts.outputFiles]) {
  const isCompressed = file.endsWith(".br");
  const existing = fs.existsSync(file) ? fs.readFileSync(file) : undefined;
  if (existing && (isCompressed ? brotliDecompressSync(existing) : existing).equals(contents)) continue;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(`${file}.${process.pid}`, isCompressed ? brotliCompressSync(contents) : contents, {
    mode: text.startsWith("#!") ? 0o755 : 0o644,
  });
  fs.renameSync(`${file}.${process.pid}`, file);
}
if (withTypes) {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  execFileSync(process.execPath, [tsc, "--emitDeclarationOnly"], { stdio: ["ignore", 2, 2] });
}
