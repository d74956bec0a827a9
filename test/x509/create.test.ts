import { createPrivateKey, X509Certificate } from "node:crypto";
import { describe, expect, it } from "vitest";
import {
  createLeaf,
  createPeer,
  createRootCa,
  createSigningCa,
  type ErrorCode,
  type LeafOptions,
  parseCredentials,
  verifyChain,
} from "../../lib/toolkit";
import { KEY_TYPES } from "../../lib/x509/keys";
import { bytes, certificate, commonNames, day, expectRefusal, key, now, text } from "./fixtures";

const root = createRootCa({ subject: { commonName: "Root", organization: "Example" }, now });
const signing = createSigningCa({ issuer: root, subject: { commonName: "Signing" }, now });
const leaf = (options: Partial<LeafOptions> = {}) =>
  createLeaf({ issuer: signing, dnsNames: ["api"], now, ...options });
const inNode = ({ certificate }: { certificate: { der: Buffer } }) => new X509Certificate(certificate.der);

describe("what is made, as Node reads it", () => {
  it.each(KEY_TYPES.slice(0, 5))("signs with and for a %s key", (keyType) => {
    const ca = createRootCa({ subject: { commonName: "CA" }, keyType, now });
    const made = leaf({ issuer: ca, keyType });
    expect(made.certificate.keyType).toBe(keyType);
    expect(inNode(made).checkPrivateKey(createPrivateKey(made.key))).toBe(true);
    expect(inNode(made).checkIssued(inNode(ca))).toBe(true);
    expect(inNode(made).verify(inNode(ca).publicKey)).toBe(true);
    expect(inNode(made).verify(inNode(root).publicKey)).toBe(false);
  });

  it("normalises every kind of name", () => {
    const made = leaf({
      dnsNames: ["API.example.org.", "api.example.org", "*.bücher.example"],
      ipAddresses: ["10.0.0.1", "FD00:0::1", "::ffff:10.0.0.2"],
      uris: ["spiffe://example.org/api"],
      emails: ["ops@Example.org"],
    });
    expect(inNode(made).subject).toBe("CN=api.example.org");
    expect(inNode(made).subjectAltName?.split(", ")).toEqual([
      ...["DNS:api.example.org", "DNS:*.xn--bcher-kva.example"],
      ...["IP Address:10.0.0.1", "IP Address:FD00:0:0:0:0:0:0:1", "IP Address:10.0.0.2"],
      ...["URI:spiffe://example.org/api", "email:ops@example.org"],
    ]);
  });

  it("copies the names and subject of an existing certificate", () => {
    const [copy, original] = [
      inNode(leaf({ namesFrom: certificate("leaf"), dnsNames: [] })),
      new X509Certificate(bytes("leaf.crt")),
    ];
    expect([copy.subject, copy.subjectAltName]).toEqual([original.subject, original.subjectAltName]);
  });

  it("takes any usages", () => {
    const made = leaf({
      usages: ["codeSigning", "1.3.6.1.4.1.311.20.2.2"],
      keyUsages: ["keyAgreement", "decipherOnly"],
    });
    expect(inNode(made).keyUsage).toEqual(["1.3.6.1.5.5.7.3.3", "1.3.6.1.4.1.311.20.2.2"]);
    expect(made.certificate.keyUsages).toEqual(["keyAgreement", "decipherOnly"]);
  });

  it("keeps exact dates, on both sides of the year 2050", () => {
    const dates = { notBefore: new Date("1999-12-31T23:59:59Z"), notAfter: new Date("2050-01-01T00:00:00Z") };
    const { validFrom, validTo } = inNode(createPeer({ name: "a", ...dates }));
    expect({ notBefore: new Date(validFrom), notAfter: new Date(validTo) }).toEqual(dates);
  });

  it("starts five minutes early, and ends with its lifetime or its issuer", () => {
    expect(leaf({ validFor: "90d" }).certificate).toMatchObject({
      notBefore: new Date(+now - 300_000),
      notAfter: day(91),
    });
    expect(leaf({ validFor: "20y" }).certificate.notAfter).toEqual(signing.certificate.notAfter);
  });

  it("makes a peer that names itself, serves both sides and cannot sign", () => {
    const peer = createPeer({ name: "node-1", dnsNames: ["node-1.db"], now });
    expect(peer.certificate).toMatchObject({ dnsNames: ["node-1", "node-1.db"], usages: ["server", "client"] });
    expect([inNode(peer).ca, inNode(peer).verify(inNode(peer).publicKey)]).toEqual([false, true]);
    expect(createPeer({ name: "10.0.0.1" }).certificate.ipAddresses).toEqual(["10.0.0.1"]);
    expect(createPeer({ name: "Zoë's laptop" }).certificate).toMatchObject({
      subject: { commonName: "Zoë's laptop" },
      dnsNames: [],
    });
  });

  it("returns the chain and the root of a CA read from files, and uses a key of your own", () => {
    const issuer = parseCredentials(["root.crt", "signing.key", "signing.crt"].map(bytes));
    const made = leaf({ issuer, key: bytes("rsa.pkcs1.der") });
    expect(made).toMatchObject({ chain: [certificate("signing")], root: certificate("root"), key: key("rsa") });
    const path = verifyChain(made.certificate, { chain: made.chain, roots: [certificate("root")], now });
    expect(commonNames(path)).toEqual(["api", "Signing", "Root"]);
  });
});

