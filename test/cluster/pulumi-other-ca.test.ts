// A CA that this stack did not make: the company's, or another stack's.
import * as pulumi from "@pulumi/pulumi";
import { createRootCa, createSigningCa } from "certloom";
import { type ExistingCa, SelfSignedCA, WebhookTLS } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  certificatesIn,
  changed,
  everythingShown,
  expectNoKeys,
  scenario,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();

test("a company's intermediate signs only within its constraints", async () => {
  const s = await scenario(cluster, "company");
  const root = createRootCa({ subject: { commonName: "Company" } });
  const signing = createSigningCa({ issuer: root, subject: { commonName: "Team" }, permittedDnsDomains: ["svc"] });
  const program = (dnsNames: string[]) => () => {
    const from = { certificate: root.certificate.pem + signing.certificate.pem, key: pulumi.secret(signing.key) };
    new WebhookTLS("hook", { ...s.hookArgs, dnsNames, caOptions: { from } });
  };
  await expect(s.stack.preview(program(["example.org"]))).rejects.toThrow(
    /may not vouch for "example.org" in dnsNames\. It permits only svc/,
  );
  const result = await s.stack.up(program([]));
  expect((await s.files())["ca.crt"]).toBe(root.certificate.pem);
  await s.serve();
  expectNoKeys([everythingShown(result), s.stack.checkpoint()], [signing.key]);
  expect(changed(await s.stack.preview(program([])))).toEqual([]);
});

test("removing from moves to a root of our own, which the old bundle accepts", async () => {
  const s = await scenario(cluster, "retire");
  const { certificate, key } = createRootCa({ subject: { commonName: "Old" }, keyType: "rsa-2048" });
  const program = (from?: ExistingCa) => () => {
    new WebhookTLS("hook", { ...s.hookArgs, rotation: false, caOptions: { from } });
  };
  await s.stack.up(program({ certificate: certificate.pem, key }));
  await s.stack.up(program());
  const files = await s.files();
  const [[leaf, link], [oldRoot, newRoot]] = [files["tls.crt"], files["ca.crt"]].map(certificatesIn);
  expect(oldRoot.toString()).toBe(certificate.pem);
  expect([leaf.verify(newRoot.publicKey), leaf.verify(oldRoot.publicKey)]).toEqual([true, false]);
  expect([leaf.verify(link.publicKey), link.verify(oldRoot.publicKey)]).toEqual([true, true]);
});

test("a stack follows the rotation of another stack's CA, and its own CronJob watches the leaf", async () => {
  const platform = await scenario(cluster, "platform");
  const app = await scenario(cluster, "app", platform.stack);
  const platformProgram = (rotationId: string) => () => {
    return { signer: new SelfSignedCA("root", { namespace: "platform", rotation: false, rotationId }).signer };
  };
  const appProgram = () => {
    const signer = new pulumi.StackReference(platform.stack.fullName).requireOutput("signer");
    new WebhookTLS("hook", { ...app.hookArgs, ca: SelfSignedCA.fromSigner("root", signer, { namespace: "app" }) });
  };
  const { outputs } = await platform.stack.up(platformProgram("1"));
  const install = await app.stack.up(appProgram);
  const webhook = await app.serve();
  expect(await app.secretNames()).toEqual(["hook-tls"]);
  const texts = [everythingShown(install), app.stack.checkpoint(), platform.stack.checkpoint()];
  expectNoKeys(texts, [outputs.signer.key]);

  const load = h.startLoad(cluster, "app", { concurrency: 1, pauseMs: 50 });
  const rotated = await platform.stack.up(platformProgram("2"));
  await app.stack.up(appProgram);
  await load.more();
  await webhook.deliver();
  await load.more();
  expect((await load.stop()).failures).toEqual({});
  const [oldRoot, newRoot] = certificatesIn(rotated.outputs.signer.bundle);
  const leaf = await webhook.certificate();
  expect([leaf.verify(oldRoot.publicKey), leaf.verify(newRoot.publicKey)]).toEqual([false, true]);

  const warnings = () => cluster.api.list(h.ref.event("app"), { fieldSelector: "involvedObject.name=hook-tls" });
  expect(await h.runCronJob(cluster, "app", "root-rotation")).toMatchObject({ exitCode: 0 });
  expect(await warnings()).toEqual([]);
  const before = await app.files();
  await h.runCronJob(cluster, "app", "root-rotation", { clockShift: h.days(360) });
  expect(await warnings()).toContainEqual(expect.objectContaining({ type: "Warning" }));
  expect(await app.files()).toEqual(before);
});
