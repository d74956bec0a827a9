import { describe, expect, test } from "vitest";
import { dueForCa, markCaPublished, planCa } from "../../lib/plan/ca";
import { endOfExistingCa } from "../../lib/plan/existing-ca";
import { withoutKeys } from "../../lib/plan/state";
import { signerOf } from "../../lib/plan/trust";
import { certificateIn } from "../../lib/x509/certificate";
import { generateKey } from "../../lib/x509/keys";
import { caSpec, certificates, codes, DAY, deploy, HOUR, refusal, START, verifies, YEAR } from "./support";

const first = deploy({}, {}, undefined, START);
const count = (pem) => certificates(pem).length;
const fingerprintOf = (pem) => certificates(pem)[0].fingerprint256;

function expectEveryMixToVerify(runs, now) {
  const outcomes = runs.flatMap(({ served }) => runs.map(({ bundle }) => verifies(served, bundle, now)));
  expect(outcomes).not.toContain(false);
}

test.for([
  ["a new rotationId", "RotationRequested", { rotationId: "1" }],
  ["another key type", "SpecChanged", { keyType: "ed25519" }],
  ["another lifetime", "SpecChanged", { validFor: "5y" }],
  ["another subject", "SpecChanged", { subject: { commonName: "Example Root" } }],
  ["an intermediate", "SpecChanged", { intermediate: true }],
  ["narrower names", "SpecChanged", { permittedDnsDomains: ["svc"] }],
])("$0 rotates in one run, after which every leaf verifies against every bundle", ([, code, options]) => {
  const next = deploy(options, {}, first, START + DAY);
  expect(codes(next.ca)).toEqual([code]);
  expect(next.bundle.startsWith(first.bundle)).toBe(true);
  expect(new Set(certificates(next.bundle).map(({ subject }) => subject)).size).toBe(2);
  expectEveryMixToVerify([first, next], START + DAY);
  expect(verifies(next.leaf.state.certificate, first.bundle, START + DAY)).toBe(false);
  expect(next.ca.state.generations[0].key).toBeUndefined();
  expect(deploy(options, {}, next, START + 2 * DAY).ca.state).toBe(next.ca.state);
});

test("it rotates inside its window, and the old root and the link go when the overlap ends", () => {
  const options = { overlap: "30d" };
  const late = deploy(options, {}, first, START + 9 * YEAR - DAY);
  const rotated = deploy(options, {}, late, START + 9 * YEAR);
  expect([codes(late.ca), codes(rotated.ca)]).toEqual([[], ["NearExpiry"]]);
  expectEveryMixToVerify([late, rotated], START + 9 * YEAR);
  expect(codes(deploy(options, {}, rotated, START + 9 * YEAR + 29 * DAY).ca)).toEqual([]);
  const ended = deploy(options, {}, rotated, START + 9 * YEAR + 30 * DAY);
  expect([codes(ended.ca), codes(ended.leaf)]).toEqual([["OverlapEnded"], ["TrustChanged"]]);
  expect([count(ended.bundle), ended.served]).toEqual([1, rotated.leaf.state.certificate]);
});

test("a root that a leaf in service hangs from outlasts the overlap", () => {
  const spec = caSpec({ rotationId: "1", overlap: "0s" });
  const { state } = planCa(spec, first.ca.state, START);
  const inService = [certificateIn(first.served)];
  expect(codes(planCa(spec, state, START + DAY, { inService }))).toEqual([]);
  expect(codes(planCa(spec, state, START + DAY, { inService: [] }))).toEqual(["OverlapEnded"]);
});

test("six rotations inside one overlap are linked, and the seventh is staged so that chains stay short", () => {
  const runs = [first];
  for (let id = 1; id <= 6; id++) runs.push(deploy({ rotationId: `${id}` }, {}, runs.at(-1), START + id * 1000));
  expectEveryMixToVerify(runs, START + HOUR);
  const seventh = deploy({ rotationId: "7" }, {}, runs.at(-1), START + HOUR);
  expect(codes(seventh.ca)).toEqual(["RotationRequested", "Staged"]);
  const moved = deploy({ rotationId: "7" }, {}, seventh, START + 2 * HOUR);
  const eighth = deploy({ rotationId: "8" }, {}, moved, START + 2 * HOUR);
  expect([codes(eighth.ca), count(eighth.served)]).toEqual([["RotationRequested"], 7]);
  expectEveryMixToVerify([seventh, moved, eighth], START + 2 * HOUR);
});

