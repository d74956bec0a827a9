import { Duration } from "cdk8s";
import { describe, expect, test } from "vitest";
import { meshLevels } from "../../lib/options/mesh";
import { kebabCase, labelName, objectName } from "../../lib/options/naming";
import { longestGap } from "../../lib/options/schedule";
import { ownCaOptions } from "../../lib/options/webhook";
import { generateKey } from "../../lib/x509/keys";
import { caSpec, DAY, HOUR, leafSpec, meshSpec, MINUTE, refusal, webhookSpec, YEAR } from "./support";

const cluster = { authority: caSpec({ issuance: "cluster" }) };
const owner = { apiVersion: "apps/v1", kind: "Deployment", name: "api" };
const tokenSecret = { name: "token" };

describe("a bad option is refused with its name, its value and the fix", () => {
  test.for([
    [() => leafSpec({ dnsName: [] }), /^UNKNOWN_OPTION "dnsName" is not an option. Did you mean "dnsNames"\?$/],
    [() => caSpec({ rotation: { shedule: "" } }), /^UNKNOWN_OPTION "rotation.shedule" .* "schedule"\?$/],
    [
      () => leafSpec({ dnsNames: ["a_b.example"] }),
      /^INVALID_OPTION dnsNames\[0\]: "a_b.example" is not a DNS name. Use/,
    ],
    [() => leafSpec({ dnsNames: ["10.0.0.1"] }), /List it under ipAddresses/],
    [() => leafSpec({ dnsNames: "a.example" }), /dnsNames is "a.example". Use a list/],
    [() => leafSpec({ ipAddresses: ["10.0.0.0/8"] }), /"10.0.0.0\/8" is not an IP address/],
    [() => leafSpec({ uris: ["/path"] }), /is not an absolute URI/],
    [() => leafSpec({ emails: ["nobody"] }), /is not an email address/],
    [() => leafSpec({ validFor: "3 months" }), /^INVALID_OPTION validFor: "3 months" is not a duration.*"90d"/],
    [() => leafSpec({ validFor: 90 }), /validFor: 90 is not a duration/],
    [
      () => leafSpec({ validFor: "30d", renewBefore: "720h" }),
      /renewBefore is "30d".* shorter than validFor, which is "30d"/,
    ],
    [() => leafSpec({}, { namespace: undefined }), /^MISSING_OPTION namespace is required/],
    [() => leafSpec({ service: undefined }), /^MISSING_OPTION .* Set service, dnsNames/],
    [() => leafSpec({ keyType: "rsa" }), /keyType is "rsa". Use one of "ecdsa-p256"/],
    [() => leafSpec({ subject: { country: "Norway" } }), /subject: country is "Norway". Use two capital letters/],
    [() => leafSpec({ labels: { team: "a b" } }), /labels.team is "a b"/],
    [() => leafSpec({ annotations: { "certloom/status": "ok" } }), /reserved/],
    [() => leafSpec({ keyAliases: { "tls.crt": "cert" } }), /The Secret has that key already/],
    [() => leafSpec({ keyAliases: { hmac: "hmac.key" } }), /keyAliases.hmac is "hmac.key". Use one of/],
    [() => caSpec({ distrust: ["abcd"] }), /distrust\[0\] is "abcd". Use a SHA-256 fingerprint/],
    [() => caSpec({ rotation: { trigger: {} } }), /Set exactly one of pulumiOperator, github/],
    [() => caSpec({ rotation: { trigger: { http: { url: "http://ci.example", tokenSecret } } } }), /not an https/],
    [() => caSpec({ defaults: { dnsNames: [] } }), /^UNKNOWN_OPTION "defaults.dnsNames"/],
    [() => webhookSpec({ validating: [{ name: "pods" }] }), /validating\[0\].name is "pods". Use three or more parts/],
    [() => webhookSpec({ mutating: [{ name: "a.b.c" }, { name: "a.b.c" }] }), /An earlier entry has that name/],
    [() => meshSpec({ peers: ["a", "b", "a"] }), /peers\[2\] is "a". An earlier peer has that name/],
    [() => meshSpec({ peers: ["Node_1"] }), /peers\[0\] is "Node_1"/],
    [() => meshSpec({ peers: ["web", { name: "cache", trusts: ["wbe"] }] }), /trusts names "wbe".* Did you mean "web"/],
  ])("%$: $1", ([resolve, message]) => expect(refusal(resolve)).toMatch(message));

  test("a key passed in the wrong place is not repeated", () => {
    const key = generateKey();
    for (const options of [{ service: key }, { dnsNames: [key] }, { validFor: btoa(key) }, { [key]: 1 }]) {
      expect(refusal(() => leafSpec(options))).toMatch(/a text of \d+ characters/);
      expect(refusal(() => leafSpec(options))).not.toContain(key.slice(40, 70));
    }
  });
});

