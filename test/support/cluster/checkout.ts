import fs from "node:fs";
import path from "node:path";
import type { TestContext } from "vitest";
import { run } from "./processes";

/** The root of this checkout. */
export const checkout = path.resolve(import.meta.dirname, "../../..");

const engines = new Map<string, Promise<string>>();

/** The path of an engine of test/engines/catalog.mjs, such as "helm" or "etcd". The first use may build it. */
export function engine(name: string): Promise<string> {
  if (!engines.has(name)) {
    const provided = run(process.execPath, [path.join(checkout, "scripts/engines.mjs"), name]);
    engines.set(
      name,
      provided.then(({ stdout }) => path.join(stdout.trim(), name)),
    );
  }
  return engines.get(name)!;
}

/** The path of a file in ../shared/manifests. Without that folder, prints a notice and skips the test. */
export function sharedManifest(name: string, test: Pick<TestContext, "skip">): string {
  const folder = path.resolve(checkout, "../shared/manifests");
  if (!fs.existsSync(folder)) {
    const notice = `${name} is not tested: there is no folder ../shared/manifests beside the checkout`;
    process.stderr.write(`SKIPPED: ${notice}\n`);
    test.skip(notice);
  }
  const file = path.join(folder, name);
  fs.accessSync(file);
  return file;
}
