// Ordinary changes and accidents, through cdk8s and its state file, with OpenSSL as the judge.
import { spawnSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import type { Chart } from "cdk8s";
import { createRootCa } from "certloom";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { describe, expect, test } from "vitest";
import { days, expectRefusal, project, secretText } from "../cdk8s/support";
import { hours } from "../support/cluster/clock";
import { saved, splitPem } from "./support/issue";

type Files = Record<string, string>;

/** "ok", or OpenSSL's reason to refuse the certificate in `server` with the bundle in `client`. */
function verdict(server: Files, client: Files, clockShift = 0): string {
  const served = saved(server["tls.crt"]!);
  const time = String(Math.ceil((Date.now() + clockShift) / 1000));
  const args = ["verify", "-no-CApath", "-no-CAstore", "-purpose", "sslserver", "-attime", time];
  const trust = ["-CAfile", saved(client["ca.crt"]!), "-untrusted", served];
  const { status, stderr, error } = spawnSync("openssl", [...args, ...trust, served], { encoding: "utf8" });
  if (error) throw error;
  return status === 0 ? "ok" : (/lookup: (.*)/.exec(stderr)?.[1] ?? stderr);
}

const UNKNOWN = "unable to get local issuer certificate";
const EARLY = "certificate is not yet valid";
const bothWays = (old: Files, next: Files, at = 0) => [verdict(old, next, at), verdict(next, old, at)];
const rootsIn = (files: Files) => splitPem(files["ca.crt"]!);
const fingerprintOf = (pem: string) => new X509Certificate(pem).fingerprint256;

/** Each call synthesises again, and gives the files of the Secret api-tls with what was said. */
function app() {
  const { synth } = project();
  return (define: (chart: Chart) => unknown, clockShift = 0): Files => {
    const output = synth(define, { clockShift });
    return { ...secretText(output.find("Secret", "api-tls")), said: output.stderr };
  };
}

const under =
  (name: string, ca = {}, leaf = {}) =>
  (chart: Chart) =>
    new ServingCert(chart, "api", { ca: new SelfSignedCA(chart, name, ca), service: "api", ...leaf });
const ownCa = (chart: Chart) => new WebhookTLS(chart, "api", { service: "api" });
const sharedCa =
  (ca = {}, leaf = {}) =>
  (chart: Chart) =>
    new WebhookTLS(chart, "api", { ca: new SelfSignedCA(chart, "shared", ca), service: "api", ...leaf });

describe("a webhook that leaves its own CA", () => {
  test("moves in one run with a link, which lasts through a rotation and goes after the overlap", () => {
    const deploy = app();
    const before = deploy(ownCa);
    const moved = deploy(sharedCa({ publishTo: [{ namespace: "web" }] }));
    expect(moved["tls.key"]).not.toBe(before["tls.key"]);
    expect(bothWays(before, moved)).toEqual(["ok", "ok"]);
    expect(verdict(moved, { "ca.crt": rootsIn(moved)[1]! })).toBe("ok");
    expect(verdict({ "tls.crt": splitPem(moved["tls.crt"]!)[0]! }, before)).toBe(UNKNOWN);

    const rotated = deploy(sharedCa({ rotationId: "1" }));
    expect([...bothWays(before, rotated), ...bothWays(moved, rotated)]).toEqual(["ok", "ok", "ok", "ok"]);
    const later = deploy(sharedCa(), days(366));
    expect([rootsIn(later).length, splitPem(later["tls.crt"]!).length]).toEqual([1, 1]);
  });

  test("stops trusting its old root when the linked one is distrusted", () => {
    const deploy = app();
    deploy(ownCa);
    const moved = deploy(sharedCa());
    const after = deploy(sharedCa({ distrust: [fingerprintOf(rootsIn(moved)[1]!)] }));
    expect([verdict(moved, after), verdict(after, moved)]).toEqual([UNKNOWN, "ok"]);
  });

  test("breaks at once with dropRoots, which cannot name a root of the new CA", () => {
    const deploy = app();
    const before = deploy(ownCa);
    const moved = deploy(sharedCa({}, { dropRoots: rootsIn(before).map(fingerprintOf) }));
    expect(bothWays(before, moved)).toEqual([UNKNOWN, UNKNOWN]);
    expect(moved.said).toContain("Handshakes fail until");
    const dropRoots = rootsIn(moved).map(fingerprintOf);
    expectRefusal(() => deploy(sharedCa({}, { dropRoots })), "INVALID_OPTION", /the CA's distrust/);
  });
});

describe("a certificate that changes CA", () => {
  test("goes in stages, there and back, and gives the old CA's clients no trust in the new one", () => {
    const deploy = app();
    const before = deploy(under("first"));
    const staged = deploy(under("second"));
    expect([staged["tls.crt"], staged.said]).toEqual([before["tls.crt"], expect.stringContaining("Staged")]);
    expect(deploy(under("second"), hours(0.9))).toMatchObject({ "tls.crt": before["tls.crt"] });
    const moved = deploy(under("second"), hours(1.1));
    expect(bothWays(staged, moved, hours(1.1))).toEqual(["ok", "ok"]);
    expect(verdict(moved, before, hours(1.1))).toBe(UNKNOWN);

    const returning = deploy(under("first"), days(1));
    const back = deploy(under("first"), days(2));
    expect([...bothWays(moved, returning, days(2)), ...bothWays(returning, back, days(2))]).not.toContain(UNKNOWN);
    expect(verdict(back, before, days(2))).toBe("ok");
    expect(rootsIn(deploy(under("first"), days(368)))).toEqual(rootsIn(before));
  });

  test.for([
    ["it would expire first", {}, {}, days(365) - hours(0.5), /expires at .* Renew it/],
    ["its Service changes too", {}, { service: "other" }, 0, /cannot answer for other\.web\.svc/],
    ["the CA was renamed and publishes", { publishTo: [{ namespace: "web" }] }, {}, 0, /set its stateId/],
  ] as const)("stops with nothing written where %s, and the fix that it names works", ([, ca, leaf, at, cause]) => {
    const deploy = app();
    const names = { dnsNames: ["api.example.com"] };
    const before = deploy(under("first", {}, names));
    const change = () => deploy(under("second", ca, { ...names, ...leaf }), at);
    expectRefusal(change, "TRUST_WOULD_BREAK", cause);
    expect(deploy(under("first", {}, names))).toMatchObject({ "ca.crt": before["ca.crt"] });

    const dropRoots = rootsIn(before).map((root) => fingerprintOf(root).replaceAll(":", "").toLowerCase());
    expect(change).toThrow(`dropRoots: ${JSON.stringify(dropRoots)}`);
    const forced = deploy(under("second", ca, { ...names, ...leaf, dropRoots }), at);
    expect([verdict(forced, forced, at), verdict(forced, before, at)]).toEqual(["ok", UNKNOWN]);
  });

  test("stops for an earlier CA that publishes and comes back in the same run, until that is deployed first", () => {
    const deploy = app();
    const publishes = { publishTo: [{ namespace: "web" }] };
    deploy(under("first", publishes));
    deploy(under("second"));
    const moved = deploy(under("second"), days(1));
    expectRefusal(() => deploy(under("first", publishes), days(2)), "TRUST_WOULD_BREAK", /deploy it first/);
    deploy((chart) => [under("second")(chart), new SelfSignedCA(chart, "first", publishes)], days(2));
    expect(bothWays(moved, deploy(under("first", publishes), days(2)), days(2))).toEqual(["ok", "ok"]);
  });

  test("does not change CA when a renamed CA is given its old stateId", () => {
    const deploy = app();
    const before = deploy(under("first"));
    const after = deploy(under("second", { publishTo: [{ namespace: "web" }], stateId: "shop/web/first" }));
    expect({ ...after, said: "" }).toEqual({ ...before, said: "" });
  });

  test("goes in stages on a slow clock too, which takes the certificate in service for a future one", () => {
    const deploy = app();
    const before = deploy(under("first"));
    const slow = deploy(under("second"), -days(3));
    expect([...bothWays(before, slow), rootsIn(slow).length]).toEqual(["ok", "ok", 2]);
  });

  test("returns to an earlier CA in from with one link, for clients that have either root", () => {
    const deploy = app();
    const [first, second] = ["First", "Second"].map((commonName) => {
      const { certificate, key } = createRootCa({ subject: { commonName } });
      return under("pki", { from: { certificate: certificate.pem, key } });
    });
    const [before, between, back] = [first, second, first].map((define) => deploy(define));
    expect([...bothWays(before, back), ...bothWays(between, back)]).toEqual(["ok", "ok", "ok", "ok"]);
    const onlySecond = { "ca.crt": rootsIn(between)[1]! };
    expect([verdict(back, onlySecond), verdict(before, onlySecond)]).toEqual(["ok", UNKNOWN]);
    expect(splitPem(back["tls.crt"]!)).toHaveLength(2);
  });

  test("carries over no root that its own CA has distrusted, even with no link to show that", () => {
    const deploy = app();
    const before = deploy(under("first", { maxPathLength: 0 }));
    const after = deploy(under("first", { maxPathLength: 0, distrust: rootsIn(before).map(fingerprintOf) }));
    expect([verdict(before, after), verdict(after, after)]).toEqual([UNKNOWN, "ok"]);
  });
});

describe("the run after one on a fast clock", () => {
  test.for([
    ["renewed a leaf", {}, {}, { rotationId: "1" }],
    ["rotated the CA", {}, { rotationId: "1" }, {}],
    ["rotated a CA with an intermediate", { intermediate: true }, { rotationId: "1" }, {}],
  ] as const)("that %s issues again, for clients with the old bundle too", ([, ca, caChange, leafChange]) => {
    const deploy = app();
    const before = deploy(under("pki", ca));
    const changed = under("pki", { ...ca, ...caChange }, leafChange);
    const early = deploy(changed, days(3));
    expect(verdict(early, early)).toBe(EARLY);
    const after = deploy(changed);
    expect(after.said).toContain("NotYetValid");
    expect([verdict(after, after), ...bothWays(before, after)]).toEqual(["ok", "ok", "ok"]);
    expect({ ...deploy(changed, hours(1)), said: "" }).toEqual({ ...after, said: "" });
  });

  test("that made a mesh pins new peers, which take over after propagation", () => {
    const { synth } = project();
    const deploy = (clockShift: number) => {
      const output = synth((chart) => new PeerAuthMesh(chart, "mesh", { peers: ["a"] }), { clockShift });
      return { ...secretText(output.find("Secret", "mesh-a-tls")), ...output.find("ConfigMap", "mesh-peers").data };
    };
    const early = deploy(days(3));
    expect(verdict(early, early)).toBe(EARLY);
    const staged = deploy(0);
    const after = deploy(hours(1.1));
    expect([verdict(after, staged, hours(1.1)), verdict(after, after, hours(1.1))]).toEqual(["ok", "ok"]);
  });
});

test.for([3, 4000])("a run on a clock that is %i days slow replaces no CA, and leaves what is valid now", (skew) => {
  const deploy = app();
  const before = deploy(under("pki", { intermediate: true }));
  const slow = deploy(under("pki", { intermediate: true }), -days(skew));
  const after = deploy(under("pki", { intermediate: true }));
  expect([...bothWays(before, slow), ...bothWays(slow, after)]).toEqual(["ok", "ok", "ok", "ok"]);
  expect(rootsIn(after)).toHaveLength(1);
});