test.for([
  ["keyInCluster: false", () => caSpec({ issuance: "cluster", keyInCluster: false })],
  ["encryption", () => caSpec({ issuance: "cluster", encryption: { sops: { age: [RECIPIENT] } } })],
  ["rotation: false", () => caSpec({ issuance: "cluster", rotation: false })],
  ["intermediate", () => caSpec({ issuance: "cluster", intermediate: true })],
  ["from with a key", () => caSpec({ issuance: "cluster", from: { certificate: "", key: "k" } })],
  ["from.secretName", () => caSpec({ from: { secretName: "company" } })],
  ["validFor", () => caSpec({ issuance: "cluster", from: { secretName: "company" }, validFor: "5y" })],
  ["intermediate", () => caSpec({ intermediate: true, maxPathLength: 0 })],
  ["monitoring", () => caSpec({ monitoring: true, rotation: false })],
  ["rotation.lastResort", () => caSpec({ keyInCluster: false, rotation: { lastResort: true } })],
  ["owner", () => caSpec({ owner, deletionPolicy: "Retain" })],
  ["owner", () => leafSpec({ owner, deletionProtection: true })],
  ["owner without uid", () => caSpec({ owner, rotation: false })],
  ["privateKey", () => leafSpec({ privateKey: generateKey() }, cluster)],
  ["keystores.password", () => leafSpec({ keystores: { jks: true, password: "secret" } }, cluster)],
  ["keystores.passwordSecret", () => leafSpec({ keystores: { jks: true, passwordSecret: { name: "p" } } })],
  ["hmacKey", () => leafSpec({ hmacKey: true, external: { certManager: {} } })],
  ["rotation", () => ownCaOptions({ ca: {}, rotation: false }, "hook")],
])("%$: a combination that cannot work is refused, naming $0", ([option, resolve]) => {
  expect(refusal(resolve)).toContain(`CONFLICTING_OPTIONS ${option} cannot be combined with`);
});
const RECIPIENT = "age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq5cu47z";

test("two spellings of one wish give one spec", () => {
  const spec = leafSpec({
    validFor: "90d",
    dnsNames: ["a.example", "xn--bcher-kva.example"],
    ipAddresses: ["fd00::1"],
  });
  const respelt = {
    validFor: Duration.hours(2160),
    dnsNames: ["Bücher.example", "A.Example.", "a.example"],
    ipAddresses: ["FD00:0:0::0001"],
    usages: ["server", "server"],
    keyType: undefined,
  };
  expect(leafSpec(respelt)).toEqual(spec);
  const fingerprint = "ab".repeat(32);
  expect(caSpec({ distrust: [`SHA256 Fingerprint=${"AB:".repeat(31)}AB`] }).distrust).toEqual([fingerprint]);
});

test("the default window is cut to a third of a short lifetime", () => {
  expect([leafSpec(), leafSpec({ validFor: "30d" })].map((spec) => spec.renewBefore)).toEqual([30 * DAY, 10 * DAY]);
  expect(caSpec()).toMatchObject({ validFor: 10 * YEAR, renewBefore: YEAR, overlap: YEAR, propagation: HOUR });
});

