import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { toBase64 } from "../../lib/kube/objects";
import { day, text } from "../x509/fixtures";
import { asOf, certloom, check } from "./command";
import { deployCa, deployLeaf, deployMesh, object, trusting } from "./deployment";

const ca = deployCa();
const { secret, state } = deployLeaf(ca, { keystores: { pkcs12: true, jks: true } });
const stranger = deployLeaf(deployCa(), { keystores: { jks: true } });
const all = [ca.secret, secret, ...trusting(ca.bundle)];

const yaml = (objects: object[]) => objects.map((each) => stringify(each)).join("---\n");
const checkAll = (objects: object[], at?: Date) => check([], { stdin: yaml(objects), at });
const withData = (data: Record<string, string | undefined>) => ({ ...secret, data: { ...secret.data, ...data } });

describe("a sound install", () => {
  it.each<[string, string | Buffer]>([
    ["YAML documents", yaml(all)],
    ["a List in YAML", stringify({ kind: "List", items: all })],
    ["a List in JSON", JSON.stringify({ items: all, kind: "List" })],
    ["UTF-16 with CRLF", Buffer.from(`\ufeff${yaml(all).replaceAll("\n", "\r\n")}`, "utf16le")],
  ])("is understood from %s", async (_, stdin) => {
    const { status, warnings, oks } = await check([], { stdin });
    expect({ status, warnings }).toEqual({ status: 0, warnings: [] });
    const times = (code: string) => oks.filter((each) => each === code).length;
    expect([times("KEY_MATCHES"), times("CHAIN_VERIFIES"), times("KEYSTORE_MATCHES")]).toEqual([4, 6, 4]);
  });

  it("shows the renewal on its timeline, and is due from then on", async () => {
    const { stdout } = await certloom(["inspect", ...asOf(day(200))], { stdin: yaml([secret]) });
    expect(stdout).toMatch(/^Secret policy\/hook-tls[^]*renews .* in 136d[^]*\[#+\.+\|\.\.\]/);
    expect((await checkAll(all, day(335))).problems).toEqual([]);
    expect((await checkAll(all, day(337))).problems).toEqual(["DUE"]);
  });

  it("stays sound through a CA rotation, whichever objects have been written", async () => {
    const rotated = deployCa({ rotationId: "1", intermediate: true }, ca.state);
    for (const served of [secret, deployLeaf(rotated).secret]) {
      for (const bundle of [ca.bundle, rotated.bundle]) {
        expect(await checkAll([rotated.secret, served, ...trusting(bundle)])).toMatchObject({
          status: 0,
          warnings: [],
        });
      }
    }
  });

  it("follows an adopted CA up to its root", async () => {
    const from = { certificate: text("signing.crt") + text("root.crt"), key: text("signing.key") };
    expect(await checkAll([deployCa({ from, intermediate: true }).secret])).toMatchObject({ status: 0, warnings: [] });
  });

  it("is read from stringData, a SecretList, and the bare data of a Secret", async () => {
    const stringData = { "tls.crt": state.certificate, "tls.key": state.key, "ca.crt": state.bundle };
    const forms = [{ kind: "Secret", stringData }, { kind: "SecretList", items: [{ data: secret.data }] }, secret.data];
    for (const form of forms) expect((await check([], { stdin: JSON.stringify(form) })).oks).toContain("KEY_MATCHES");
  });

  it("becomes Prometheus text with its dates", async () => {
    const { stdout } = await certloom(["inspect", "--prometheus", ...asOf(day(340))], { stdin: yaml([secret]) });
    expect(stdout).toMatch(
      new RegExp(`^certloom_inspect_renew_at_timestamp_seconds{.*name="hook-tls".*} ${+day(336) / 1000}$`, "m"),
    );
    expect(stdout).toContain(
      'certloom_inspect_problems{kind="Secret",name="hook-tls",namespace="policy",source="stdin"} 1',
    );
  });
});

describe("what does not fit", () => {
  const theirs = stranger.secret.data;
  it.each<[string, object[], string[]]>([
    ["another key", [withData({ "tls.key": theirs["tls.key"] })], ["KEY_MISMATCH"]],
    ["no key", [withData({ "tls.key": undefined })], ["KEY_MISSING"]],
    ["a damaged key", [withData({ "tls.key": toBase64(state.key.slice(0, 99)) })], ["UNREADABLE"]],
    ["a key in base64 twice", [withData({ "tls.key": toBase64(toBase64(state.key)) })], ["UNREADABLE"]],
    [
      "a certificate that is not in base64",
      [ca.secret, withData({ "tls.crt": text("leaf.text.pem") })],
      ["UNREADABLE"],
    ],
    ["a certificate in plain PEM under data", [ca.secret, withData({ "tls.crt": state.certificate })], ["UNREADABLE"]],
    [
      "another CA",
      [withData({ "ca.crt": theirs["ca.crt"] })],
      ["UNTRUSTED_CHAIN", "KEYSTORE_MISMATCH", "KEYSTORE_MISMATCH"],
    ],
    [
      "a stranger in the chain",
      [withData({ "tls.crt": toBase64(state.certificate + text("signing.crt")) })],
      ["BROKEN_CHAIN"],
    ],
    ["a stale keystore", [withData({ "keystore.jks": theirs["keystore.jks"] })], ["KEYSTORE_MISMATCH"]],
    ["another CA in each caBundle", [secret, ...trusting(stranger.state.bundle)], Array(4).fill("UNTRUSTED_CHAIN")],
    ["no caBundle", [secret, ...trusting(undefined)], Array(4).fill("BUNDLE_MISSING")],
    ["a caBundle in base64 twice", [secret, ...trusting(toBase64(ca.bundle))], Array(4).fill("UNREADABLE")],
  ])("finds %s", async (_, objects, problems) => {
    expect(await checkAll(objects)).toMatchObject({ status: 1, problems });
  });

  it("says when it cannot read the renewal time", async () => {
    const metadata = { annotations: { "certloom/renew-at": "01/02/2030" } };
    expect(await checkAll([{ ...secret, metadata }])).toMatchObject({ status: 0, warnings: ["UNCHECKED"] });
  });

  it("ignores annotations that were left from another certificate", async () => {
    const replaced = { ...deployLeaf(ca, {}, day(300)).secret, metadata: secret.metadata };
    expect(await checkAll([replaced], day(340))).toMatchObject({ status: 0, warnings: ["STALE_ANNOTATIONS"] });
  });
});

describe("encrypted Secrets", () => {
  const { metadata } = secret;
  const sealed = {
    kind: "SealedSecret",
    metadata: { name: "a" },
    spec: { template: { metadata }, encryptedData: { "tls.crt": "AgB4" } },
  };
  const sops = {
    kind: "Secret",
    metadata,
    data: { "tls.crt": "ENC[AES256_GCM,data:x,type:str]" },
    sops: { version: "3" },
  };

  it.each([sealed, sops])("judges a $kind by its annotations", async (encrypted) => {
    const problems = async (days: number) => (await checkAll([encrypted], day(days))).problems;
    expect([await problems(1), await problems(340), await problems(370)]).toEqual([[], ["DUE"], ["EXPIRED"]]);
    expect(await checkAll([encrypted])).toMatchObject({
      status: 0,
      items: [{ issuer: expect.stringContaining("CN=hook") }],
    });
  });

  it("does not pass one that it knows nothing about", async () => {
    expect(await checkAll([{ ...sops, metadata: { name: "a" } }])).toMatchObject({
      status: 2,
      warnings: ["UNCHECKED"],
    });
  });
});

describe("bundles and pins", () => {
  it("checks each peer against its mesh's pins, in which successors are not due", async () => {
    const { secrets, pins, successors } = deployMesh();
    expect(await checkAll([...secrets, pins, successors])).toMatchObject({ status: 0, warnings: [] });
    expect((await checkAll([...secrets, deployMesh().pins])).problems).toEqual(["UNTRUSTED_CHAIN", "UNTRUSTED_CHAIN"]);
    expect(await checkAll([pins], day(400))).toMatchObject({ status: 0, warnings: ["EXPIRED", "EXPIRED"] });
    expect((await checkAll([pins], day(800))).problems).toEqual(["EXPIRED", "EXPIRED"]);
  });

  it("forgives an expired root beside a later one only in a bundle that certloom rotates", async () => {
    const ours = object("ConfigMap", "roots", { data: { "roots.pem": text("go-root.crt") + text("root.crt") } });
    expect(await checkAll([ours], day(400))).toMatchObject({ status: 0, warnings: ["EXPIRED"] });
    expect((await checkAll([{ ...ours, metadata: { name: "roots" } }], day(400))).problems).toEqual(["EXPIRED"]);
  });

  it("finds certificates under any name, and passes over other data", async () => {
    const stringData = { cert: text("leaf.crt"), key: text("rsa.key"), token: "abc" };
    const others = [
      { kind: "Secret", stringData: { ssh: text("rsa.key") } },
      { kind: "ConfigMap", data: { help: "-----BEGIN CERTIFICATE----- ..." } },
    ];
    expect((await checkAll([{ kind: "Secret", stringData }, ...others])).problems).toEqual(["KEY_MISMATCH"]);
  });
});

describe("unusable YAML", () => {
  const doubling = Array.from({ length: 60 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join("\n");
  it.each([
    ["aliases that multiply", `kind: List\na0: &a0 x\n${doubling}`, /YAML aliases/],
    ["too many aliases", `kind: List\na: &a x\nitems:\n${"- *a\n".repeat(100_000)}`, /1000 YAML aliases/],
    ["too many tokens", `kind: List\nitems: [${",".repeat(4_000_000)}`, /YAML tokens/],
    ["deep nesting", `kind: List\nitems: ${"[".repeat(100_000)}`, /200 levels of nesting/],
    [
      "deeply nested JSON",
      `{"kind": "List", "items": ${"[".repeat(100_000)}${"]".repeat(100_000)}}`,
      /levels of nesting/,
    ],
    ["a list that holds itself", "&a { kind: List, items: [*a] }", /holds no certificate/],
    ["JSON lines after a comment", '// saved\n{"kind":"Secret"}\n{"kind":"Secret"}\n', /other text before its JSON/],
    ["an alias of nothing", "kind: *missing", /alias/],
  ])("refuses %s", async (_, stdin, cause) => {
    expect(await check([], { stdin })).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  });

  it("gives the line of a syntax error, and not its text", async () => {
    const { stderr } = await check([], { stdin: `kind: Secret\ndata:\n  tls.key: ${secret.data["tls.key"]}: [\n` });
    expect(stderr).toMatch(/^certloom: stdin: it is not valid YAML or JSON at line 3 \([a-z ]+\)\. [\w ,.]+\n$/);
  });
});
