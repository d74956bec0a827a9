// Java, Go and OpenSSL each print the subject that was asked for.
import path from "node:path";
import { createLeaf, createRootCa } from "certloom";
import { expect, it } from "vitest";
import { checkout } from "../support/cluster/checkout";
import { run } from "../support/cluster/processes";
import { buildGo, programs } from "./support/build";
import { caStack, meshStack, newFolder, readText, saved, splitPem } from "./support/issue";

const SUBJECTS = [
  "CN=app,OU=zeta,OU=alpha,DC=example,DC=com",
  "O=Example,CN=app,C=DE",
  'CN=Doe\\, John,O=A\\+B \\"quoted\\" \\<x\\>\\;\\\\',
  "CN=\\#1 app\\ ,OU=\\ padded",
  "CN=Müller 株式会社 🔒,L=Москва,ST=القاهرة",
  "UID=jdoe,OU=people,DC=example,DC=org",
  "1.2.840.113549.1.9.1=#160f6f7073406578616d706c652e6f7267,CN=ops",
];
/** Each has its own keywords. Go knows none for these, and prints their values in hex. */
const KEYWORDS = {
  "0.9.2342.19200300.100.1.25": "DC",
  "0.9.2342.19200300.100.1.1": "UID",
  "1.2.840.113549.1.9.1": "emailAddress",
};
const withKeywords = (name: string) =>
  name.replace(/([\d.]{9,})=(?:#\w{4}(\w+))?/g, (_, id, hex = "") => `${KEYWORDS[id]}=${Buffer.from(hex, "hex")}`);

async function printed(pems: string[]) {
  const file = saved(pems.join(""));
  const lines = async (command: string, args: string[]) => (await run(command, args)).stdout.split("\n").slice(0, -1);
  const flags = ["x509", "-noout", "-subject", "-nameopt", "RFC2253,-esc_msb", "-in"];
  const openssl = await Promise.all(pems.map((pem) => lines("openssl", [...flags, saved(pem)])));
  return {
    java: await lines("java", [path.join(programs, "Subject.java"), file]),
    go: (await lines(buildGo("subject"), [file])).map(withKeywords),
    openssl: openssl.flat().map((line) => line.replace("subject=", "")),
  };
}

it("a subject is printed as it was written, whoever issues it", async () => {
  const first = (file: string) => splitPem(readText(file))[0]!;
  const [usual] = SUBJECTS as [string];
  const stem = path.join(newFolder(), "ca");
  await run(process.execPath, [path.join(checkout, "build/cli/main.js"), "ca", stem, "--subject", usual]);
  const deploy = caStack();
  const issuer = createRootCa({ subject: "O=Example,C=DE" });
  const issued: [string, string][] = [
    ...SUBJECTS.map((subject): [string, string] => [subject, first(deploy({}, { subject }).cert)]),
    [usual, first(caStack()({ subject: usual }).ca)],
    [usual, first(meshStack()({ peers: ["app"], subject: usual.replace("CN=app,", "") }).app!.cert)],
    [usual, createLeaf({ issuer, subject: usual, usages: ["client"] }).certificate.pem],
    ["O=Example,C=DE", issuer.certificate.pem],
    [usual, first(`${stem}.crt`)],
  ];
  const asked = issued.map(([subject]) => subject);
  expect(await printed(issued.map(([, pem]) => pem))).toEqual({
    java: asked,
    go: asked.map(withKeywords),
    openssl: asked.map(withKeywords),
  });
});

it("other spellings give the same name, and joined attributes stay joined", async () => {
  const spellings = {
    "cn = app , oid.2.5.4.10=Example": "CN=app,O=Example",
    "CN=M\\C3\\BCller\\2C J.": "CN=Müller\\, J.",
    "E=ops@example.org,CN=ops": "emailAddress=ops@example.org,CN=ops",
    "OU=a+CN=b,O=Example": "CN=b+OU=a,O=Example",
  };
  const pems = Object.keys(spellings).map((subject) => createRootCa({ subject }).certificate.pem);
  const { java, go } = await printed(pems);
  expect([java.map(withKeywords), go]).toEqual([Object.values(spellings), Object.values(spellings)]);
});
