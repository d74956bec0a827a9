// The command trigger, with more due than a variable can hold.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import type { Run } from "../../lib/agent/run";
import { fire } from "../../lib/agent/watch/trigger";

function reportOf(count: number) {
  const entry = (index: number) => ({ secret: `shop/leaf-${index}`, reason: "NearExpiry", message: "é".repeat(60) });
  return { authority: "shop/shop", due: Array.from({ length: count }, (_, index) => entry(index)) };
}

const run = (command: string[], report: object) =>
  fire({} as Run, { command }, { namespace: "shop", name: "shop" }, JSON.stringify(report));

async function received(report: object) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-trigger-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  await run(["sh", "-c", 'cd "$0" && cat >input && printenv CERTLOOM_DUE >variable', folder], report);
  const read = (file: string) => JSON.parse(fs.readFileSync(path.join(folder, file), "utf8"));
  return { input: read("input"), variable: read("variable") };
}

test("a report that fits is whole in the variable and on standard input", async () => {
  const report = reportOf(700);
  expect(await received(report)).toEqual({ input: report, variable: report });
});

test("a longer one is whole on standard input, and the variable says how much it leaves out", async () => {
  const report = reportOf(1000);
  const variable = { ...report, due: report.due.slice(0, 500), omitted: 500 };
  expect(await received(report)).toEqual({ input: report, variable });
});

test("a command that reads no input still decides the outcome", async () => {
  await expect(run(["true"], reportOf(10_000))).resolves.toBeUndefined();
  await expect(run(["false"], reportOf(10_000))).rejects.toThrow("false ended with 1");
});
