// Usage: npm run bench [-- SECTION...]
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { benchCheck } from "./check";
import { benchAgent } from "./agent";
import { benchPlan } from "./plan";
import { benchPreview } from "./preview";
import { benchRender } from "./render";
import { benchSynth } from "./synth";

const sections: Record<string, (folder: string) => Promise<void>> = {
  synth: benchSynth,
  plan: benchPlan,
  render: benchRender,
  agent: benchAgent,
  preview: benchPreview,
  check: benchCheck,
};

async function main(chosen: string[]): Promise<void> {
  const unknown = chosen.find((name) => !sections[name]);
  if (unknown) throw new Error(`There is no section "${unknown}". Choose from ${Object.keys(sections).join(", ")}.`);
  console.log(`Node ${process.version}, ${os.availableParallelism()} cores of ${os.cpus()[0].model}`);
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-bench-"));
  try {
    for (const name of chosen.length > 0 ? chosen : Object.keys(sections)) await sections[name](folder);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
