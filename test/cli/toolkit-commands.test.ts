import { createPrivateKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { readCredentials, readKeystore } from "../../lib/toolkit";
import {
  bytes,
  certificate,
  commonNames,
  day,
  fixturePath,
  key,
  modeOf,
  now,
  PASSWORD,
  scratch,
  text,
} from "../x509/fixtures";
import { certloom, check } from "./command";

let at: ReturnType<typeof scratch>;
const env = { CERTLOOM_PASSWORD: PASSWORD };
const inNode = (stem: string) => new X509Certificate(fs.readFileSync(at(`${stem}.crt`)));

/** `@name` is a scratch file, and `+name` a fixture. */
function run(line: string, setting?: Parameters<typeof certloom>[1]) {
  const resolve = (word: string) =>
    word[0] === "@" ? at(word.slice(1)) : word[0] === "+" ? fixturePath(word.slice(1)) : word;
  return certloom(line.split(" ").map(resolve), setting);
}

beforeEach(() => {
  at = scratch();
  vi.useFakeTimers({ now, toFake: ["Date"] });
  return () => void vi.useRealTimers();
});

describe("peer, ca and issue", () => {
  it("make a root, a signing CA and a leaf that fit together", async () => {
    await run("ca @root --organization Example --key-type ecdsa-p384 --permit-dns example.org");
    await run("ca @signing --ca @root");
    const { stdout } = await run(
      "issue @api --ca @signing --dns a.example.org,b.example.org --ip ::1 --valid-for 90d --json",
    );
    expect(JSON.parse(stdout)).toMatchObject({
      keyPath: at("api.key"),
      certificate: { role: "leaf", issuer: "CN=signing" },
    });
    expect([inNode("root").subject, new Date(inNode("api").validTo)]).toEqual(["O=Example\nCN=root", day(91)]);
    expect(inNode("api").checkHost("b.example.org")).toBe("b.example.org");
    expect(await check(["api.crt", "api.key", "root.crt"].map((name) => at(name)))).toMatchObject({
      status: 0,
      oks: expect.arrayContaining(["CHAIN_VERIFIES"]),
    });
    expect((await run("issue @other --ca @root --dns example.com")).stderr).toMatch(/do not permit "example.com"/);
  });

  it("make a peer named after its stem, and never overwrite it", async () => {
    const { stdout } = await run("peer @node-1 --comments");
    const made = inNode("node-1");
    expect(stdout).toContain(made.fingerprint256.replaceAll(":", "").toLowerCase());
    expect([made.subjectAltName, modeOf(at("node-1.crt")), modeOf(at("node-1.key"))]).toEqual([
      "DNS:node-1",
      0o444,
      0o400,
    ]);
    expect(await run("peer @node-1")).toMatchObject({ status: 2, stderr: expect.stringContaining("already exists") });
    expect(inNode("node-1").raw).toEqual(made.raw);
  });

  it("issue from a CA in two files, with copied names, an encrypted key and exact dates", async () => {
    const end = day(9).toISOString();
    await run(
      `issue @api --ca +signing.crt --ca +signing.key --names-from +rsa.crt --key +leaf.encrypted-aes.key --not-after ${end}`,
      { env },
    );
    const made = inNode("api");
    expect([made.subjectAltName, new Date(made.validTo)]).toEqual(["DNS:rsa.example.org", day(9)]);
    expect(made.checkPrivateKey(createPrivateKey(key("leaf")))).toBe(true);
  });

  it.each([
    ["issue @a --dns a", /required option '--ca/],
    ["issue @a --dns a --ca +root.crt", /--ca has no private key/],
    ["issue @a --dns a --ca +root.crt --ca +leaf.key", /no key was given that belongs to/],
    ["issue @a --dns a --ca +leaf", /not a CA/],
    ["issue @a --ca +root", /name nobody/],
    ["ca @a --max-path-length x", /whole number/],
    ["peer @a --key-type dsa", /"dsa" is not a key type/],
    ["peer @a --not-after 01/02/2030", /Write a date/],
    ["peer @missing/a", /no such file or folder/],
  ])("write nothing for: %s", async (line, cause) => {
    expect(await run(line)).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
    expect(fs.readdirSync(at())).toEqual([]);
  });
});

describe("convert", () => {
  const chain = ["leaf", "signing", "root"].map(certificate);

  it.each([
    ["p12", "pkcs12"],
    ["jks", "jks"],
  ])("puts loose files into a .%s, and takes them out in order", async (extension, format) => {
    const { stdout } = await run(`convert +root.crt +leaf.sec1.key +signing.crt +leaf.der -o @a.${extension}`);
    expect([stdout, modeOf(at(`a.${extension}`))]).toEqual([expect.stringContaining('"changeit"'), 0o600]);
    expect(readKeystore(at(`a.${extension}`))).toMatchObject({
      format,
      entries: [{ alias: "api", certificates: chain }],
    });
    expect((await run(`convert @a.${extension}`)).stdout).toBe(chain.map(({ pem }) => pem).join("") + key("leaf"));
  });

  it("carries aliases, trust and the password to another keystore, and says what it leaves out", async () => {
    fs.writeFileSync(at("password"), Buffer.from(`\ufeff${PASSWORD}\r\n`, "utf16le"));
    const { stderr } = await run("convert +keytool.p12 --password-file @password -o @a.jks");
    expect(stderr).toMatch(/"aes" .* is left out/);
    expect(readKeystore(at("a.jks"), { password: PASSWORD }).entries).toEqual(
      readKeystore(fixturePath("keytool.p12"), { password: PASSWORD }).entries,
    );
  });

  it("takes one part, or one entry", async () => {
    expect((await run("convert +go-rc2.p12 --only certificate --to der", { env })).bytes).toEqual(bytes("leaf.der"));
    expect((await run("convert - --only key", { env, stdin: bytes("keytool.jks") })).stdout).toBe(key("leaf"));
    expect((await run("convert +keytool-trust.jks --entry root")).stdout).toBe(text("root.crt"));
  });

  it("adds to a keystore under its own password, once", async () => {
    fs.writeFileSync(at("a.jks"), bytes("keytool.jks"));
    const update = async () =>
      JSON.parse(
        (
          await run("convert +root.crt -o @a.jks --update --alias new --json", {
            env: { CERTLOOM_OUT_PASSWORD: PASSWORD },
          })
        ).stdout,
      );
    expect([await update(), await update()]).toMatchObject([{ changed: true, added: ["new"] }, { changed: false }]);
    expect(readKeystore(at("a.jks"), { password: PASSWORD }).entries).toHaveLength(3);
  });

  it("overwrites only with --force", async () => {
    fs.writeFileSync(at("a.pem"), "mine", { mode: 0o644 });
    expect([(await run("convert +leaf.key -o @a.pem")).status, fs.readFileSync(at("a.pem"), "utf8")]).toEqual([
      2,
      "mine",
    ]);
    await run("convert +leaf.key -o @a.pem --force");
    expect([fs.readFileSync(at("a.pem"), "utf8"), modeOf(at("a.pem"))]).toEqual([key("leaf"), 0o600]);
  });

  it.each([
    ["convert +leaf.crt +rsa.key -o @a.p12", /belongs to none/],
    ["convert +leaf.key -o @a.p12", /without its certificate/],
    ["convert +leaf.crt +root.crt -o @a.der", /DER holds one/],
    ["convert +leaf.crt -o @a.txt", /Give --to/],
    ["convert +leaf.crt --only key -o @a.key", /holds no key/],
    ["convert +leaf.crt -o @a.pem --update", /certloom bundle/],
    ["convert +root.crt +other-root.crt -o @a.jks --alias a", /--alias names one/],
    ["convert +leaf.crt --to jks", /is binary/],
  ])("writes nothing for: %s", async (line, cause) => {
    expect(await run(line, { isTTY: true })).toMatchObject({
      status: 2,
      stdout: "",
      stderr: expect.stringMatching(cause),
    });
    expect(fs.readdirSync(at())).toEqual([]);
  });
});

it("bundle says what changed, and --check only says whether it would", async () => {
  expect((await run("bundle @ca.pem +keytool-trust.p12")).stdout).toMatch(
    /was updated: 2 roots[^]*skipped .*Signing \(not a root\)/,
  );
  expect(await run("bundle @ca.pem +root.crt --check")).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("is unchanged"),
  });
  expect(await run("bundle @ca.pem +go-root.crt --check")).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("would change"),
  });
  expect(commonNames(readCredentials(at("ca.pem")).certificates).sort()).toEqual(["Other root", "Root"]);
});
