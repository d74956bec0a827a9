// Everything is judged, or named as not checked.
import fs from "node:fs";
import { expect, it } from "vitest";
import { toBase64 } from "../../lib/kube/objects";
import { scratch } from "../x509/fixtures";
import { certloom } from "./command";
import { bystander, issue, root, secret, tlsSecret, webhook, yaml } from "./webhook";

const run = (args: string[], ...objects: object[]) => certloom(args, { stdin: yaml([bystander, ...objects]) });
const lastLine = ({ stdout }: { stdout: string }) => stdout.trimEnd().split("\n").at(-1);
const caller = webhook(toBase64(root.certificate.pem));
const sealed = { kind: "SealedSecret", metadata: { name: "a" }, spec: { encryptedData: { "tls.crt": "AgB4" } } };

it("counts what it judged, and says sound where that is everything", async () => {
  const { status, stdout } = await run(["check", "--strict"], tlsSecret("hook-tls", issue()), caller);
  expect([status, stdout]).toEqual([0, "Checked 2 certificates, 2 keys and 1 bundle: all sound.\n"]);
});

it.each<[string, object, RegExp, string]>([
  ["a bundle whose server is elsewhere", caller, /No certificate .* hook\.policy\.svc/, "1 bundle"],
  ["a sealed certificate", sealed, /It is sealed/, "1 certificate"],
  ["a key with no certificate", secret("a", { signing: issue().key }), /no certificate to compare/, "1 key"],
  ["an archive", secret("a", { "certs.zip": "PK\x03\x04" }), /It is an archive/, "1 value"],
])("leaves out %s, with the reason", async (_, object, reason, counted) => {
  const result = await run(["check"], object);
  expect([result.status, result.stdout]).toEqual([0, expect.stringMatching(reason)]);
  expect(lastLine(result)).toMatch(new RegExp(`^Checked 1 certificate, .*\\. Not checked: ${counted}\\.$`));
  expect(result.stdout).not.toContain("sound");
  expect(JSON.parse((await run(["check", "--json"], object)).stdout).sound).toBe(false);
});

it("fails on a warning only under --strict", async () => {
  expect([(await run(["check"], sealed)).status, (await run(["check", "--strict"], sealed)).status]).toEqual([0, 1]);
});

it("names a file that gave nothing", async () => {
  const file = scratch()("namespace.yaml");
  fs.writeFileSync(file, "kind: Namespace\n");
  expect((await run(["check", "-", file])).stdout).toMatch(/namespace\.yaml: It holds no certificate, key or bundle/);
});

it("shows the same findings in inspect", async () => {
  const objects = [tlsSecret("hook-tls", issue({ usages: ["client"] })), caller, sealed];
  const { stdout } = await run(["check", "--json"], ...objects);
  expect((await run(["inspect", "--json"], ...objects)).stdout).toBe(stdout);
  const shown = (await run(["inspect"], ...objects)).stdout;
  const messages = [...stdout.matchAll(/"message": (".*")/g)].map(([, message]) => JSON.parse(message));
  expect(messages.join()).toMatch(/is not for servers/);
  for (const message of messages) expect(shown).toContain(message);
});
