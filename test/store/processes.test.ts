import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { recipients } from "../cdk8s/support";
import { clockShiftEnv, days } from "../support/cluster/clock";
import { scratch } from "../x509/fixtures";

async function synth(cwd: string, names: string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
  const args = [path.join(import.meta.dirname, "app.cjs"), ...names];
  return (await promisify(execFile)(process.execPath, args, { cwd, env, maxBuffer: 2 ** 24 })).stdout;
}

it("gives identical bytes in two processes a day apart, from the state beside the nearest cdk8s.yaml", async () => {
  const at = scratch();
  fs.writeFileSync(at("cdk8s.yaml"), "");
  fs.mkdirSync(at("src"));
  const first = await synth(at("src"), ["hook"]);
  const { mtimeMs } = fs.statSync(at("certloom.state.json"));
  expect(await synth(at(), ["hook"], clockShiftEnv(days(1)))).toBe(first);
  expect(fs.statSync(at("certloom.state.json")).mtimeMs).toBe(mtimeMs);
  expect(first).toContain("tls.key");
});

it("lets concurrent first synths agree on one CA and one ciphertext, and loses no entry", async () => {
  const at = scratch();
  const env = { ENCRYPTION: JSON.stringify({ sops: { age: recipients } }) };
  const [a, twin, b] = await Promise.all([["a"], ["a"], ["b"]].map((names) => synth(at(), names, env)));
  expect(twin).toBe(a);
  const frozen = { ...env, CERTLOOM_FROZEN: "1" };
  expect([await synth(at(), ["a"], frozen), await synth(at(), ["b"], frozen)]).toEqual([a, b]);
  expect(fs.readdirSync(at()).sort()).toEqual([".certloom", "certloom.state.json"]);
});