test("renaming the component or changing its policy keeps the CA", () => {
  const spec = caSpec({ name: "other", overlap: "1d", renewBefore: "2y", keyInCluster: false });
  expect(planCa(spec, first.ca.state, START + DAY).state).toBe(first.ca.state);
});

test("when everything has expired, one run ends with working TLS", () => {
  const now = START + 11 * YEAR;
  const run = deploy({}, {}, first, now);
  expect([codes(run.ca), count(run.bundle), count(run.served)]).toEqual([["Expired"], 1, 1]);
  expect(verifies(run.served, run.bundle, now)).toBe(true);
});

describe("distrust", () => {
  const distrust = [fingerprintOf(first.bundle)];
  const next = deploy({ distrust }, {}, first, START + DAY);

  test("drops the root at once, says what that costs, and keeps the link for clients that are behind", () => {
    expect(next.ca.reasons[0].message).toMatch(/leaves every bundle now.* is refused until it has loaded its new one/);
    expect(verifies(first.served, next.bundle, START + DAY)).toBe(false);
    expect([first, next].map(({ bundle }) => verifies(next.served, bundle, START + DAY))).toEqual([true, true]);
  });

  test("also drops the earlier roots to which the key's link would still lead", () => {
    const runs = [first];
    for (const rotationId of ["1", "2", "3"]) runs.push(deploy({ rotationId }, {}, runs.at(-1), START));
    const [, , leaked, latest] = runs;
    const dropped = deploy({ distrust: [fingerprintOf(leaked.signer.certificate)] }, {}, latest, START);
    expect([latest, dropped].map(({ bundle }) => verifies(leaked.served, bundle, START))).toEqual([true, false]);
    expect(dropped.bundle).toBe(latest.signer.certificate);
    expect(runs.map(({ bundle }) => verifies(dropped.served, bundle, START))).not.toContain(false);
  });

  test("holds after the option is removed", () => {
    expect(deploy({}, {}, next, START + 2 * DAY).bundle).toBe(next.bundle);
    const from = { certificate: first.signer.certificate, key: first.signer.key };
    expect(refusal(() => deploy({ from }, {}, next, START + 2 * DAY))).toMatch(/^INVALID_CA .* distrust has named/);
  });

  test("of an old root does not rotate, and of an unknown one says so", () => {
    const rotated = deploy({ rotationId: "1" }, {}, first, START);
    const dropped = deploy({ distrust }, {}, rotated, START);
    expect([count(dropped.bundle), dropped.signer.certificate]).toEqual([1, rotated.signer.certificate]);
    expect(deploy({ distrust: ["0".repeat(64)] }, {}, first, START).ca.reasons[0].message).toMatch(
      /nothing is dropped/,
    );
  });
});

describe("where a link cannot work, it rotates in stages", () => {
  const keyless = { ...first, ca: { state: withoutKeys(first.ca.state) } };
  const from = (options) => deploy(options, {}, undefined, START);

  test.for([
    ["a path limit", from({ maxPathLength: 0 }), { maxPathLength: 0, rotationId: "1" }],
    ["a path limit and an intermediate", from({ maxPathLength: 1, intermediate: true }), { intermediate: true }],
    ["wider names", from({ permittedDnsDomains: ["svc"] }), {}],
    ["a lost key", keyless, {}],
  ])("with $0", ([, before, options]) => {
    const staged = deploy(options, {}, before, START + DAY);
    expect(codes(staged.ca).at(-1)).toBe("Staged");
    expect([staged.served, count(staged.bundle)]).toEqual([before.served, 2]);
    expect(codes(deploy(options, {}, staged, START + DAY + HOUR - 1000).ca)).toEqual([]);
    expect(dueForCa(caSpec(options), withoutKeys(staged.ca.state), START + DAY + HOUR)).toMatchObject([
      { code: "StageReady" },
    ]);

    const moved = deploy(options, {}, staged, START + DAY + HOUR);
    expect(codes(moved.ca)).toEqual(["StageReady"]);
    expectEveryMixToVerify([staged, moved], START + DAY + HOUR);
    expect(verifies(moved.served, before.bundle, START + DAY + HOUR)).toBe(false);
  });

  test("a name that only the new root permits waits for the second stage, unless the leaf has no other", () => {
    const before = from({ permittedDnsDomains: ["svc"] });
    const wider = { permittedDnsDomains: ["svc", "example.com"] };
    const staged = deploy(wider, { dnsNames: ["example.com"] }, before, START);
    const moved = deploy(wider, { dnsNames: ["example.com"] }, staged, START + HOUR);
    expect([staged, moved].map(({ served }) => certificates(served)[0].checkHost("example.com"))).toEqual([
      undefined,
      "example.com",
    ]);
    const alone = deploy(wider, { service: undefined, dnsNames: ["example.com"] }, before, START);
    expect(verifies(alone.served, alone.signer.next.certificate, START)).toBe(true);
  });

  test("an agent's wait starts only once it has published the root", () => {
    const agent = (state, now) => planCa(caSpec(), state, now, { confirmsPublication: true });
    const { state } = agent(keyless.ca.state, START);
    expect(codes(agent(state, START + DAY))).toEqual([]);
    expect(codes(agent(markCaPublished(state, START + DAY), START + DAY + HOUR))).toEqual(["StageReady"]);
  });
});

