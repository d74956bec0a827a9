import { spawnSync } from "node:child_process";
import path from "node:path";
import { describe, expect, it } from "vitest";
import { createPeer, createRootCa } from "../../lib/toolkit";
import { bytes, certificate, day, fixturePath, now, PASSWORD, SHAPES, text } from "../x509/fixtures";
import { asOf, certloom, check } from "./command";

const files = (...names: string[]) => names.map(fixturePath);
const whole = ["leaf.key", "root.crt", "leaf.crt", "signing.crt"].map(text).join("");

describe("inspect", () => {
  it("explains a certificate, and shows no key", async () => {
    const { status, stdout } = await certloom(["inspect", ...asOf(day(100))], { stdin: whole });
    expect(status).toBe(0);
    expect(stdout).toMatch(/leaf +CN=api\n +names +api.example.org, .*10.0.0.1.*\n +issuer +O=Fixtures, CN=Signing/);
    expect(stdout).toMatch(
      /ends .* in 265d\n +timeline +\[#{9}\.{23}\]\n +ok +The key in stdin matches.\n +ok +It verifies/,
    );
    expect(stdout).not.toContain(text("leaf.key").split("\n")[2]);
  });

  it.each(Object.entries(SHAPES))("says the same of a file with %s", async (_, reshape) => {
    const inspect = (stdin: string | Buffer) => certloom(["inspect", "--json", ...asOf()], { stdin });
    expect(await inspect(reshape(whole))).toEqual(await inspect(whole));
  });

  it("lists a keystore by alias, with a password from the environment", async () => {
    const { stdout } = await certloom(["inspect", ...asOf(), ...files("keytool.p12")], {
      env: { CERTLOOM_PASSWORD: PASSWORD },
    });
    expect(stdout).toMatch(/\[api\] \(PKCS12\)[^]*CN=Other root[^]*\[aes\]/);
  });

  it("points at the space after a password that proves wrong", async () => {
    const { stderr } = await certloom(["inspect", ...files("keytool.jks")], {
      env: { CERTLOOM_PASSWORD: `${PASSWORD} ` },
    });
    expect(stderr).toMatch(/password is wrong.*ends with white space/);
  });

  it("uses colour on a terminal only, and not under NO_COLOR", async () => {
    const settings = [{ isTTY: true }, { isTTY: false }, { isTTY: true, env: { NO_COLOR: "1" } }];
    const results = await Promise.all(settings.map((setting) => certloom(["inspect", ...files("leaf.crt")], setting)));
    expect(results.map(({ stdout }) => stdout.includes("\x1b["))).toEqual([true, false, false]);
  });

  it.each([["inspect"], ["inspect", "--json"], ["inspect", "--prometheus"], ["check"], ["convert", "-", "--comments"]])(
    "lets no name act on the terminal in %s %s",
    async (...args) => {
      const { stdout } = await certloom(args[0] === "convert" ? args : [...args, ...asOf(day(999))], {
        stdin: text("hostile-names.crt") + text("root.crt"),
      });
      expect(stdout).toContain("evil");
      expect(stdout).toMatch(/^[ -~\n]+$/);
    },
  );

  it("reports an unusable file and goes on with the others", async () => {
    const { status, stdout, stderr } = await certloom(["inspect", ...files("request.csr", "leaf.crt")]);
    expect([status, stdout, stderr]).toEqual([
      2,
      expect.stringContaining("CN=api"),
      expect.stringMatching(/request.csr: .*signing request/),
    ]);
  });

  it("does not wait for a terminal to type a file", async () => {
    expect(await certloom(["inspect"], { isTTY: true })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("no input"),
    });
  });
});

