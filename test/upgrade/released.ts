// An earlier release of the package, to deploy with.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { checkout } from "../support/cluster";

/** Unpacks it into `folder`, and returns a `require` for its entry points, such as "certloom/cdk8s". */
export function releasedPackage(version: string, folder: string): NodeJS.Require {
  execFileSync("tar", ["-xzf", path.join(checkout, `test/fixtures/packages/certloom-${version}.tar.gz`), "-C", folder]);
  fs.symlinkSync(path.join(checkout, "node_modules"), path.join(folder, "node_modules"));
  return createRequire(path.join(folder, "package.json"));
}
