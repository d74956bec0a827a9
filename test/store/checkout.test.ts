import { execFileSync } from "node:child_process";
import fs from "node:fs";
import type { Chart } from "cdk8s";
import { createRootCa } from "certloom";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { describe, expect, test } from "vitest";
import { expectRefusal, project } from "../cdk8s/support";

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

test("a CA that appears as another goes gets a warning, and the stateId in it brings the keys back", () => {
  const { synth } = project();
  const define = (options: object) => (chart: Chart) => new SelfSignedCA(chart, "org", options).caBundle;
  const before = synth(define({}));
  const moved = synth(define({ namespace: "pki" }));
  expect(moved.result).not.toBe(before.result);
  expect(moved.stderr).toContain('set stateId: "shop/web/org"');
  expect(synth(define({ namespace: "pki", stateId: "shop/web/org" })).result).toBe(before.result);
});

test("a first synth gives its results, then the next step, and no warning of an earlier CA", () => {
  const { stderr, result } = project().synth((chart) => new WebhookTLS(chart, "hook", { service: "hook" }));
  expect(stderr.split("\n")).toEqual([
    expect.stringMatching(/^certloom: SelfSignedCA "shop\/hook\/ca": a new root is made\. Valid until/),
    expect.stringContaining(`"shop/hook": a new certificate is made. Valid until ${result.notAfter}`),
    expect.stringContaining("private keys in plain Secrets"),
    expect.stringContaining("Commit it"),
    expect.stringContaining(`next, apply the output. The first synth after ${result.renewAt} renews it`),
    "",
  ]);
});

test("a new mesh counts its peers", () => {
  const { stderr } = project().synth((chart) => new PeerAuthMesh(chart, "mesh", { peers: ["a", "b", "c", "d"] }));
  expect(stderr).toContain('"shop/mesh": 4 new certificates are made. Valid until');
});

test.for(["deleted", "reverted"])("a CA whose state file was %s ends the synth with a warning", (how) => {
  const { synth, state, stateFile } = project();
  synth(cas("a"));
  const earlier = state();
  expect(synth(cas("a", "b")).stderr).not.toContain("WARNING");
  if (how === "deleted") fs.rmSync(stateFile);
  else fs.writeFileSync(stateFile, earlier);
  expect(synth(cas("a", "b")).stderr).toMatch(/WARNING: SelfSignedCA "shop\/b" had keys.*restore the state file.*\n$/);
});

test("a switch to or from an external issuer gets one warning", () => {
  const { synth } = project();
  const warns = (options: object) =>
    /WARNING.*external issuer/.test(
      synth((chart) => new WebhookTLS(chart, "hook", { service: "a", ...options })).stderr,
    );
  const external = { external: { certManager: {} } };
  expect([external, {}, {}, external, external, {}].map(warns)).toEqual([false, true, false, true, false, true]);
});

describe("a certificate that leaves cluster issuance", () => {
  const under =
    (name: string, ca: object, leaf = {}) =>
    (chart: Chart) =>
      new ServingCert(chart, "api", { ca: new SelfSignedCA(chart, name, ca), service: "api", ...leaf });
  const inCluster = () => {
    const { synth } = project();
    synth(under("first", { issuance: "cluster", rotation: true }));
    return synth;
  };

  test("for another CA is stopped, and the choice that the message names works", () => {
    const synth = inCluster();
    expectRefusal(() => synth(under("second", {})), "ISSUANCE_CHANGED", /its present CA.*set a new stateId/);
    expect(synth(under("second", {}, { stateId: "new" })).result.certificate).toContain("BEGIN");
  });

  test("together with its CA is not", () => {
    const { certificate, key } = createRootCa({ subject: { commonName: "First" } });
    const { result } = inCluster()(under("first", { from: { certificate: certificate.pem, key } }));
    expect(result.caBundle).toBe(certificate.pem);
    expect(inCluster()(under("first", { stateId: "new" })).result.certificate).toContain("BEGIN");
  });
});

test("only a passphrase that the synth has just made at random goes without stretching", () => {
  const costWith = (passphrase: { inFile?: string; inEnvironment?: string }) => {
    const { synth, state, at } = project();
    if (passphrase.inFile) {
      fs.mkdirSync(at(".certloom"));
      fs.writeFileSync(at(".certloom/key"), passphrase.inFile);
    }
    synth(cas("a"), { env: { CERTLOOM_PASSPHRASE: passphrase.inEnvironment } });
    return JSON.parse(state()).key.cost;
  };
  expect([{}, { inFile: "chosen" }, { inEnvironment: "chosen" }].map(costWith)).toEqual([10, 15, 15]);
});
