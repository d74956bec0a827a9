import { expect, test } from "vitest";
import { digestOfPlan, isSettled } from "../../lib/plan/settled";
import { DAY, deploy, leafSpec, START, YEAR } from "./support";

const first = deploy({}, {}, undefined, START);
const digest = digestOfPlan(leafSpec(), first.leaf.state, first.signer);
const skips = ({ options = {}, leaf = first.leaf.state, signer = first.signer, now = START }) =>
  isSettled(leafSpec(options), leaf, signer, { digest, now });

test("a leaf is skipped from its start until its renewal", () => {
  const times = [START - DAY, START, START + YEAR - 30 * DAY - 1, START + YEAR - 30 * DAY];
  expect(times.map((now) => skips({ now }))).toEqual([false, true, true, false]);
});

test.for([
  ["its options", { options: { dnsNames: ["api.example.com"] } }],
  ["its CA", { signer: deploy({ rotationId: "1" }, {}, first, START).signer }],
  ["what its CA distrusts", { signer: { ...first.signer, distrusted: ["0".repeat(64)] } }],
  ["its state, by a release that keeps no digest", { leaf: deploy({}, { validFor: "2y" }, first, START).leaf.state }],
] as const)("it is planned again after a change of %s", ([, change]) => {
  expect(skips(change)).toBe(false);
});

test("the digest tells nothing of a keystore's password", () => {
  const spec = leafSpec({ keystores: { pkcs12: true, password: "correct-horse" } });
  expect(digestOfPlan(spec, first.leaf.state, first.signer)).toBe(digest);
});