describe("check", () => {
  const chain = ["leaf.crt", "signing.crt", "root.crt"];
  it.each<[string, string[], number, string[], string[]]>([
    ["a sound set of files", [...chain, "leaf.key"], 1, [], []],
    ["a leaf alone", ["leaf.crt"], 1, [], []],
    ["another certificate's key", ["leaf.crt", "rsa.key"], 1, [], ["KEY_MISMATCH"]],
    ["another root", ["leaf.crt", "other-root.crt"], 1, [], ["UNTRUSTED_CHAIN"]],
    ["a missing intermediate", ["leaf.crt", "root.crt"], 1, [], ["UNTRUSTED_CHAIN"]],
    ["31 days left", chain, 334, [], []],
    ["29 days left", chain, 336, [], ["DUE"]],
    ["29 days left, --within 7d", chain, 336, ["--within", "7d"], []],
    ["59 days left, --within 60d", chain, 306, ["--within", "60d"], ["DUE"]],
    ["an expired leaf", chain, 366, [], ["EXPIRED"]],
    ["a leaf that is not valid yet", ["leaf.crt"], -1, [], ["NOT_YET_VALID"]],
    ["a trust store with an expired CA", ["keytool-trust.jks"], 4000, [], ["EXPIRED"]],
  ])("judges %s", async (_, names, days, flags, problems) => {
    expect(await check([...files(...names), ...flags], { at: day(days) })).toMatchObject({
      status: problems.length,
      problems,
    });
  });

  it("does not call a fresh, short-lived certificate due", async () => {
    const stdin = createPeer({ name: "a", validFor: "3d", now }).certificate.pem;
    expect([(await check([], { stdin })).status, (await check([], { stdin, at: day(3.5) })).status]).toEqual([0, 1]);
  });

  it("sees through a CA that only has the right name", async () => {
    const impostor = createRootCa({ subject: { organization: "Fixtures", commonName: "Signing" }, now });
    expect((await check([], { stdin: text("leaf.crt") + impostor.certificate.pem })).problems).toEqual([
      "UNTRUSTED_CHAIN",
    ]);
  });

  it.each([
    ["an encrypted key", bytes("leaf.encrypted-aes.key"), /encrypted and no password.*--password-file/],
    ["a request", bytes("request.csr"), /signing request/],
    ["a truncated block", certificate("leaf").pem.slice(0, 300), /truncated/],
    ["a P-224 key", bytes("p224.key"), /p224/],
    ["a keystore with another password", bytes("keytool.p12"), /Give its password/],
    ["only a key", bytes("leaf.key"), /holds no certificate/],
    ["a manifest with no certificate", "kind: Namespace\n", /holds no certificate/],
    ["nothing", "", /empty/],
    ["too much", Buffer.alloc(2 ** 24 + 1), /stdin: .*16 MiB/],
  ])("exits with 2 on %s", async (_, stdin, cause) => {
    expect(await check(["-"], { stdin })).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  });

  it.each([
    [["--within", "30"], /--within: "30" is not a duration/],
    [["--at", "2030-02-30"], /--at is "2030-02-30"/],
    [["--password=hunter2"], /unknown option '--password'/],
    [["-", "-"], /named twice/],
  ])("exits with 2 on %j", async (args, cause) => {
    const { status, stdout, stderr } = await certloom(["check", "--json", ...args], { stdin: whole });
    expect([status, stderr, JSON.parse(stdout).errors.length]).toEqual([2, expect.stringMatching(cause), 1]);
    expect(stdout + stderr).not.toContain("hunter2");
  });
});

it.each(["", "inspect", "check", "peer", "ca", "issue", "convert", "bundle", "state", "state prune"])(
  "starts the help of certloom %s with examples",
  async (command) => {
    const { status, stdout } = await certloom([...command.split(" ").filter(Boolean), "--help"]);
    expect([status, stdout]).toEqual([0, expect.stringMatching(new RegExp(`^Examples:\n.*certloom ${command}`))]);
  },
);

describe("the built package", () => {
  const built = (file: string) => path.join(__dirname, "../../build", file);

  it("runs as a program, reads a pipe and sets its exit status", () => {
    const { status, stdout } = spawnSync(built("cli/main.js"), ["check", ...asOf(day(400))], {
      input: whole,
      encoding: "utf8",
    });
    expect([status, stdout]).toEqual([1, expect.stringMatching(/^problem +stdin: It expired at/)]);
  });

  it("loads no other package from its root entry point", () => {
    const script = `require(${JSON.stringify(built("toolkit/index.js"))}); console.log(Object.keys(require.cache).join("\\n"))`;
    const loaded = spawnSync(process.execPath, ["-e", script], { encoding: "utf8" }).stdout.trim().split("\n");
    expect(loaded).toContain(built("x509/material.js"));
    expect(loaded.filter((file) => !file.startsWith(built("")))).toEqual([]);
  });
});
