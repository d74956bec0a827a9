import { execFileSync } from "node:child_process";
import fs from "node:fs";
import type { Chart } from "cdk8s";
import { SelfSignedCA } from "certloom/cdk8s";
import { expect, test } from "vitest";
import { project } from "../cdk8s/support";

const cas =
  (...names: string[]) =>
  (chart: Chart) =>
    names.map((name) => new SelfSignedCA(chart, name));

test("a synth that changes the state file names it and says to commit it, and an idle one does not", () => {
  const { synth, stateFile } = project();
  const env = { CI: "true", CERTLOOM_INIT: undefined };
  synth(cas("a"));
  expect(synth(cas("a"), { env }).stderr).not.toContain("Commit it");
  expect(synth(cas("a", "b"), { env }).stderr).toContain(`changed ${stateFile}. Commit it: a build server`);
});

test.for(["the file", "the environment"])("git ignores a copied key after a synth that takes it from %s", (source) => {
  const original = project();
  original.synth(cas("a"), { env: { CERTLOOM_PASSPHRASE: undefined } });
  const key = fs.readFileSync(original.at(".certloom/key"), "utf8");
  const clone = project();
  const git = (...args: string[]) => execFileSync("git", args, { cwd: clone.at("."), encoding: "utf8" });
  git("init", "--quiet");
  fs.copyFileSync(original.stateFile, clone.stateFile);
  fs.mkdirSync(clone.at(".certloom"));
  fs.writeFileSync(clone.at(".certloom/key"), key);
  expect(git("status", "--porcelain")).toContain(".certloom");

  clone.synth(cas("a"), { env: { CERTLOOM_PASSPHRASE: source === "the file" ? undefined : key } });
  expect(git("status", "--porcelain")).not.toContain(".certloom");
});
