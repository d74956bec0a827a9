import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import * as constructs from "certloom/cdk8s";
import { expect, onTestFinished, test } from "vitest";
import { days, synth } from "../support/cluster";
import { cdk8sApp, dataOfSecrets, releases } from "./programs";

test.for(releases())("the state file of $name opens whole and plans no change", ({ file, recorded, clockShift }) => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-upgrade-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const stateFile = path.join(folder, "certloom.state.json");
  fs.copyFileSync(file("certloom.state.json"), stateFile);
  const frozen = (later) =>
    synth(cdk8sApp(constructs), { stateFile, clockShift: clockShift + later, env: { CERTLOOM_FROZEN: "1" } });

  const { objects, result } = frozen(0);
  expect(dataOfSecrets(objects)).toEqual(recorded.secrets);
  // These were the agent's own objects for one certificate.
  const kept = recorded.constructs.filter((line) => !/\/(renewal-role|renewal-binding|registration) /.test(line));
  expect(result).toEqual(expect.arrayContaining(kept));
  expect(() => frozen(days(340))).toThrow(/would change: NearExpiry/);
  expect(fs.readFileSync(stateFile)).toEqual(fs.readFileSync(file("certloom.state.json")));
});
