import { describe, expect, it } from "vitest";
import { minutes } from "../support/cluster/clock";
import { run } from "../support/cluster/processes";
import { caStack, certificatesAt, pairOf, readText, saved, SERVICE } from "./support/issue";
import { filesOf, type Made, opensslCa, opensslLeaf, type Recipe } from "./support/openssl";
import { type Files, refusedBy, useStacks } from "./support/stacks";

const { servers, refusals } = useStacks();
const refusalsOf = async (pair: Files, ca: string) =>
  refusals({ ca, port: await servers.node.serve(pair), name: SERVICE });

/** The CA to adopt, the root that clients trust, and what a server sends after its leaf. */
function company(kind: string, recipe: Recipe): { from: Made; signer: Made; root: string; chain: string } {
  const root = opensslCa(recipe);
  if (kind === "root") return { from: root, signer: root, root: saved(root.certificate), chain: "" };
  const subject = `${recipe.subject ?? "/CN=Example"} Issuing`;
  const signer = opensslCa({ ...recipe, subject, issuer: root, keyId: recipe.keyId?.replace("01", "02") });
  const from = { certificate: signer.certificate + root.certificate, key: signer.key };
  return { from, signer, root: saved(root.certificate), chain: signer.certificate };
}

describe.each(["root", "intermediate"])("a leaf under an adopted %s", (kind) => {
  it.each<[string, Recipe, string]>([
    ["a subject in UTF8String", { subject: "/O=Müller 株式会社/CN=Müller" }, "UTF8STRING"],
    ["a subject in PrintableString", { stringMask: "nombstr" }, "PRINTABLESTRING"],
    ["a subject in TeletexString", { subject: "/CN=Müller", stringMask: "nombstr" }, "T61STRING"],
    ["a subject in BMPString", { subject: "/CN=Müller 株式会社", stringMask: "MASK:0x800" }, "BMPSTRING"],
    ["a subject in IA5String", { subject: "/DC=org/DC=example/emailAddress=pki@example.org/CN=Corp" }, "IA5STRING"],
    ["two attributes in one part of its subject", { subject: "/O=Example+OU=PKI/CN=Corp" }, "organizationalUnitName"],
    ["a key identifier that is no hash", { keyId: "01:23:45:67" }, "234567"],
    ["an RSA key", { newKey: "rsa:2048" }, "rsaEncryption"],
    ["an Ed25519 key", { newKey: "ed25519" }, "ED25519"],
  ])("with %s is accepted by every client", async (_, recipe, evidence) => {
    const { from, signer, root } = company(kind, recipe);
    expect((await run("openssl", ["asn1parse"], { input: signer.certificate })).stdout).toContain(evidence);
    const files = caStack()({ from });
    expect(readText(files.ca)).toBe(readText(root));
    expect(await refusalsOf(pairOf(files), root)).toEqual({});
  });

  // RFC 5280 requires the identifier of a CA, and strict verification enforces that on the CA's own certificate.
  it("without a key identifier is refused only by strict clients, as is a leaf that OpenSSL issued", async () => {
    const { from, signer, root, chain } = company(kind, { keyId: "none" });
    const strict = {
      python: expect.stringMatching(/Missing \w+ Key Identifier/),
      openssl: expect.stringMatching(/Missing \w+ Key Identifier/),
    };
    const files = caStack()({ from });
    expect(await refusalsOf(pairOf(files), root)).toEqual(strict);
    expect(await refusalsOf(filesOf(opensslLeaf(SERVICE, signer), chain), root)).toEqual(strict);
    const { stdout } = await run("openssl", ["verify", "-CAfile", root, "-untrusted", files.cert, files.cert]);
    expect(stdout).toContain(": OK");
  });

  it("with an intermediate of ours between is accepted by every client", async () => {
    const { from, root } = company(kind, { stringMask: "nombstr" });
    const files = caStack()({ from, intermediate: true });
    expect(certificatesAt(files.cert)).toHaveLength(kind === "root" ? 2 : 3);
    expect(await refusalsOf(pairOf(files), root)).toEqual({});
  });

  it("control: is refused under another root of the same name", async () => {
    const files = caStack()({ from: company(kind, {}).from });
    expect(await refusalsOf(pairOf(files), company(kind, {}).root)).toEqual(refusedBy());
  });
});

it.each<[string, Recipe | undefined]>([
  ["a new root", { subject: "/CN=Example Root 2", stringMask: "nombstr" }],
  ["a new root of the same name", {}],
  ["a root of our own", undefined],
])("moving from an adopted root to %s fails no client from one run to the next", async (_, recipe) => {
  const deploy = caStack();
  const [from, next] = [opensslCa(), recipe && opensslCa(recipe)];
  const options = { from: next, propagation: "0s" };
  const runs = [deploy({ from }), deploy(options), deploy(options, {}, minutes(1))];
  expect(certificatesAt(runs[2]!.cert)[0]!.checkIssued(certificatesAt(runs[2]!.ca)[1]!)).toBe(true);
  for (const [leaf, bundle] of [
    [0, 1],
    [1, 0],
    [1, 1],
    [1, 2],
    [2, 1],
    [2, 2],
  ] as const) {
    expect(await refusalsOf(pairOf(runs[leaf]!), runs[bundle]!.ca), `leaf ${leaf}, bundle ${bundle}`).toEqual({});
  }
});
