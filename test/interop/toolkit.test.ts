import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, it } from "vitest";
import {
  createLeaf,
  createPeer,
  createRootCa,
  createSigningCa,
  formatPem,
  parseCredentials,
  updateBundle,
  verifyChain,
  writeKeyPair,
  writePem,
} from "../../lib/toolkit";
import { KEY_TYPES } from "../../lib/x509/keys";
import { deployCa, deployLeaf } from "../cli/deployment";
import { certificate, fixturePath, scratch } from "../x509/fixtures";
import { opensslCa, opensslLeaf } from "./support/openssl";

const openssl = (args: string[], input?: string) =>
  execFileSync("openssl", args, { encoding: "utf8", input, stdio: "pipe" });
const certloom = (args: string[], cwd?: string) =>
  execFileSync(path.join(__dirname, "../../build/cli/main.js"), args, { encoding: "utf8", cwd });

function opensslVerifies(roots: string, file: string, ...flags: string[]): boolean {
  const args = ["verify", "-x509_strict", "-trusted", roots, "-untrusted", file, ...flags, file];
  const { status, error } = spawnSync("openssl", args);
  if (error) throw error;
  return status === 0;
}

describe("OpenSSL, verifying strictly,", () => {
  it.each(KEY_TYPES)("accepts a %s chain and its key, for its own root, name and purpose only", (keyType) => {
    const at = scratch();
    const root = createRootCa({ subject: { commonName: "Root" }, keyType, permittedDnsDomains: ["example.org"] });
    const issuer = createSigningCa({ issuer: root, subject: { commonName: "Signing" } });
    const leaf = createLeaf({ issuer, keyType, dnsNames: ["api.example.org"] });
    const { certificatePath, keyPath } = writeKeyPair(at("api"), leaf, { comments: true });
    writePem(at("root"), [root.certificate]);
    const verifies = (host: string, purpose: string, roots = at("root")) =>
      opensslVerifies(roots, certificatePath, "-verify_hostname", host, "-purpose", purpose);
    expect(verifies("api.example.org", "sslserver")).toBe(true);
    expect(verifies("web.example.org", "sslserver")).toBe(false);
    expect(verifies("api.example.org", "sslclient")).toBe(false);
    expect(verifies("api.example.org", "sslserver", fixturePath("root.crt"))).toBe(false);
    expect(openssl(["pkey", "-in", keyPath, "-pubout"])).toBe(
      openssl(["x509", "-in", certificatePath, "-pubkey", "-noout"]),
    );
  });

  it("accepts a pinned peer as server and client, and not its namesake", () => {
    const at = scratch();
    for (const stem of ["a", "b"]) writeKeyPair(at(stem), createPeer({ name: "node" }));
    const verifies = (file: string) =>
      ["sslserver", "sslclient"].map((purpose) => opensslVerifies(at("a.crt"), at(file), "-purpose", purpose));
    expect([verifies("a.crt"), verifies("b.crt")]).toEqual([
      [true, true],
      [false, false],
    ]);
  });

  it("accepts what the command issues from OpenSSL's own CA, against the bundle that the command keeps", () => {
    const at = scratch();
    const ca = opensslCa({ stringMask: "pkix", subject: "/O=Zoë/CN=Root" });
    fs.writeFileSync(at("company.pem"), ca.key + ca.certificate);
    certloom(["ca", "signing", "--ca", "company.pem"], at());
    certloom(["issue", "api", "--ca", "signing", "--ip", "10.0.0.1"], at());
    certloom(["bundle", "ca.pem", "company.pem", "api.crt", "--comments"], at());
    const verifies = (address: string) => opensslVerifies(at("ca.pem"), at("api.crt"), "-verify_ip", address);
    expect([verifies("10.0.0.1"), verifies("10.0.0.2")]).toEqual([true, false]);
  });
});

it("verifies a chain that OpenSSL made, and not against a root of the same name", () => {
  const [root, namesake] = [opensslCa(), opensslCa()];
  const signing = opensslCa({ subject: "/CN=Signing", issuer: root });
  const leaf = opensslLeaf("api", signing);
  const found = parseCredentials([signing.certificate, leaf.key, openssl(["x509", "-text"], leaf.certificate)]);
  const verify = (roots: string) => () =>
    verifyChain(found.certificate!, { chain: found.chain, roots: parseCredentials(roots).certificates, host: "api" });
  expect(verify(root.certificate)()).toHaveLength(3);
  expect(verify(namesake.certificate)).toThrow(/no trusted root/);
});

it("writes comments that OpenSSL and keytool skip, whatever the names in them", () => {
  const hostile = certificate("hostile-names");
  const file = scratch()("ca.pem");
  updateBundle(file, [hostile, certificate("root")], { comments: true, now: hostile.notBefore });
  expect(openssl(["x509"], formatPem([hostile], { comments: true }))).toBe(hostile.pem);
  expect(openssl(["storeutl", "-noout", "-certs", file])).toContain("Total found: 2");
  expect(
    execFileSync("keytool", ["-printcert", "-file", file], { encoding: "utf8" }).match(/^Serial number/gm),
  ).toHaveLength(2);
});

it("prints Prometheus text that promtool accepts, whatever the names in it", () => {
  const manifest = scratch()('a "quoted\\ name.json');
  fs.writeFileSync(manifest, JSON.stringify(deployLeaf(deployCa()).secret));
  const metrics = certloom(["inspect", "--prometheus", manifest, manifest, fixturePath("hostile-names.crt")]);
  const accepts = (input: string) => spawnSync("promtool", ["check", "metrics"], { input }).status === 0;
  expect(metrics).toMatch(/renew_at_timestamp_seconds{[^]*problems{/);
  expect([accepts(metrics), accepts(metrics.replaceAll('\\"', '"'))]).toEqual([true, false]);
});
