import fs from "node:fs";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { writeNotes } from "../../lib/store/local-notes";
import { StateFile } from "../../lib/store/state-file";
import { day, expectRefusal, scratch } from "../x509/fixtures";
import { certloom, check } from "./command";
import { stateEntries } from "./deployment";

const entries = stateEntries();
const ids = Object.keys(entries).sort();
let file: string;
let original: Buffer | undefined;

const state = (args: string[], env?: Record<string, string>) => certloom(["state", ...args, "--state", file], { env });

beforeEach(() => {
  vi.stubEnv("CERTLOOM_PASSPHRASE", "old passphrase");
  file = scratch()("certloom.state.json");
  if (original) fs.writeFileSync(file, original);
  else {
    const store = new StateFile(file);
    for (const [id, entry] of Object.entries(entries)) store.set(id, entry);
    store.save();
    original = fs.readFileSync(file);
  }
  writeNotes(file, { unused: { "app/old": entries["app/old"]!.notAfter }, issuedByCluster: [] });
  return () => void vi.unstubAllEnvs();
});

describe("without the passphrase", () => {
  beforeEach(() => void vi.stubEnv("CERTLOOM_PASSPHRASE", ""));

  it("check judges the CA, the leaf and each peer, and not what is unused", async () => {
    expect(await check([file])).toMatchObject({ status: 0, oks: ["CHAIN_VERIFIES", "CHAIN_VERIFIES"] });
    const { status, items } = await check([file], { at: day(340) });
    const due = items.filter(({ findings }) => findings.some(({ code }) => code === "DUE"));
    expect([status, due.map(({ name, part }) => [name, part])]).toEqual([
      1,
      [
        ["app/leaf", undefined],
        ["app/mesh", "a"],
        ["app/mesh", "b"],
      ],
    ]);
  });

  it.each<[string, (text: string) => string, RegExp]>([
    ["cut short", (text) => text.slice(0, 900), /cut short/],
    ["in conflict", (text) => text.replace('  "index"', "<<<<<<< HEAD\n$&"), /merge-conflict/],
    ["from a later release", (text) => text.replace('"version": 1', '"version": 9'), /newer certloom/],
    ["edited", (text) => text.replace('"generations"', '"x"'), /"app\/ca" cannot be read/],
  ])("check exits with 2 on a file that is %s", async (_, damage, cause) => {
    const stdin = damage(fs.readFileSync(file, "utf8"));
    expect(await check([], { stdin })).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  });

  it("list marks what is unused, and finds the file as a synth would", async () => {
    vi.stubEnv("CERTLOOM_STATE", file);
    const { stdout } = await certloom(["state", "list"]);
    expect(stdout).toMatch(/^ID +KIND .*\napp\/ca +ca +policy\/hook-ca .* kept\n[^]*app\/old .* unused\n$/);
  });

  it("prune previews, but changes nothing", async () => {
    expect((await state(["prune", "--dry-run"])).stdout).toMatch(/^Would remove 1 entry.*\n {2}app\/old\n$/);
    expect(await state(["prune"])).toMatchObject({ status: 2, stderr: expect.stringContaining("CERTLOOM_PASSPHRASE") });
    expect(fs.readFileSync(file)).toEqual(original);
  });
});

describe("prune", () => {
  it("removes the unused entries, and the others keep their keys", async () => {
    expect(JSON.parse((await state(["prune", "--json"])).stdout).removed).toEqual(["app/old"]);
    const store = new StateFile(file);
    expect([store.ids(), store.get("app/ca")]).toEqual([ids.slice(0, -1), entries["app/ca"]]);
  });

  it("removes an entry in use only when it is named and forced", async () => {
    expect(await state(["prune", "app/old", "app/ca"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("in use"),
    });
    expect(await state(["prune", "constructor"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("no entry"),
    });
    expect(fs.readFileSync(file)).toEqual(original);
    await state(["prune", "app/ca", "--force"]);
    expect(new StateFile(file).ids()).toEqual(ids.slice(1));
  });

  it("spares an entry that another checkout has renewed since it was seen unused", async () => {
    writeNotes(file, { unused: { "app/ca": "2020-01-01T00:00:00Z" }, issuedByCluster: [] });
    expect((await state(["prune"])).stdout).toMatch(/^Removed 0 entries.*\nNone is known to be unused/);
    expect(fs.readFileSync(file)).toEqual(original);
  });
});

describe("passphrase", () => {
  it("keeps every key, shuts out the old passphrase, and says what a leak calls for", async () => {
    const next = scratch()("new.txt");
    fs.writeFileSync(next, "\ufeffnew passphrase\r\n");
    const { status, stdout } = await state(["passphrase", "--new-passphrase-file", next]);
    expect([status, stdout]).toEqual([0, expect.stringMatching(/leaked, rotate the CA too/)]);
    expectRefusal(() => new StateFile(file), "STATE_KEY_WRONG", /not the passphrase/);
    vi.stubEnv("CERTLOOM_PASSPHRASE", "new passphrase");
    const store = new StateFile(file);
    expect(Object.fromEntries(ids.map((id) => [id, store.get(id)]))).toEqual(entries);
  });

  it("changes nothing without a new passphrase, or with a wrong old one", async () => {
    expect((await state(["passphrase"], { CERTLOOM_NEW_PASSPHRASE: " " })).stderr).toContain("no new passphrase");
    vi.stubEnv("CERTLOOM_PASSPHRASE", "wrong");
    expect((await state(["passphrase"], { CERTLOOM_NEW_PASSPHRASE: "new" })).stderr).toContain("not the passphrase");
    expect(fs.readFileSync(file)).toEqual(original);
  });
});

it("does not create a state file that is missing", async () => {
  fs.rmSync(file);
  expect((await state(["passphrase"], { CERTLOOM_NEW_PASSPHRASE: "new" })).stderr).toContain("there is no");
  expect(fs.existsSync(file)).toBe(false);
});
