import fs from "node:fs";
import { Chart } from "cdk8s";
import { type ErrorCode, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { describe, expect, it } from "vitest";
import * as t from "../cdk8s/support";

const hook =
  (options = {}) =>
  (chart: Chart) =>
    new WebhookTLS(chart, "hook", { service: "hook", ...options });
const [CA, LEAF] = ["ca:shop/web/hook", "certificate:shop/web/hook"];

function issued() {
  const project = t.project();
  return {
    ...project,
    first: project.synth(hook({ hmacKey: true })),
    again: (env = {}) => project.synth(hook({ hmacKey: true }), { env }),
  };
}

it("is versioned and sorted, with certificates readable and keys sealed, and is announced once", () => {
  const { first, again, state } = issued();
  const { version, entries } = JSON.parse(state());
  expect([version, Object.keys(entries)]).toEqual([1, [CA, LEAF]]);
  const { certificate, notAfter } = first.result;
  expect(entries[LEAF]).toMatchObject({ notAfter, state: { certificate, key: "(sealed)", hmacKey: "(sealed)" } });
  expect(t.leaks(state() + first.stderr, "PRIVATE KEY-----")).toBe(false);
  expect(first.stderr.match(/created .*Commit it|private keys in plain Secrets/g)).toHaveLength(2);
  expect(again().stderr).toMatch(/^certloom: the output holds private keys in plain Secrets.*\n$/);
});

it("makes a key file that only its owner reads and git ignores, whose contents serve as the passphrase", () => {
  const { synth, at } = t.project();
  const env = { CERTLOOM_PASSPHRASE: undefined };
  const { yaml } = synth(hook(), { env });
  expect(fs.statSync(at(".certloom/key")).mode & 0o777).toBe(0o600);
  expect(fs.readFileSync(at(".certloom/.gitignore"), "utf8")).toBe("*\n");
  expect(synth(hook(), { env }).yaml).toBe(yaml);
  const passphrase = fs.readFileSync(at(".certloom/key"), "utf8");
  fs.rmSync(at(".certloom"), { recursive: true });
  expect(synth(hook(), { env: { CERTLOOM_PASSPHRASE: passphrase } }).yaml).toBe(yaml);
});

it("works with CRLF line ends, a byte-order mark or another layout, and is not rewritten", () => {
  const { first, again, state, stateFile } = issued();
  const text = state();
  const reversed = (_: string, value: unknown) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
  for (const variant of [`\uFEFF${text.replaceAll("\n", "\r\n")}`, JSON.stringify(JSON.parse(text), reversed)]) {
    fs.writeFileSync(stateFile, variant);
    expect([again().yaml, state()]).toEqual([first.yaml, variant]);
  }
});

describe("a synth stops, and leaves the file untouched", () => {
  const edit = (change: (document: t.KubeObject) => unknown) => (text: string) => {
    const document = JSON.parse(text);
    change(document);
    return JSON.stringify(document);
  };

  it("when the file is damaged", () => {
    const { again, state, stateFile } = issued();
    const text = state();
    const root = t.sealingPair("ecdsa-p256").certificate;
    const cases: [(text: string) => string, ErrorCode, RegExp][] = [
      [() => "", "STATE_DAMAGED", /cut short.*Restore it/],
      [() => text.slice(0, 900), "STATE_DAMAGED", /cut short.*Restore it/],
      [() => `<<<<<<< HEAD\n${text}=======\n${text}>>>>>>> other\n`, "STATE_DAMAGED", /merge-conflict markers\. Take/],
      [() => "{}", "STATE_DAMAGED", /not a certloom state file/],
      [edit((file) => (file.version = 2)), "STATE_TOO_NEW", /version 2.*Upgrade/],
      [edit((file) => (file.key.cost = 40)), "STATE_DAMAGED", /out of range/],
      [
        edit(({ entries }) => entries[CA].state.generations.push({ certificate: root })),
        "STATE_DAMAGED",
        /"ca:shop.*fails its check/,
      ],
      [edit(({ entries }) => (entries[LEAF].renewAt = "2099-01-01T00:00:00Z")), "STATE_DAMAGED", /fails its check/],
      [edit(({ entries }) => (entries[CA] = entries[LEAF])), "STATE_DAMAGED", /fails its check/],
      [edit(({ entries }) => delete entries[CA]), "STATE_DAMAGED", /added, removed or renamed/],
    ];
    for (const [damage, code, cause] of cases) {
      fs.writeFileSync(stateFile, damage(text));
      t.expectRefusal(again, code, cause);
      expect(state()).toBe(damage(text));
    }
  });

  it("when the passphrase is missing or wrong", () => {
    const { again, state, at } = issued();
    const text = state();
    t.expectRefusal(() => again({ CERTLOOM_PASSPHRASE: undefined }), "STATE_KEY_MISSING", /Set CERTLOOM_PASSPHRASE/);
    t.expectRefusal(
      () => again({ CERTLOOM_PASSPHRASE: "sesame" }),
      "STATE_KEY_WRONG",
      /^(?!.*sesame).*is not the passphrase/,
    );
    expect([state(), fs.existsSync(at(".certloom/key"))]).toEqual([text, false]);
  });

  it("when an option is bad, although something else is due", () => {
    const { synth, state } = issued();
    const text = state();
    const cases: [object, ErrorCode, RegExp][] = [
      [{ dnsName: ["a"] }, "UNKNOWN_OPTION", /ServingCert "shop\/bad".*Did you mean "dnsNames"/],
      [{ dnsNames: ["a b"] }, "INVALID_OPTION", /dnsNames\[0\].*"a b"/],
      [{ validFor: "soon" }, "INVALID_OPTION", /validFor.*"soon"/],
      [{ validFor: "1d", renewBefore: "1d" }, "INVALID_OPTION", /shorter than validFor/],
      [{ secretName: "hook-tls" }, "DUPLICATE_OBJECT", /Secret web\/hook-tls would also be written by WebhookTLS/],
    ];
    for (const [options, code, cause] of cases) {
      const app = (chart: Chart) => new ServingCert(chart, "bad", { ca: hook()(chart).ca, service: "bad", ...options });
      t.expectRefusal(() => synth(app, { clockShift: t.days(340) }), code, cause);
    }
    t.expectRefusal(() => synth((_, app) => hook()(new Chart(app, "bare"))), "MISSING_OPTION", /namespace is required/);
    expect(state()).toBe(text);
  });

  it("when it is frozen and something is due", () => {
    const { first, again, synth, state } = issued();
    const [text, env] = [state(), { CERTLOOM_FROZEN: "1" }];
    expect(again(env).yaml).toBe(first.yaml);
    t.expectRefusal(
      () => synth(hook({ hmacKey: true }), { env, clockShift: t.days(340) }),
      "STATE_FROZEN",
      /would change/,
    );
    expect(state()).toBe(text);
  });
});

it.each(["CI", "ARGOCD_APP_NAME"])("is not created where %s is set, unless CERTLOOM_INIT is", (variable) => {
  const { synth, at } = t.project();
  const env = { CI: undefined, [variable]: "true", CERTLOOM_INIT: undefined };
  t.expectRefusal(() => synth(hook(), { env }), "STATE_MISSING", /CERTLOOM_INIT=1/);
  expect(fs.readdirSync(at())).toEqual([]);
  const { yaml } = synth(hook(), { env: { ...env, CERTLOOM_INIT: "1" } });
  expect(synth(hook(), { env }).yaml).toBe(yaml);
});

it("keeps nothing in memory mode, on a build server too", () => {
  const env = { CI: "true", CERTLOOM_INIT: undefined, CERTLOOM_PASSPHRASE: undefined };
  const [first, second] = [1, 2].map(() => t.synthChart(hook(), { stateFile: "memory", env, context: t.withoutAgent }));
  expect(first!.result.caBundle).not.toBe(second!.result.caBundle);
  expect(first!.stderr).not.toContain("created");
  expect(fs.existsSync("memory")).toBe(false);
});

describe("moving a construct", () => {
  const inChart =
    (id: string, options = {}): t.Define<WebhookTLS> =>
    (_, app) =>
      hook(options)(new Chart(app, id, { namespace: "web" }));

  it("keeps its keys under a new id with the old name, and a new Service reissues only the leaf", () => {
    const { first, synth } = issued();
    const { result } = synth((chart) => new WebhookTLS(chart, "renamed", { name: "hook", service: "other" }));
    expect(result.caBundle).toBe(first.result.caBundle);
    expect(result.certificate).not.toBe(first.result.certificate);
  });

  it("to another chart stops, and each of the two fixes that it names works", () => {
    const { first, synth, state } = issued();
    const text = state();
    t.expectRefusal(
      () => synth(inChart("moved")),
      "STATE_MOVED",
      /stateId: "shop\/web\/hook".*stateId: "moved\/web\/hook"/,
    );
    expect(state()).toBe(text);
    expect(synth(inChart("moved", { stateId: "shop/web/hook" })).result.certificate).toBe(first.result.certificate);
    expect(synth(inChart("moved", { stateId: "moved/web/hook" })).result.caBundle).not.toBe(first.result.caBundle);
  });

  it("to a new name and namespace keeps its root trusted under the old stateId", () => {
    const { first, synth } = issued();
    const { result } = synth(hook({ name: "renamed", namespace: "elsewhere", stateId: "shop/web/hook" }));
    expect(result.caBundle).toContain(first.result.caBundle);
  });

  it("out of the app and back finds its entry kept", () => {
    const { first, again, synth } = issued();
    synth((chart) => new SelfSignedCA(chart, "other"));
    expect(again().yaml).toBe(first.yaml);
  });

  it("onto another's stateId is refused", () => {
    const app = (chart: Chart) => ["a", "b"].map((id) => new SelfSignedCA(chart, id, { stateId: "shared" }));
    t.expectRefusal(() => t.project().synth(app), "DUPLICATE_OBJECT", /share the state entry "shared"/);
  });
});

it("hands a CA to the cluster only once its Secrets are retained, and never takes it back silently", () => {
  const { synth } = t.project();
  const run = (options: object) => synth(hook({ rotation: true, ...options }));
  run({});
  t.expectRefusal(() => run({ issuance: "cluster" }), "ISSUANCE_CHANGED", /deletionPolicy: "Retain"/);
  run({ deletionPolicy: "Retain" });
  expect(t.namesOf(run({ deletionPolicy: "Retain", issuance: "cluster" }), "Secret")).toEqual([]);
  t.expectRefusal(() => run({}), "ISSUANCE_CHANGED", /made in the cluster.*as from/);
});
