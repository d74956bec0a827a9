// Simulated decades of edits, moves between CAs, wrong clocks, reverts and output that is never applied.
import fs from "node:fs";
import { expect, test } from "vitest";
import { planLeaf } from "../../lib/plan/leaf";
import { EXCUSES, histories, Simulation } from "./simulation/history";
import { byChain, byPin } from "./simulation/judges";
import { mesh, webhookAndClient } from "./simulation/programs";
import { START, YEAR } from "./support";

const seed = Number(process.env.SIMULATION_SEED ?? 1);
const numRuns = Number(process.env.SIMULATION_RUNS ?? 5);

const forgetful = (spec, previous, signer, now) => planLeaf(spec, previous, signer, now, { inService: [] });
const withoutSuccessor = ({ retired, current }) => [...retired, current].map(({ certificate }) => certificate);

test.for([
  ["a webhook and its client", webhookAndClient(), byChain],
  ["the peers of a mesh", mesh(), byPin],
] as const)("%s accept each other through every change, and a repeated run changes nothing", ([, program, judge]) => {
  const played = histories(program.edits, seed, numRuns).map((history) => new Simulation(program, judge).play(history));
  const mean = (value) => played.reduce((sum, each) => sum + (value(each) ?? 0), 0) / numRuns;
  expect(mean(({ now }) => now - START)).toBeGreaterThan(20 * YEAR);
  for (const reason of ["Staged", "StageReady", "OverlapEnded", "NotYetValid", "Distrusted", "Expired"]) {
    expect(
      mean(({ counts }) => counts[reason]),
      reason,
    ).toBeGreaterThan(0);
  }
  const excused = Object.keys(EXCUSES).reduce((sum, name) => sum + mean(({ counts }) => counts[name]), 0);
  expect(excused).toBeLessThan(mean(({ counts }) => counts.handshakes) / 5);
});

test.for([
  ["a leaf takes no account of what is in service", webhookAndClient(forgetful), byChain],
  ["a mesh does not pin its successors", mesh(withoutSuccessor), byPin],
] as const)("the same histories fail when %s", ([, program, judge]) => {
  const [history] = histories(program.edits, seed, 1);
  expect(() => new Simulation(program, judge).play(history)).toThrow("a handshake failed");
});

test("the manual names each excuse, and no other", () => {
  const page = fs.readFileSync(new URL("../../docs/concepts/rotation.md", import.meta.url), "utf8");
  const [section] = page.split("## What can fail a handshake")[1].split("\n## ");
  const listed = [...section.matchAll(/^- \*\*(.*?)\.\*\*/gm)].map(([, words]) => words);
  expect(listed).toEqual(Object.values(EXCUSES));
});
