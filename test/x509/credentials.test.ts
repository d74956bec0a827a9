import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  createLeaf,
  createPeer,
  createRootCa,
  findKey,
  isValidLeaf,
  isValidRoot,
  isValidSigningCa,
  parseCredentials,
  readCredentials,
  verifyChain,
  type VerifyOptions,
} from "../../lib/toolkit";
import { signCertificate } from "../../lib/x509/sign";
import { bytes, certificate, commonNames, day, expectRefusal, fixturePath, key, now, text } from "./fixtures";

const [leaf, signing, root] = [certificate("leaf"), certificate("signing"), certificate("root")];

describe("sorting what was read", () => {
  it("finds leaf, chain, root and key in any order, among strangers", () => {
    const parts = ["leaf.crt", "leaf.sec1.key", "signing.crt", "root.crt", "other-root.crt", "rsa.crt"].map(text);
    const inAnyOrder = fc.shuffledSubarray(parts, { minLength: parts.length });
    const sorted = { certificate: leaf, chain: [signing], root, key: key("leaf") };
    fc.assert(
      fc.property(inAnyOrder, (order) => void expect(parseCredentials(order.join(""))).toMatchObject(sorted)),
      { seed: 1, numRuns: 20 },
    );
  });

  it("reads several files of different formats as one", () => {
    const found = readCredentials(["leaf.sec1.der", "keytool-trust.jks", "leaf.der"].map(fixturePath));
    expect(found).toMatchObject({ certificate: leaf, chain: [signing], root, key: key("leaf") });
  });

  it("picks nothing from a bundle of unrelated roots", () => {
    const found = parseCredentials(["root.crt", "other-root.crt"].map(bytes));
    expect([found.certificate, found.certificates.length]).toEqual([undefined, 2]);
  });

  it("does not pair a certificate with a key that is not its own", () => {
    expect(parseCredentials(["leaf.crt", "rsa.key"].map(bytes))).toMatchObject({ key: undefined, keys: [key("rsa")] });
  });

  it("keeps the link of a rotated CA in the chain", () => {
    const next = createRootCa({ subject: { commonName: "Next" }, now });
    const { subject, publicKey, notBefore, notAfter } = next.certificate;
    const template = { subject: subject.der, publicKey, notBefore, notAfter, isCa: true };
    const link = signCertificate(template, { certificate: root, key: key("root") });
    const made = createLeaf({ issuer: next, dnsNames: ["api"], now }).certificate;
    expect(parseCredentials([next.certificate.pem, root.pem, link.pem, made.pem])).toMatchObject({
      chain: [link],
      root,
    });
  });

  it("names the file that is at fault, and never repeats a key passed as a path", () => {
    const read = (name: string) => () => readCredentials([fixturePath("leaf.crt"), name]);
    expectRefusal(read(fixturePath("p224.key")), "UNSUPPORTED_KEY", /p224\.key: /);
    expectRefusal(read(fixturePath("missing.pem")), "FILE_ERROR", /missing\.pem: there is no such file/);
    expectRefusal(read(fixturePath("")), "FILE_ERROR", /is a folder/);
    expectRefusal(read(key("leaf")), "FILE_ERROR", /is not a path/);
  });
});

describe("verifyChain", () => {
  const verify = (options: Partial<VerifyOptions>) =>
    verifyChain(leaf, { chain: [signing], roots: [root], now, ...options });
  const impostor = createRootCa({ subject: { organization: "Fixtures", commonName: "Root" }, now }).certificate;

  it.each(["API.example.org", "eu.api.example.org", "fd00:0::1"])("returns the path for the host %s", (host) => {
    expect(commonNames(verify({ host, usage: "server" }))).toEqual(["api", "Signing", "Root"]);
  });

  it.each<[string, Partial<VerifyOptions>, RegExp]>([
    ["another root", { roots: [certificate("other-root")] }, /no trusted root/],
    ["a root of the same name with another key", { roots: [impostor] }, /no trusted root/],
    ["a root that is only in the chain", { chain: [signing, root], roots: [] }, /no trusted root/],
    ["a missing intermediate", { chain: [] }, /CN=Signing/],
    ["a later date", { now: day(366) }, /expired at/],
    ["an earlier date", { now: day(-1) }, /not valid until/],
    ["another usage", { usage: "codeSigning" }, /usage "codeSigning"/],
    ["a host two labels under a wildcard", { host: "a.b.api.example.org" }, /not valid for/],
  ])("fails with %s", (_, options, cause) => expectRefusal(() => verify(options), "UNTRUSTED_CHAIN", cause));

  it("accepts a pinned peer, and no other of the same name", () => {
    const [pinned, other] = [createPeer({ name: "a", now }).certificate, createPeer({ name: "a", now }).certificate];
    expect(verifyChain(pinned, { roots: [pinned], now })).toEqual([pinned]);
    expectRefusal(() => verifyChain(other, { roots: [pinned], now }), "UNTRUSTED_CHAIN", /no trusted root/);
  });
});

it("finds the key that matches, in any format", () => {
  expect(findKey(leaf, ["rsa.key", "leaf.sec1.der"].map(bytes))).toBe(key("leaf"));
  expect(findKey(leaf, ["rsa.key", "root.key"].map(bytes))).toBeUndefined();
});

it("tells a valid leaf, signing CA and root apart, and calls none valid out of date", () => {
  const kinds = (now: Date) =>
    [isValidLeaf, isValidSigningCa, isValidRoot].map((is) =>
      commonNames([leaf, signing, root].filter((each) => is(each, { now }))),
    );
  expect(kinds(now)).toEqual([["api"], ["Signing"], ["Root"]]);
  expect([kinds(day(-1)), kinds(day(8000))].flat(2)).toEqual([]);
});
