// Lets npm scripts run in a fresh clone: installs the dependencies if they are missing, then builds.
import { execSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

const root = path.join(import.meta.dirname, "..");
if (!fs.existsSync(path.join(root, "node_modules/.package-lock.json"))) {
  execSync("npm ci --include=dev", { cwd: root, stdio: ["ignore", 2, 2] });
}
await import("./build.mjs");