describe("the defaults chain", () => {
  const chain = (defaults, config) => ({
    levels: [
      { source: "the CA's defaults", values: defaults },
      { source: "the config", values: config },
    ],
  });

  test("takes each value from the nearest level, and merges labels by key", () => {
    const config = { validFor: "10d", keyType: "ed25519", clusterDomain: "far.example", labels: { a: "1", b: "1" } };
    const spec = leafSpec(
      { validFor: "90d", labels: { c: "3" } },
      chain({ keyType: "rsa-2048", labels: { b: "2" } }, config),
    );
    expect(spec).toMatchObject({ validFor: 90 * DAY, keyType: "rsa-2048", clusterDomain: "far.example" });
    expect(spec.labels).toEqual({ a: "1", b: "2", c: "3" });
  });

  test("keeps the platform's image under a component's own schedule", () => {
    const levels = [{ source: "the config", values: { rotation: { image: "mirror/node:24" } } }];
    const { rotation } = caSpec({ rotation: { schedule: "5 * * * *" } }, { levels });
    expect(rotation).toMatchObject({ image: "mirror/node:24", schedule: "5 * * * *" });
    expect(caSpec({ rotation: false }, { levels }).rotation).toBe(false);
  });

  test("gives a mesh its lifetimes from one level and its agent from the other", () => {
    const ca = { source: "ca", values: { validFor: "20y", overlap: "7d", intermediate: true } };
    const levels = meshLevels(ca, { source: "certificate", values: { validFor: "90d", usages: ["server"] } });
    expect(meshSpec({}, { levels })).toMatchObject({ validFor: 90 * DAY, overlap: 7 * DAY });
  });

  test.for([
    [{}, chain({}, { validFor: "soon" }), /in the config: validFor: "soon"/],
    [{ validFor: "1y" }, chain({ validFor: "soon" }), /in the CA's defaults: validFor/],
    [{}, chain({}, { rotationId: "1" }), /in the config: "rotationId" is not an option/],
    [{}, chain({}, { subject: { commonName: "x" } }), /in the config: subject.commonName .* policy only/],
    [{ validFor: "30d" }, chain({}, { renewBefore: "60d" }), /renewBefore \(set in the config\) is "60d"/],
  ])("%$: names the level of a bad value", ([options, context, message]) => {
    expect(refusal(() => leafSpec(options, context))).toMatch(message);
  });
});

describe("schedules", () => {
  test.for([
    ["*/5 * * * *", 5 * MINUTE],
    ["10/20 * * * *", 20 * MINUTE],
    ["@hourly", HOUR],
    ["0 9,17 * * *", 16 * HOUR],
    ["0 9-17 * * MON-FRI", 64 * HOUR],
    ["@weekly", 7 * DAY],
    ["0 0 31 * *", 61 * DAY],
    ["0 0 1 * 1", 7 * DAY],
    ["0 0 29 2 ?", (4 * 365 + 1) * DAY],
  ])("the longest gap of %s is found", ([schedule, gap]) => expect(longestGap(schedule)).toBe(gap));

  test.for(["* * * * * *", "0 0 L * *", "61 * * * *", "0 0 30 2 *", "0 0 * * 7", "hourly", "TZ=UTC 0 * * * *"])(
    "%s is refused",
    (schedule) => expect(refusal(() => caSpec({ rotation: { schedule } }))).toMatch(/is not a usable schedule/),
  );

  test("one that leaves no retry inside a window is refused, with the gap and the window", () => {
    const authority = caSpec({ rotation: { schedule: "0 0 1 * *" } });
    expect(refusal(() => leafSpec({}, { authority }))).toMatch(/^SCHEDULE_TOO_SPARSE .* gap of 31d .* of 30d\. Run it/);
    expect(refusal(() => leafSpec({ renewBefore: "62d" }, { authority }))).toBe("accepted");
    expect(refusal(() => caSpec({ validFor: "3h" }))).toMatch(/gap of 1h .* of 1h\./);
  });

  test("the default is hourly, at a minute that differs between CAs", () => {
    const schedules = ["a", "b", "c", "d", "e", "f"].map((name) => caSpec({ name }).rotation.schedule);
    for (const schedule of schedules) expect(schedule).toMatch(/^[1-5]?\d \* \* \* \*$/);
    expect(new Set(schedules).size).toBeGreaterThan(3);
  });
});

describe("a webhook that could block its own recovery", () => {
  const entry = (rule, more = {}) => ({
    name: "a.example.com",
    rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"], ...rule }],
    ...more,
  });
  const key = "kubernetes.io/metadata.name";
  const excluding = (...values) => ({ namespaceSelector: { matchExpressions: [{ key, operator: "NotIn", values }] } });
  const elsewhere = { authority: caSpec({ namespace: "pki" }) };

  test.for([
    entry({}),
    entry({ resources: ["secrets"], operations: ["*"] }),
    entry({ apiGroups: ["batch"], resources: ["jobs"] }),
    entry({ apiGroups: ["*"], resources: ["*/*"] }),
    entry({}, excluding("apps")),
    entry({}, { namespaceSelector: { matchLabels: { guarded: "true" } } }),
  ])("%$: is refused", (risky) => {
    expect(refusal(() => webhookSpec({ mutating: [risky] }, elsewhere))).toMatch(
      /^WEBHOOK_DEADLOCK .*excludeOwnNamespace/,
    );
  });

  test.for([
    entry({}, { failurePolicy: "Ignore" }),
    entry({ operations: ["DELETE"] }),
    entry({ resources: ["pods/exec"] }),
    entry({ resources: ["*"], scope: "Cluster" }),
    entry({}, excluding("apps", "pki")),
  ])("%$: is told from one that cannot", (safe) => {
    expect(webhookSpec({ validating: [safe] }, elsewhere).validating).toEqual([safe]);
  });

  test("is exempted by namespace name alone, or left as it is, as the user chooses", () => {
    const resolved = (excludeOwnNamespace) => webhookSpec({ validating: [entry({})], excludeOwnNamespace }, elsewhere);
    expect(resolved(true).validating).toEqual([entry({}, excluding("apps", "pki"))]);
    expect(resolved(false).validating).toEqual([entry({})]);
  });
});

test("names that would be too long or invalid are shortened with a hash of the whole", () => {
  expect(["MyWebhookTLS", "HTTPServer", "my_hook 2"].map(kebabCase)).toEqual([
    "my-webhook-tls",
    "http-server",
    "my-hook-2",
  ]);
  const long = ["a", "b"].map((end) => labelName("x".repeat(70) + end, 52));
  expect(long[0]).toMatch(/^x{43}-[0-9a-f]{8}$/);
  expect(long[0]).not.toBe(long[1]);
  expect(objectName("证书-tls")).toMatch(/^tls-[0-9a-f]{8}$/);
  expect(objectName("证书")).toMatch(/^[0-9a-f]{8}$/);
});
