// What the agent takes from the cluster under cluster issuance, and what it refuses to take.
import fs from "node:fs";
import path from "node:path";
import { SelfSignedCA, ServingCert } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, Installation } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const storeSecret = (namespace: string, name: string, stringData: object) =>
  h.apply(cluster, [{ apiVersion: "v1", kind: "Secret", metadata: { namespace, name }, stringData }]);

test("from.secretName signs with a CA from OpenSSL, and follows its replacement with no failed handshake", async () => {
  const app = await Installation.create(cluster, "existing");
  const supply = async () => {
    const { ca, files } = await h.opensslServerPair(cluster.dir, ["unused.example.com"]);
    const key = fs.readFileSync(files.ca.replace(/crt$/, "key"), "utf8");
    await storeSecret("existing", "company", { "tls.crt": ca, "tls.key": key });
    return certificatesIn(ca)[0]!;
  };
  await app.apply(app.hook({ caOptions: { from: { secretName: "company" } } }));
  expect((await app.tryCron()).stdout).toContain("existing/company in from.secretName is missing");
  const first = await supply();
  await app.deploy(app.objects);
  expect(await app.roots()).toEqual([first.fingerprint256]);

  await app.withoutFailures(await app.serve(), async () => {
    const second = await supply();
    await app.cron();
    expect(await app.roots()).toEqual([first.fingerprint256, second.fingerprint256]);
    expect((await app.leaf()).verify(second.publicKey)).toBe(true);
  });
});

test("keystores open with the password in passwordSecret, and follow a change of it without a new key", async () => {
  const app = await Installation.create(cluster, "java");
  const opensWith = async (password: string) => {
    const { dir } = await h.mountVolume(cluster, "java", { secret: { secretName: "hook-tls" } });
    const args = ["pkcs12", "-noout", "-in", path.join(dir, "keystore.p12"), "-passin", `pass:${password}`];
    return (await h.run("openssl", args, { allowFailure: true })).exitCode === 0;
  };
  await storeSecret("java", "store", { password: "first-password" });
  await app.deploy(app.hook({ keystores: { pkcs12: true, passwordSecret: { name: "store" } } }));
  expect(await opensWith("first-password")).toBe(true);
  await app.expectIdle();

  const key = (await app.secret())["tls.key"];
  await storeSecret("java", "store", { password: "second-password" });
  await app.cron();
  expect([await opensWith("first-password"), await opensWith("second-password")]).toEqual([false, true]);
  expect((await app.secret())["tls.key"]).toBe(key);
});

test("a forged registration gains no name and no Secret, and holds up no renewal", async () => {
  const app = await Installation.create(cluster, "forged");
  await app.deploy(app.hook());
  const before = await app.leaf();
  const [{ data: genuine }] = app.declared("ConfigMap") as [h.KubeObject];
  const [stated] = JSON.parse(genuine["statement.json"]).certificates;
  const forgeries = { "same-secret": "hook-tls", "other-secret": "stolen", "ca-secret": "hook-ca" };
  for (const [name, secretName] of Object.entries(forgeries)) {
    const certificates = [{ ...stated, secretName, dnsNames: ["bank.example.com"] }];
    // It names the genuine Job as the one that vouches for it.
    const data = { ...genuine, "statement.json": JSON.stringify({ version: 1, certificates }) };
    const metadata = { namespace: "forged", name, labels: { "certloom/ca": "hook" } };
    await cluster.api.create({ apiVersion: "v1", kind: "ConfigMap", metadata, data });
  }
  const ca = await app.secret("hook-ca");
  app.clock += h.days(340);
  const run = await app.tryCron();
  expect(run.exitCode).toBe(1);
  expect(run.stdout).toContain("forged/stolen is registered, but no Job has asked for it");
  expect(await app.secretNames()).toEqual(["hook-ca", "hook-rotation-records", "hook-tls"]);
  expect(await app.secret("hook-ca")).toEqual(ca);
  expect((await app.leaf()).serialNumber).not.toBe(before.serialNumber);
  expect((await app.leaf()).subjectAltName).toBe(before.subjectAltName);
});

test("an edited statement is not acted on, until a deployment restores it", async () => {
  const app = await Installation.create(cluster, "edited", "client");
  await app.deploy(app.hook());
  const before = await app.secret();
  const [configMap] = app.declared("ConfigMap") as [h.KubeObject];
  const edited = configMap.data["statement.json"].replace('"dnsNames":[]', '"dnsNames":["bank.example.com"]');
  expect(edited).toContain("bank");
  await cluster.api.patch(configMap, { data: { "statement.json": edited } });
  for (const run of [
    await app.tryCron(),
    await app.runPodOf(app.declared("Job")[0]!, { env: { CERTLOOM_WAIT: "1s" } }),
  ]) {
    expect(run).toMatchObject({ exitCode: 1, stdout: expect.stringContaining("does not match the hash") });
  }
  expect(await app.secret()).toEqual(before);
  await app.apply(app.objects);
  await app.expectIdle();
});

test("a CA issues into other namespaces, and a certificate that is removed takes only its own Secret", async () => {
  const app = await Installation.create(cluster, "central", "flux");
  const teams = [await cluster.createNamespace("red"), await cluster.createNamespace("blue")];
  const serving = (namespaces: string[]) =>
    app.synth((chart) => {
      const ca = new SelfSignedCA(chart, "org", { issuance: "cluster" });
      for (const namespace of namespaces)
        new ServingCert(chart, namespace, { ca, namespace, name: "api", service: "api" });
    });
  await app.deploy(serving(teams));
  for (const team of teams) {
    const [leaf] = certificatesIn(h.secretText(await cluster.api.get(h.ref.secret(team, "api-tls")))["tls.crt"]!);
    expect(leaf!.checkHost(`api.${team}.svc`)).toBeDefined();
    expect(leaf!.verify((await app.leaf("org-ca")).publicKey)).toBe(true);
  }
  await app.deploy(serving(["red"]));
  await app.cron();
  await h.waitFor("the Secret to go", async () => !(await cluster.api.find(h.ref.secret("blue", "api-tls"))));
  expect(await cluster.api.find(h.ref.secret("red", "api-tls"))).toBeDefined();
  await app.expectIdle();
});
