import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type Certificate, certificateIn } from "../../lib/x509/certificate";
import { findPath, isSelfSigned } from "../../lib/x509/chain";
import { permitsName } from "../../lib/x509/constraints";
import { readElement, readInteger, readOid, readText, readTime } from "../../lib/x509/der-reader";
import * as der from "../../lib/x509/der-writer";
import { formatDuration, parseDuration } from "../../lib/formats/duration";
import { generateKey, publicKeyOf } from "../../lib/x509/keys";
import { ipBytes, mapNames, normalizeIpAddress } from "../../lib/x509/names";
import { permitDomains, signCertificate, type Template } from "../../lib/x509/sign";
import { encodeSubject } from "../../lib/x509/subject";
import { certificate, day, expectRefusal, now, text } from "./fixtures";

const seed = 1;

describe("parsing", () => {
  it("agrees with OpenSSL on the fixtures and on every root that Node trusts", () => {
    const fixtures = ["leaf", "rsa", "ed25519", "signing", "go-root"].map((stem) => text(`${stem}.crt`));
    for (const pem of [...fixtures, ...rootCertificates]) {
      const [ours, theirs] = [certificateIn(pem), new X509Certificate(pem)];
      expect(ours).toMatchObject({
        fingerprint: theirs.fingerprint256.replaceAll(":", "").toLowerCase(),
        notBefore: new Date(theirs.validFrom),
        notAfter: new Date(theirs.validTo),
        isCa: theirs.ca,
      });
      expect(ours.publicKey.equals(theirs.publicKey.export({ type: "spki", format: "der" }))).toBe(true);
      expect(ours.subject.commonName).toBe(theirs.toLegacyObject().subject.CN);
      expect(BigInt(`0x${ours.serialNumber}`)).toBe(BigInt(`0x${theirs.serialNumber}`));
      expect(isSelfSigned(ours)).toBe(theirs.subject === theirs.issuer);
    }
  });

  it("reads every kind of name and usage that OpenSSL wrote", () => {
    expect(certificate("leaf")).toMatchObject({
      dnsNames: ["api.example.org", "*.api.example.org"],
      ipAddresses: ["10.0.0.1", "fd00::1"],
      uris: ["spiffe://example.org/api"],
      emails: ["ops@example.org"],
      usages: ["server", "client"],
      keyType: "ecdsa-p256",
      authorityKeyId: certificate("signing").subjectKeyId,
    });
    expect(certificate("root")).toMatchObject({ keyUsages: ["keyCertSign", "cRLSign"], keyType: "ecdsa-p384" });
  });

  it("escapes control characters in a subject's text", () => {
    expect(certificate("hostile-names").subject.text).toMatch(/^CN=evil\\u\{1b\}[ -~]+$/);
  });

  it.each([
    [der.Tag.utf8String, "5a6fc3ab"],
    [0x14, "5a6feb"],
    [der.Tag.bmpString, "005a006f00eb"],
    [der.Tag.universalString, "0000005a0000006f000000eb"],
  ])("reads a string of type %d", (tag, hex) => {
    expect(readText(readElement(der.element(tag, Buffer.from(hex, "hex"))))).toBe("Zoë");
  });
});

describe("what is written is read back", () => {
  const holds = <T>(values: fc.Arbitrary<T>, roundTrip: (value: T) => T) =>
    fc.assert(
      fc.property(values, (value) => void expect(roundTrip(value)).toEqual(value)),
      { seed },
    );

  it("integers", () => holds(fc.nat(), (value) => readInteger(readElement(der.integer(value)))));
  it("identifiers", () =>
    holds(
      fc.array(fc.nat(), { minLength: 1 }).map((arcs) => `2.${arcs.join(".")}`),
      (id) => readOid(readElement(der.oid(id))),
    ));
  it("dates", () =>
    holds(
      fc.integer({ min: -2e9, max: 2e9 }).map((n) => new Date(n * 3000)),
      (date) => readTime(readElement(der.time(date))),
    ));
  it("durations", () =>
    holds(
      fc.nat().map((seconds) => seconds * 1000),
      (span) => parseDuration(formatDuration(span)),
    ));
  it("IPv6 addresses", () => holds(fc.ipV6().map(normalizeIpAddress), normalizeIpAddress));
});

it.each(["", "90", "1w", "-1d", "1 d", "1001y"])("refuses the duration %j", (duration) => {
  expectRefusal(() => parseDuration(duration), "INVALID_OPTION", /not a duration/);
});

describe("path validation", () => {
  type Made = { certificate: Certificate; key: string };
  function make(commonName: string, template: Partial<Template>, issuer?: Made): Made {
    const key = generateKey();
    const base = {
      subject: encodeSubject({ commonName }),
      publicKey: publicKeyOf(key),
      notBefore: day(0),
      notAfter: day(9),
    };
    return { key, certificate: signCertificate({ ...base, ...template }, issuer ?? { key }) };
  }
  function problem(rootTemplate: Partial<Template>, middleTemplate: Partial<Template>): string | undefined {
    const root = make("root", { isCa: true, ...rootTemplate });
    const middle = make("middle", { isCa: true, ...middleTemplate }, root);
    const leaf = make("leaf", { names: mapNames((kind) => (kind === "dnsNames" ? ["api.example.org"] : [])) }, middle);
    return findPath(leaf.certificate, [middle.certificate], [root.certificate], +now).problem;
  }

  it("accepts a path within every limit", () => {
    expect(
      problem({ maxPathLength: 1, nameConstraints: permitDomains(["example.org"]) }, { maxPathLength: 0 }),
    ).toBeUndefined();
  });

  it.each<[string, Partial<Template>, Partial<Template>, RegExp]>([
    ["a leaf in the middle", {}, { isCa: false }, /not allowed to sign/],
    ["a CA without keyCertSign", {}, { keyUsages: ["digitalSignature"] }, /not allowed to sign/],
    ["a path that is too long", { maxPathLength: 0 }, {}, /only 0 CAs/],
    ["an expired root", { notAfter: day(0.5) }, {}, /"CN=root" expired/],
    ["a domain that only ends alike", { nameConstraints: permitDomains(["ample.org"]) }, {}, /may not vouch/],
  ])("refuses %s", (_, root, middle, cause) => expect(problem(root, middle)).toMatch(cause));

  it("applies excluded domains and address ranges", () => {
    const range = der.implicit(7, Buffer.concat([ipBytes("10.0.0.0"), ipBytes("255.0.0.0")]));
    const excluded = der.implicit(2, Buffer.from("secret.example.org"));
    const nameConstraints = der.sequence(der.explicit(0, der.sequence(range)), der.explicit(1, der.sequence(excluded)));
    const ca = make("root", { isCa: true, nameConstraints }).certificate;
    expect(["10.9.9.9", "11.0.0.1", "fd00::1"].map((ip) => permitsName(ca, "ipAddresses", ip))).toEqual([
      true,
      false,
      false,
    ]);
    expect(["example.org", "a.Secret.example.org"].map((name) => permitsName(ca, "dnsNames", name))).toEqual([
      true,
      false,
    ]);
  });
});