describe("a CA from `from`", () => {
  const company = (options = {}) => planCa(caSpec({ name: "company", ...options }), undefined, START).state;
  const rootOf = (state) => ({ certificate: state.generations[0].certificate, key: state.generations[0].key });
  const issuingCa = signerOf(company({ intermediate: true }));
  const intermediate = { certificate: issuingCa.bundle + issuingCa.certificate, key: issuingCa.key };
  const root = rootOf(company());

  test("is never replaced, is warned about near its end, and is refused after it", () => {
    const adopted = deploy({ from: root }, {}, undefined, START);
    expect(deploy({ from: root }, {}, adopted, START + 10 * YEAR - DAY).bundle).toBe(root.certificate);
    expect(endOfExistingCa(root, YEAR, START + 8 * YEAR)).toBeUndefined();
    expect(endOfExistingCa(root, YEAR, START + 9 * YEAR)).toMatch(/near its end.* Supply a new one/);
    expect(refusal(() => deploy({ from: root }, {}, adopted, START + 10 * YEAR))).toMatch(
      /^INVALID_CA from: .* expired at/,
    );
  });

  test("as an intermediate is served, with only its root in the bundle", () => {
    const { served, bundle } = deploy({ from: intermediate }, {}, undefined, START);
    expect([count(served), bundle]).toEqual([2, issuingCa.bundle]);
    expect(verifies(served, bundle, START)).toBe(true);
  });

  test("rotates with overlap to a new one, under an intermediate of ours, and back to a root of ours", () => {
    const runs = [first];
    for (const options of [{ from: root }, { from: root, intermediate: true }, { from: rootOf(company()) }, {}]) {
      runs.push(deploy(options, {}, runs.at(-1), START));
      expect(codes(runs.at(-1).ca)).toEqual(["SpecChanged"]);
    }
    expectEveryMixToVerify(runs, START);
    expect(codes(deploy({ from: intermediate }, {}, first, START).ca)).toEqual(["SpecChanged", "Staged"]);
  });

  test.for([
    [{ from: { ...root, key: generateKey() } }, /^KEY_MISMATCH from: the key does not belong/],
    [{ from: { certificate: root.certificate } }, /^INVALID_CA from: it holds no private key/],
    [{ from: { certificate: first.served, key: first.leaf.state.key } }, /^INVALID_CA .* is not a CA/],
    [
      { from: { ...intermediate, certificate: issuingCa.certificate } },
      /^INVALID_CA from: the chain lacks "CN=company CA/,
    ],
    [{ from: intermediate, intermediate: true }, /^INVALID_CA .* allows only 0 CAs below it/],
  ])("%$: is checked", ([options, message]) =>
    expect(refusal(() => deploy(options, {}, undefined, START))).toMatch(message),
  );

  test("gives the same spec from files as people have them", () => {
    const windows = Buffer.from(`\ufeff${root.key}${root.certificate}`.replaceAll("\n", "\r\n"), "utf16le");
    const escaped = { certificate: root.certificate.replaceAll("\n", "\\n"), key: btoa(root.key) };
    for (const from of [{ certificate: windows }, escaped]) expect(caSpec({ from })).toEqual(caSpec({ from: root }));
  });
});