describe("what is refused", () => {
  const limited = createRootCa({ subject: { commonName: "Limited" }, permittedDnsDomains: ["example.org"], now });
  const belowLimited = createSigningCa({ issuer: limited, subject: { commonName: "Below" }, now });
  const cases: [string, object, ErrorCode, RegExp][] = [
    ["a misspelt option", { dnsName: "a" }, "UNKNOWN_OPTION", /"dnsName".*dnsNames/],
    ["a misspelt subject field", { subject: { CN: "a" } }, "UNKNOWN_OPTION", /"CN".*commonName/],
    ["a string for a list", { dnsNames: "api" }, "INVALID_OPTION", /dnsNames is "api".*list/],
    ["an address among DNS names", { dnsNames: ["10.0.0.1"] }, "INVALID_OPTION", /ipAddresses/],
    ["no name at all", { dnsNames: [] }, "MISSING_OPTION", /name nobody/],
    [
      "a server with only a common name",
      { dnsNames: [], subject: { commonName: "a" } },
      "MISSING_OPTION",
      /common name/,
    ],
    ["the issuer's own subject", { subject: { commonName: "Signing" } }, "INVALID_OPTION", /subject of its CA/],
    ["an unknown usage", { usages: ["toString"] }, "INVALID_OPTION", /not an extended key usage/],
    ["a leaf that signs", { keyUsages: ["keyCertSign"] }, "INVALID_OPTION", /for CAs/],
    ["a lifetime of zero", { validFor: "0s" }, "INVALID_OPTION", /not after its start/],
    ["a lifetime with no unit", { validFor: "90" }, "INVALID_OPTION", /validFor: "90" is not a duration/],
    ["an invalid date", { notAfter: new Date(NaN) }, "INVALID_OPTION", /valid Date/],
    [
      "both a lifetime and an end",
      { validFor: "1d", notAfter: day(9) },
      "CONFLICTING_OPTIONS",
      /validFor and notAfter/,
    ],
    ["an end after the issuer's", { notAfter: day(4000) }, "INVALID_CA", /before notAfter/],
    ["an expired issuer", { now: day(4000) }, "INVALID_CA", /expired/],
    ["an issuer that is not valid yet", { now: day(-9) }, "INVALID_CA", /not valid until/],
    ["a leaf as issuer", { issuer: leaf() }, "INVALID_CA", /not a CA/],
    ["an issuer with another's key", { issuer: { ...signing, key: root.key } }, "KEY_MISMATCH", /CN=Signing/],
    ["no issuer", { issuer: undefined }, "MISSING_OPTION", /issuer has no certificate/],
    ["a P-224 key", { key: text("p224.key") }, "UNSUPPORTED_KEY", /^key: .*p224/],
    ["a name that the root forbids", { issuer: belowLimited }, "NAME_NOT_PERMITTED", /CN=Limited.*"api"/],
  ];
  it.each(cases)("%s", (_, options, code, cause) => expectRefusal(() => leaf(options), code, cause));

  it("but not a name that the root permits", () => {
    expect(commonNames(leaf({ issuer: belowLimited, dnsNames: ["api.example.org"] }).chain)).toEqual(["Below"]);
  });

  it("a CA below a path length of 0, and a CA with no subject", () => {
    expectRefusal(
      () => createSigningCa({ issuer: signing, subject: { commonName: "C" }, now }),
      "INVALID_CA",
      /only 0 CAs/,
    );
    expectRefusal(() => createRootCa({}), "MISSING_OPTION", /subject/);
  });
});
