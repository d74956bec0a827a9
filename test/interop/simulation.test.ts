// One simulated history of each program, with the openssl command as the judge of every pair of files.
import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { planLeaf } from "../../lib/plan/leaf";
import { histories, type Judge, Simulation } from "../plan/simulation/history";
import { mesh, webhookAndClient } from "../plan/simulation/programs";
import { certificates, inDate } from "../plan/support";
import { saved } from "./support/issue";

const seed = Number(process.env.SIMULATION_SEED ?? 1);

const files = new Map<string, string>();
const fileOf = (pem: string) => files.get(pem) ?? files.set(pem, saved(pem)).get(pem)!;

const verify: Judge = (served, bundle, now) => {
  const args = ["verify", "-no-CApath", "-no-CAstore", "-purpose", "sslserver", "-attime", String(now / 1000)];
  const trust = ["-CAfile", fileOf(bundle), "-untrusted", fileOf(served)];
  const { status, error } = spawnSync("openssl", [...args, ...trust, fileOf(served)]);
  if (error) throw error;
  return status === 0;
};

const verdicts = new Map<string, boolean>();

/** The same files are judged again only once one of their certificates has started or ended. */
const byOpenssl: Judge = (served, bundle, now) => {
  const key = [
    fileOf(served),
    fileOf(bundle),
    ...certificates(served + bundle).map((each) => inDate(each, now)),
  ].join();
  return verdicts.get(key) ?? verdicts.set(key, verify(served, bundle, now)).get(key)!;
};

test.for([
  ["a webhook and its client", webhookAndClient()],
  ["a mesh", mesh()],
] as const)("OpenSSL refuses nothing without an excuse in the history of %s", ([, program]) => {
  const [history] = histories(program.edits, seed, 1);
  expect(new Simulation(program, byOpenssl).play(history).counts.handshakes).toBeGreaterThan(1000);
});

test("it does when a leaf takes no account of what is in service", () => {
  const program = webhookAndClient((spec, previous, signer, now) =>
    planLeaf(spec, previous, signer, now, { inService: [] }),
  );
  const [history] = histories(program.edits, seed, 1);
  expect(() => new Simulation(program, byOpenssl).play(history)).toThrow("a handshake failed");
});
