// Whom a certificate names: exact and derived subjects, clients with no other name, and subordinate CAs.
import { createPrivateKey } from "node:crypto";
import { describe, expect, it } from "vitest";
import { leafContent } from "../../lib/kube/contents";
import { leafStateIn } from "../../lib/kube/stored-state";
import { planLeaf } from "../../lib/plan/leaf";
import { mayRenewAsIs } from "../../lib/plan/live-leaf";
import { createRootCa, createSigningCa } from "../../lib/toolkit";
import { certificateIn } from "../../lib/x509/certificate";
import { caSpec, certificates, codes, DAY, deploy, HOUR, leafSpec, meshSpec, refusal, START } from "./support";

const leafOf = (run) => certificates(run.served)[0]!;
const client = { service: undefined, usages: ["client"], subject: { commonName: "app" } };
const subordinate = { service: undefined, isCA: true, subject: { commonName: "identity.mesh.example" } };

describe("a subject", () => {
  it.each([
    ["app", /is not TYPE=value/],
    ["CN=app,", /is not TYPE=value/],
    ["CN=a,O=Example, Inc.", /is not TYPE=value.*before a ","/],
    ["/C=DE/CN=app", /OpenSSL's form/],
    ["CN=a;O=b", /has ";"/],
    ['CN="a"', /RFC 4514 does not allow/],
    ["CN=a\\", /RFC 4514 does not allow/],
    ["CN=\\ff", /not UTF-8/],
    ["CN=a\\00b", /printable characters/],
    ["CN=", /1 to 64/],
    [`CN=${"x".repeat(65)}`, /1 to 64/],
    ["CN=a,C=Germany", /two capital letters/],
    ["CN=a,DC=bücher", /ASCII/],
    ["CN=a,XX=b", /"XX" is not an attribute type/],
    ["CN=#1 app", /starts with "#"/],
    ["CN=#0401ff", /not a string in DER/],
    ["OU=a+OU=b", /two attributes of one type/],
    ["OU=a,".repeat(1000), /longer than 4096/],
  ])("%.30s is refused with the cause", (subject, cause) => {
    expect(refusal(() => leafSpec({ subject }))).toMatch(/^INVALID_OPTION subject/);
    expect(refusal(() => leafSpec({ subject }))).toMatch(cause);
  });

  it("as a string takes nothing from the defaults, and is no default itself", () => {
    const levels = [{ source: "the config", values: { subject: { organization: "Example" } } }];
    expect(leafSpec({ subject: "CN=app" }, { levels }).subject).toEqual(leafSpec({ subject: "CN=app" }).subject);
    expect(refusal(() => caSpec({ defaults: { subject: "O=Example" } }))).toMatch(/defaults.subject.*whole name/);
    expect(refusal(() => meshSpec({ subject: "CN=a+OU=b" }))).toMatch(/A peer's common name is its name/);
  });

  it("is not issued again when the string spells what the object gave, and is when the order changes", () => {
    const first = deploy({}, { subject: { commonName: "app", organizationalUnit: ["b", "a"] } }, undefined, START);
    expect(codes(deploy({}, { subject: "CN=app, OU=b, OU=a" }, first, START).leaf)).toEqual([]);
    expect(codes(deploy({}, { subject: "CN=app,OU=a,OU=b" }, first, START).leaf)).toEqual(["SpecChanged"]);
  });

  it.each(["O=Example,CN=Root,C=DE", "O=Example,C=DE", "CN=Root+OU=a,C=DE"])(
    "%s of a CA stays, and rotates",
    (subject) => {
      const first = deploy({ subject }, {}, undefined, START);
      expect(codes(deploy({ subject }, {}, first, START + DAY).ca)).toEqual([]);
      const second = deploy({ subject, rotationId: "2" }, {}, first, START + DAY);
      expect(new Set(certificates(second.bundle).map((root) => root.subject)).size).toBe(2);
      expect(codes(deploy({ subject, rotationId: "2" }, {}, second, START + 2 * DAY).ca)).toEqual([]);
    },
  );

  it.each([
    [{ dnsNames: ["m.example"] }, { dnsNames: ["a.example", "m.example"] }, "CN=m.example"],
    [{ dnsNames: ["m.example"] }, { dnsNames: ["m.example"], service: "api" }, "CN=m.example"],
    [{ uris: ["spiffe://a/b"] }, { uris: ["spiffe://a/b"], dnsNames: ["a.example"] }, "CN=demo certificate"],
    [{ dnsNames: ["m.example"] }, { dnsNames: ["a.example"] }, "CN=a.example"],
  ])("that is derived from %j is, after a change to %j and a renewal, %s", (before, after, subject) => {
    const changed = deploy(
      {},
      { service: undefined, ...after },
      deploy({}, { service: undefined, ...before }, undefined, START),
      START,
    );
    const renewed = deploy({}, { service: undefined, ...after }, changed, START + 340 * DAY);
    expect([codes(changed.leaf), codes(renewed.leaf)]).toEqual([["SpecChanged"], ["NearExpiry"]]);
    expect([changed, renewed].map((run) => leafOf(run).subject)).toEqual([subject, subject]);
  });
});

describe("a client with a common name alone", () => {
  it("is issued with no other name, but a server is not", () => {
    const run = deploy({}, client, undefined, START);
    expect(leafOf(run)).toMatchObject({
      subject: "CN=app",
      subjectAltName: undefined,
      keyUsage: ["1.3.6.1.5.5.7.3.2"],
    });
    expect(codes(deploy({}, client, run, START + DAY).leaf)).toEqual([]);
    expect(refusal(() => leafSpec({ ...client, usages: undefined }))).toMatch(/^MISSING_OPTION.*usages: \["client"\]/);
  });

  it("waits out a staged rotation, and a change of CA", () => {
    const first = deploy({ maxPathLength: 0 }, client, undefined, START);
    const staged = deploy({ maxPathLength: 0, rotationId: "2" }, client, first, START + DAY);
    const moving = deploy({}, client, { ca: {}, leaf: first.leaf }, START + DAY);
    expect([staged.served, moving.served]).toEqual([first.served, first.served]);
    expect(deploy({}, client, moving, START + DAY + 2 * HOUR).served).not.toBe(first.served);
  });

  it("is refused where clients would hold its name to the CA's domains", () => {
    const ca = { permittedDnsDomains: ["example.org"] };
    expect(refusal(() => deploy(ca, client, undefined, START))).toMatch(/^NAME_NOT_PERMITTED.*common name "app"/);
    expect(refusal(() => deploy(ca, { ...client, subject: "CN=Jane Doe" }, undefined, START))).toBe("accepted");
  });
});

describe("a subordinate CA", () => {
  it("is renewed like any leaf, and takes no usages from defaults", () => {
    const first = deploy({}, subordinate, undefined, START);
    const renewed = deploy({}, subordinate, first, START + 340 * DAY);
    expect(codes(renewed.leaf)).toEqual(["NearExpiry"]);
    expect(leafOf(renewed)).toMatchObject({ ca: true, subject: "CN=identity.mesh.example", keyUsage: undefined });
    expect(leafSpec(subordinate, { levels: [{ source: "defaults", values: { usages: ["server"] } }] }).usages).toEqual(
      [],
    );
    const plain = deploy({}, { usages: ["server"] }, undefined, START);
    expect(leafOf(deploy({}, { usages: ["server"], isCA: true }, plain, START)).ca).toBe(true);
  });

  it.each([
    [{ maxPathLength: 0 }, /maxPathLength: 0/, /^INVALID_CA.*allows only 0/],
    [{ intermediate: true }, /intermediate/, /^INVALID_CA.*allows only 0/],
    [{ permittedDnsDomains: ["example.org"] }, /^NAME_NOT_PERMITTED/, /^NAME_NOT_PERMITTED/],
  ])("is refused under %j, from the options and from the certificate", (ca, fromOptions, fromCertificate) => {
    expect(refusal(() => leafSpec(subordinate, { authority: caSpec(ca) }))).toMatch(fromOptions);
    expect(refusal(() => deploy(ca, subordinate, undefined, START))).toMatch(fromCertificate);
  });

  it("is refused under a supplied CA whose root has no room for it, and with its CA's subject", () => {
    const now = new Date(START);
    const root = createRootCa({ subject: "CN=root", maxPathLength: 1, now });
    const { certificate, key } = createSigningCa({ subject: "CN=signing", issuer: root, maxPathLength: 5, now });
    const from = { certificate: certificate.pem + root.certificate.pem, key };
    expect(refusal(() => deploy({ from }, subordinate, undefined, START))).toMatch(/"CN=root" allows only 1/);
    expect(refusal(() => deploy({ subject: subordinate.subject }, subordinate, undefined, START))).toMatch(
      /own subject/,
    );
  });

  it("may be renewed in place, which a root may not", () => {
    const { ca, leaf, signer } = deploy({ maxPathLength: 1 }, subordinate, undefined, START);
    expect(mayRenewAsIs(certificateIn(leaf.state.certificate), leaf.state.key, ca.state)).toBe(true);
    expect(mayRenewAsIs(certificateIn(signer.certificate), signer.key!, ca.state)).toBe(false);
    const flat = deploy({ maxPathLength: 0 }, {}, undefined, START);
    expect(mayRenewAsIs(certificateIn(flat.signer.certificate), flat.signer.key!, flat.ca.state)).toBe(false);
  });
});

describe("a key", () => {
  it.each(["ecdsa-p256", "ecdsa-p521", "rsa-2048"])(
    "of type %s is read back from its traditional form unchanged",
    (keyType) => {
      const options = { keyType, extraFiles: { "key.der": "pkcs8-der" }, keystores: { jks: true } };
      const [spec, usual] = [leafSpec({ ...options, keyEncoding: "traditional" }), leafSpec(options)];
      const { leaf, signer } = deploy({}, options, undefined, START);
      const content = leafContent(spec, leaf.state);
      const again = planLeaf(spec, leafStateIn(content), signer, START + DAY);
      expect(atob(content.data["tls.key"]!)).toMatch(/^-----BEGIN (EC|RSA) PRIVATE KEY/);
      expect([again.reasons, leafContent(spec, again.state)]).toEqual([[], content]);
      expect(leafContent(usual, again.state)).toEqual(leafContent(usual, leaf.state));
    },
  );

  it("is reused through a renewal, until rotationId or keyType changes", () => {
    const first = deploy({}, { reuseKey: true }, undefined, START);
    const isKept = (options: object) => {
      const next = deploy({}, { reuseKey: true, ...options }, first, START + 340 * DAY);
      expect(next.served).not.toBe(first.served);
      return leafOf(next).checkPrivateKey(createPrivateKey(first.leaf.state.key));
    };
    expect([{}, { rotationId: "2" }, { keyType: "ecdsa-p384" }, { reuseKey: false }].map(isKept)).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });
});

it("each of several Services is named", () => {
  const leaf = leafOf(deploy({}, { service: ["web", "api"] }, undefined, START));
  expect([leaf.subject, leaf.checkHost("api.apps.svc")]).toEqual(["CN=web.apps.svc", "api.apps.svc"]);
});
