import { expect, it } from "vitest";
import { run } from "../support/cluster/processes";
import { buildGo } from "./support/build";
import { caStack, KEY_TYPES, meshStack, readText, saved, splitPem } from "./support/issue";
import { opensslCa } from "./support/openssl";

/** The errors that the RFC 5280 lints find in each distinct certificate of these files. */
async function errorsIn(...files: string[]): Promise<string[][]> {
  const zlint = buildGo("zlint", "github.com/zmap/zlint/v3/cmd/zlint");
  const certificates = [...new Set(files.flatMap((file) => splitPem(readText(file))))].map(saved);
  const { stdout } = await run(zlint, ["-includeSources=RFC5280,RFC5480,RFC3279,RFC8813", ...certificates]);
  return stdout
    .trim()
    .split("\n")
    .map((line) => Object.entries<{ result: string }>(JSON.parse(line)))
    .map((lints) => lints.filter(([, { result }]) => result === "error" || result === "fatal").map(([name]) => name));
}
const clean = (count: number) => Array(count).fill([]);

it.each(KEY_TYPES)("two roots, a link, an intermediate and a leaf of type %s have no error", async (keyType) => {
  const deploy = caStack();
  deploy({ keyType }, { keyType: "ecdsa-p256" });
  const { cert, ca } = deploy({ keyType, intermediate: true }, { keyType });
  expect(await errorsIn(cert, ca)).toEqual(clean(5));
});

it.each(KEY_TYPES)("a peer of type %s and its successor have no error", async (keyType) => {
  const { a } = meshStack()({ keyType, peers: [{ name: "a", dnsNames: ["a.example.org"], ipAddresses: ["::1"] }] });
  expect(await errorsIn(a!.cert, a!.ca)).toEqual(clean(2));
});

it("constraints, a whole subject, every kind of name and a date after 2049 bring no error", async () => {
  const subject = {
    country: "DE",
    province: "Baden-Württemberg",
    locality: "Ulm",
    streetAddress: "Hauptstraße 1",
    postalCode: "89073",
    organization: ["Example", "例"],
    organizationalUnit: "Platform",
    serialNumber: "42",
  };
  const ca = { subject, validFor: "40y", intermediate: true, maxPathLength: 3, permittedDnsDomains: ["example.org"] };
  const leaf = {
    subject,
    service: undefined,
    dnsNames: ["*.example.org", "bücher.example.org", `${"a".repeat(63)}.${"b".repeat(63)}.example.org`],
    ipAddresses: ["10.0.0.1", "fd00::1"],
    uris: ["spiffe://example.org/api"],
    emails: ["ops@example.org"],
  };
  const deploy = caStack();
  deploy(ca, leaf);
  const rotated = deploy({ ...ca, rotationId: "next" }, leaf);
  expect(await errorsIn(rotated.cert, rotated.ca)).toEqual(clean(5));
});

it("control: a CA without a key identifier has an error", async () => {
  const { certificate } = opensslCa({ keyId: "none" });
  expect(await errorsIn(saved(certificate))).toEqual([
    expect.arrayContaining(["e_ext_subject_key_identifier_missing_ca"]),
  ]);
});
