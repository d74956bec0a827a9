import { createPrivateKey } from "node:crypto";
import { expect, test } from "vitest";
import { planLeaf } from "../../lib/plan/leaf";
import { generateKey, KEY_TYPES } from "../../lib/x509/keys";
import {
  certificates,
  codes,
  DAY,
  deploy,
  leafSpec,
  MINUTE,
  refusal,
  START,
  verifies,
  webhookSpec,
  YEAR,
} from "./support";

const first = deploy({}, {}, undefined, START);
const replan = (options, now = START + DAY, changes = {}) =>
  planLeaf(leafSpec(options), { ...first.leaf.state, ...changes }, first.signer, now);

test.for(KEY_TYPES.filter((type) => !/3072|4096/.test(type)))("a %s leaf verifies and has its own key", (keyType) => {
  const run = deploy({ keyType }, { keyType }, undefined, START);
  expect(verifies(run.served, run.bundle, START)).toBe(true);
  expect(verifies(run.served, first.bundle, START)).toBe(false);
  expect(certificates(run.served)[0].checkPrivateKey(createPrivateKey(run.leaf.state.key))).toBe(true);
  const again = deploy({ keyType }, { keyType }, run, START + DAY);
  expect([...codes(again.ca), ...codes(again.leaf)]).toEqual([]);
});

test("it holds every kind of name, the usages and the subject", () => {
  const options = {
    clusterDomain: "corp.example",
    dnsNames: ["*.example.com"],
    ipAddresses: ["10.0.0.1", "fd00::1"],
    uris: ["spiffe://example.org/api"],
    emails: ["ops@example.org"],
    usages: ["client", "server"],
    subject: { organization: "Økonomi AS", country: "NO" },
  };
  const { state } = planLeaf(leafSpec(options), undefined, first.signer, START);
  const [leaf] = certificates(state.certificate);
  expect(leaf.subjectAltName.split(", ")).toEqual([
    ...["api", "api.apps", "api.apps.svc", "api.apps.svc.corp.example", "*.example.com"].map((name) => `DNS:${name}`),
    "IP Address:10.0.0.1",
    "IP Address:FD00:0:0:0:0:0:0:1",
    "URI:spiffe://example.org/api",
    "email:ops@example.org",
  ]);
  expect(leaf.subject).toBe("C=NO\nO=Økonomi AS\nCN=api.apps.svc");
  expect(leaf.keyUsage.toSorted()).toEqual(["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2"]);
  expect(planLeaf(leafSpec(options), state, first.signer, START + DAY).state).toBe(state);
});

test("a verifier whose clock is four minutes slow accepts it", () => {
  expect(verifies(first.served, first.bundle, START - 4 * MINUTE)).toBe(true);
  expect(verifies(first.served, first.bundle, START - 6 * MINUTE)).toBe(false);
});

test("until its window opens, the very same state comes back", () => {
  expect(planLeaf(leafSpec(), first.leaf.state, first.signer, START + 335 * DAY - 1000).state).toBe(first.leaf.state);
  expect(codes(replan({ renewBefore: "20d", labels: { a: "b" }, keyAliases: { cert: "tls.crt" } }))).toEqual([]);
});

const forged = first.leaf.state.certificate.replace(/.(?=.{8}\n?.{0,8}\n-----END)/, (char) =>
  char === "A" ? "B" : "A",
);

test.for([
  ["the window opens", "NearExpiry", () => replan({}, START + 335 * DAY)],
  ["it has expired", "Expired", () => replan({}, START + 2 * YEAR)],
  ["the service is renamed", "SpecChanged", () => replan({ service: "other" })],
  ["the key type changes", "SpecChanged", () => replan({ keyType: "ed25519" })],
  ["the usages change", "SpecChanged", () => replan({ usages: ["client"] })],
  ["the subject changes", "SpecChanged", () => replan({ subject: { organization: "Example" } })],
  ["the lifetime grows", "SpecChanged", () => replan({ validFor: "2y" })],
  ["the lifetime shrinks", "SpecChanged", () => replan({ validFor: "100d" })],
  ["the user brings a key", "SpecChanged", () => replan({ privateKey: generateKey() })],
  ["rotationId is new", "RotationRequested", () => replan({ rotationId: "1" })],
  ["the certificate is cut short", "Unreadable", () => replan({}, START, { certificate: forged.slice(0, 200) })],
  ["its signature is damaged", "IssuerChanged", () => replan({}, START, { certificate: forged })],
  ["the key is another's", "KeyMismatch", () => replan({}, START, { key: generateKey() })],
  ["the key is not a key", "KeyMismatch", () => replan({}, START, { key: "nothing" })],
])("when $0, it is reissued with a new key for $1", ([, code, plan]) => {
  const result = plan();
  expect(codes(result)).toEqual([code]);
  expect(result.state.key).not.toBe(first.leaf.state.key);
  const [leaf] = certificates(result.state.certificate);
  expect(verifies(result.state.certificate, first.bundle, Date.parse(leaf.validFrom) + 5 * MINUTE)).toBe(true);
});

test("a rotationId rotates once, and removing it or putting it back does nothing", () => {
  const { state } = replan({ rotationId: "1" });
  for (const rotationId of ["1", undefined]) expect(codes(replan({ rotationId }, START + DAY, state))).toEqual([]);
});

test("the HMAC key and the user's own key outlive a renewal", () => {
  const options = { hmacKey: true, privateKey: generateKey("ed25519") };
  const before = deploy({}, options, undefined, START);
  const after = deploy({ rotationId: "1" }, options, before, START + 340 * DAY);
  expect(after.leaf.state.certificate).not.toBe(before.leaf.state.certificate);
  expect(after.leaf.state).toMatchObject({ key: options.privateKey, hmacKey: before.leaf.state.hmacKey });
  expect(Buffer.from(after.leaf.state.hmacKey, "base64")).toHaveLength(32);
  expect(replan({ hmacKey: true }).state.certificate).toBe(first.leaf.state.certificate);
});

test("a leaf cut short by its CA's end is not reissued until the CA is", () => {
  const ca = { validFor: "40d", renewBefore: "5d" };
  const before = deploy(ca, {}, undefined, START);
  expect(certificates(before.served)[0].validTo).toBe(certificates(before.bundle)[0].validTo);
  for (const day of [1, 20, 34]) expect(codes(deploy(ca, {}, before, START + day * DAY).leaf)).toEqual([]);
  expect(codes(deploy(ca, {}, before, START + 36 * DAY).leaf)).toEqual(["IssuerChanged"]);
});

test("under name constraints, a Service's short forms are left out and a name that was asked for is refused", () => {
  const ca = { permittedDnsDomains: ["apps.svc", "cluster.local"] };
  const { served, signer } = deploy(ca, {}, undefined, START);
  expect(certificates(served)[0].subjectAltName).toBe("DNS:api.apps.svc, DNS:api.apps.svc.cluster.local");
  expect(refusal(() => planLeaf(leafSpec({ dnsNames: ["example.com"] }), undefined, signer, START))).toMatch(
    /^NAME_NOT_PERMITTED .* "example.com" in dnsNames. It permits only apps.svc, cluster.local/,
  );
  const narrow = deploy({ permittedDnsDomains: ["cluster.local"] }, {}, undefined, START).signer;
  expect(refusal(() => planLeaf(webhookSpec(), undefined, narrow, START))).toMatch(/may not vouch for "api.apps.svc"/);
});
