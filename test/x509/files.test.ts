import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import {
  createPeer,
  createRootCa,
  formatPem,
  parseCredentials,
  readCredentials,
  updateBundle,
  writeKeyPair,
  writePem,
} from "../../lib/toolkit";
import { bytes, certificate, commonNames, day, expectRefusal, key, modeOf, now, scratch, text } from "./fixtures";

const [leaf, root, otherRoot] = [certificate("leaf"), certificate("root"), certificate("other-root")];

describe("PEM", () => {
  it("has the bytes that OpenSSL writes, and comments on request", () => {
    expect(formatPem([leaf, text("leaf.sec1.key")])).toBe(text("leaf.crt") + key("leaf"));
    const commented = formatPem([leaf], { comments: true });
    expect(commented).toMatch(/^# Subject: CN=api\n# Issuer: O=Fixtures, CN=Signing\n# Names: api.example.org/);
    expect(new X509Certificate(commented).raw).toEqual(leaf.der);
  });

  it("lets no name break out of a comment", () => {
    const hostile = certificate("hostile-names");
    const written = formatPem([hostile], { comments: true });
    const comments = written.slice(0, -hostile.pem.length);
    expect(comments).toMatch(/^(# [ -~]+\n){5}$/);
    expect(comments).not.toContain("-----");
    expect(parseCredentials(written).certificates).toEqual([hostile]);
  });

  it("is written for the owner alone where it holds a key, also over a file that all could read", () => {
    const file = scratch()("a.pem");
    writePem(file, [leaf]);
    expect(modeOf(file)).toBe(0o644);
    expectRefusal(() => writePem(file, [root]), "FILE_ERROR", /already exists/);
    writePem(file, [leaf, key("leaf")], { overwrite: true });
    expect([modeOf(file), readCredentials(file).key]).toEqual([0o600, key("leaf")]);
  });
});

describe("a key pair", () => {
  const peer = createPeer({ name: "a" });

  it("has the modes 0444 and 0400, whatever the umask", () => {
    const umask = process.umask(0o077);
    onTestFinished(() => void process.umask(umask));
    const { certificatePath, keyPath } = writeKeyPair(scratch()("a"), peer);
    expect([modeOf(certificatePath), modeOf(keyPath)]).toEqual([0o444, 0o400]);
    expect(readCredentials([certificatePath, keyPath])).toMatchObject(peer);
  });

  it.each(["a.crt", "a.key"])("leaves an existing %s alone, and nothing beside it", (name) => {
    const at = scratch();
    fs.writeFileSync(at(name), "mine");
    expectRefusal(() => writeKeyPair(at("a"), peer), "FILE_ERROR", /already exists/);
    expect([fs.readdirSync(at()), fs.readFileSync(at(name), "utf8")]).toEqual([[name], "mine"]);
  });

  it("does not write through a dangling link", () => {
    const at = scratch();
    fs.symlinkSync(at("elsewhere"), at("a.key"));
    expectRefusal(() => writeKeyPair(at("a"), peer), "FILE_ERROR", /already exists/);
    expect(fs.readdirSync(at())).toEqual(["a.key"]);
  });

  it("leaves nothing behind when the disk fills during the second file", () => {
    const at = scratch();
    const sync = vi
      .spyOn(fs, "fsyncSync")
      .mockReturnValueOnce()
      .mockImplementationOnce(() => {
        throw Object.assign(new Error("full"), { code: "ENOSPC" });
      });
    onTestFinished(() => sync.mockRestore());
    expectRefusal(() => writeKeyPair(at("a"), peer), "FILE_ERROR", /a\.key: the disk is full/);
    expect(fs.readdirSync(at())).toEqual([]);
  });

  it("is refused where the key is another's", () => {
    expectRefusal(() => writeKeyPair(scratch()("a"), { ...peer, key: key("leaf") }), "KEY_MISMATCH", /CN=a/);
  });
});

describe("a CA bundle", () => {
  it("takes the roots of a trust store, and is not touched again", () => {
    const file = scratch()("ca.pem");
    const { certificates } = parseCredentials(bytes("keytool-trust.p12"));
    const update = updateBundle(file, certificates, { now });
    expect(update).toMatchObject({
      changed: true,
      skipped: [{ certificate: certificate("signing"), reason: "not a root" }],
    });
    expect(commonNames(readCredentials(file).certificates).sort()).toEqual(["Other root", "Root"]);
    fs.appendFileSync(file, "# a note\n");
    expect(updateBundle(file, certificates.toReversed(), { now })).toMatchObject({ changed: false, added: [] });
    expect(fs.readFileSync(file, "utf8")).toMatch(/a note\n$/);
  });

  it("drops what has expired or is no root, and keeps a root that is not valid yet", () => {
    const file = scratch()("ca.pem");
    const old = createRootCa({ subject: { commonName: "Old" }, now: day(-9), validFor: "1d" }).certificate;
    const coming = createRootCa({ subject: { commonName: "Coming" }, now: day(9) }).certificate;
    fs.writeFileSync(file, old.pem + root.pem + leaf.pem);
    const { removed } = updateBundle(file, [coming], { now });
    expect(removed).toEqual([
      { certificate: old, reason: "expired" },
      { certificate: leaf, reason: "not a root" },
    ]);
    expect(fs.readFileSync(file, "utf8")).toBe(root.pem + coming.pem);
  });

  it("counts a duplicate as a change, and keeps the link to the file and its mode", () => {
    const at = scratch();
    fs.writeFileSync(at("real"), root.pem + root.pem, { mode: 0o640 });
    fs.symlinkSync(at("real"), at("link"));
    expect(updateBundle(at("link"), [], { now, dryRun: true }).changed).toBe(true);
    expect(updateBundle(at("link"), [], { now }).changed).toBe(true);
    expect([fs.readFileSync(at("real"), "utf8"), modeOf(at("real"))]).toEqual([root.pem, 0o640]);
  });

  it.each([
    ["a key", root.pem + key("root"), "MALFORMED_INPUT", /PRIVATE KEY, so it is left/],
    ["something else", "notes\n", "MALFORMED_INPUT", /not PEM/],
    ["a truncated block", root.pem.slice(0, 200), "MALFORMED_INPUT", /truncated/],
  ] as const)("leaves a file alone that holds %s", (_, contents, code, cause) => {
    const file = scratch()("ca.pem");
    fs.writeFileSync(file, contents);
    expectRefusal(() => updateBundle(file, [otherRoot], { now }), code, cause);
    expect(fs.readFileSync(file, "utf8")).toBe(contents);
  });

  it("is never written empty", () => {
    const file = scratch()("ca.pem");
    expectRefusal(() => updateBundle(file, [leaf], { now }), "INVALID_CA", /no root that is in date/);
    expect(fs.existsSync(file)).toBe(false);
  });
});
