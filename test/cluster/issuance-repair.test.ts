// What the CronJob does by itself under cluster issuance: renewal, rotation, repair, and surviving its own death.
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, Installation, killAfterEachWrite, rotatingEvery, succeeded } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const ALL_SECRETS = ["hook-ca", "hook-rotation-records", "hook-tls"];
const bundleOf = ({ namespace }: Installation) => h.ref.configMap(namespace, "hook-ca-bundle");

async function install(namespace: string, caOptions: object = {}, props: object = {}) {
  const app = await Installation.create(cluster, namespace);
  app.clock = h.days(-500);
  const lasting = { validFor: "2000d", ...props };
  await app.deploy(app.hook({ ...lasting, caOptions: { publishTo: [{ namespace }], ...caOptions } }));
  return app;
}

async function expectConverged(app: Installation) {
  const bundle = (await app.secret("hook-ca"))["ca.crt"];
  const published = (await cluster.api.get(bundleOf(app))).data["ca.crt"];
  expect([(await app.secret())["ca.crt"], await app.injected(), published]).toEqual([bundle, bundle, bundle]);
  expect((await app.leaf()).verify((await app.leaf("hook-ca")).publicKey)).toBe(true);
}

test("it renews the leaf, rotates the CA, publishes the bundle and drops the old root", async () => {
  const app = await install("renew", { ...rotatingEvery(100), overlap: "10d" }, rotatingEvery(60, 1500));
  const server = await app.serve();
  const [leaf, [root], oldFiles] = [await app.leaf(), await app.roots(), await server.volume.read()];
  await app.withoutFailures(server, async (deliver) => {
    app.clock += h.days(61);
    succeeded(await h.runCronJob(cluster, "renew", "hook-rotation", { clockShift: app.clock, via: "controller" }));
    expect((await app.leaf()).serialNumber).not.toBe(leaf.serialNumber);
    expect(await app.roots()).toEqual([root]);
    await app.cron(h.days(40));
    expect(await app.roots()).toEqual([root, expect.any(String)]);
    await expectConverged(app);
    await deliver();
    await app.cron(h.days(11));
  });
  expect(await app.roots()).toEqual([expect.not.stringContaining(root!)]);
  await expectConverged(app);
  expect(await app.events()).toEqual(
    expect.arrayContaining(["Normal NearExpiry hook-tls", "Normal NearExpiry hook-ca", "Normal OverlapEnded hook-ca"]),
  );
  await server.deliver(oldFiles);
  await h.waitForTlsFailure(cluster, "renew");
});

test("one run restores a caBundle, a bundle, the records, an owner or a leaf, and keeps the other keys", async () => {
  const app = await install("wiped");
  const server = await app.serve();
  const [ca, leaf] = [await app.secret("hook-ca"), await app.secret()];
  await app.wipeInjected();
  await h.waitForTlsFailure(cluster, "wiped");
  await cluster.api.delete(bundleOf(app));
  await app.deleteSecrets("hook-rotation-records");
  const orphan = await cluster.api.patch(h.ref.secret("wiped", "hook-tls"), { metadata: { ownerReferences: null } });
  await app.cron();
  expect((await cluster.api.get(orphan)).metadata.ownerReferences).toHaveLength(1);
  await app.works();
  expect(await app.secret()).toEqual(leaf);
  expect(await app.secretNames()).toEqual(ALL_SECRETS);

  await app.withoutFailures(server, async () => {
    await app.deleteSecrets("hook-tls");
    await app.cron();
  });
  expect(await app.secret("hook-ca")).toEqual(ca);
  await expectConverged(app);
  await app.expectIdle();
});

test.for([1, 2, 3])("the CA is replaced loudly, with no failed handshake, when %i Secrets are lost", async (count) => {
  const app = await install(`lost-${count}`, { overlap: "0s" });
  const [old] = await app.roots();
  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.deleteSecrets(...ALL_SECRETS.slice(0, count));
    await app.cron();
    expect(await app.events()).toContain("Warning CALost hook-ca");
    expect(await app.roots()).toEqual([old, expect.any(String)]);
    await deliver();
    await app.cron(h.hours(2));
    expect(await app.roots()).toContain(old);
    await expectConverged(app);
    await deliver();
    await app.cron(h.hours(2));
    expect(await app.roots()).toEqual([(await app.leaf("hook-ca")).fingerprint256]);
  });
});

test("with every Secret and bundle gone, one run warns and makes them all again", async () => {
  const app = await install("all-gone");
  await app.deleteSecrets(...ALL_SECRETS);
  await cluster.api.delete(bundleOf(app));
  await app.wipeInjected();
  await app.cron();
  expect(await app.events()).toContain("Warning CALost hook-ca");
  await expectConverged(app);
  await app.serve();
});

test("with everything expired, one run ends in working TLS", async () => {
  const app = await install("expired", { validFor: "300d" }, { validFor: "90d" });
  const server = await h.startWebhook(cluster, { ...app, secretName: "hook-tls", service: "hook" });
  expect(await h.waitForTlsFailure(cluster, "expired")).toContain("expired");
  await app.cron(-app.clock);
  await server.deliver();
  await app.works();
  await expectConverged(app);
  expect(certificatesIn(await app.injected())).toHaveLength(1);
  expect(await app.events()).toContain("Warning Expired hook-ca");
  await server.stop();
});

test("the install Job converges when killed after any write", async () => {
  const app = await Installation.create(cluster, "killed");
  await app.apply(app.hook({ caOptions: { publishTo: [{ namespace: app.namespace }] } }));
  const [job] = app.declared("Job");
  const kills = await killAfterEachWrite(async (killAfter) => {
    await app.deleteSecrets(...ALL_SECRETS);
    await cluster.api.delete(bundleOf(app));
    await app.wipeInjected();
    const run = await app.runPodOf(job!, { killAfter });
    const root = await app.leaf("hook-ca");
    succeeded(await app.runPodOf(job!));
    await expectConverged(app);
    expect(await app.roots()).toEqual([root.fingerprint256]);
    return [run];
  });
  expect(kills).toBeGreaterThanOrEqual(4);
  await app.serve();
});

test.for([
  ["linked", {}, [h.days(11)]],
  ["staged", { maxPathLength: 0 }, [h.days(11), h.hours(2)]],
] as const)("a %s rotation killed after any write converges, and fails no handshake", async ([name, more, stages]) => {
  const app = await install(name, { ...rotatingEvery(10), overlap: "5d", ...more });
  await app.withoutFailures(await app.serve(), async (deliver) => {
    const kills = await killAfterEachWrite(async (killAfter) => {
      const before = await app.leaf("hook-ca");
      const runs = [];
      for (const wait of stages) {
        app.clock += wait;
        runs.push(await app.tryCron({ killAfter }));
        await deliver();
        await app.cron();
        await expectConverged(app);
        await deliver();
      }
      expect((await app.leaf("hook-ca")).subject).not.toBe(before.subject);
      return runs;
    });
    expect(kills).toBeGreaterThanOrEqual(5);
  });
  expect((await app.events()).includes("Normal StageReady hook-ca")).toBe(name === "staged");
});
