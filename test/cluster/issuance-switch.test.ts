// Moving a CA from one kind of issuance to the other, by the steps in docs/tasks/switching.md.
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const retained = { deletionPolicy: "Retain" } as const;

/** Flux always forces, and a client-side apply knows no conflicts. */
async function deployForcing(app: Installation, objects: h.KubeObject[]) {
  const args = ["apply", "--server-side", "--force-conflicts", "--filename=-"];
  if (app.mode === "server") await h.kubectl(cluster, args, { input: h.toYaml(objects) });
  await app.deploy(objects);
}

test.for(h.applyModes)("to cluster issuance, a %s apply keeps the CA and fails no handshake", async (mode) => {
  const app = await Installation.create(cluster, `to-cluster-${mode}`, mode);
  await app.deploy(app.hook({ issuance: "deployment" }));
  const secret = await app.secret();
  expect(() => app.hook()).toThrow('set deletionPolicy: "Retain"');

  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.deploy(app.hook({ issuance: "deployment", ...retained }));
    const next = app.hook(retained);
    expect(app.hook(retained), "a second synth").toEqual(next);
    await app.apply(next);
    await deliver();
    await app.deploy(next);
    expect(await app.secret()).toEqual(secret);
    await app.apply(next);
    await app.cron();
    const released = app.hook({ ...retained, caOptions: { rotationId: "1" } });
    expect(JSON.stringify(released)).not.toContain('"caBundle"');
    await app.apply(released);
    await deliver();
    await app.deploy(released);
  });
  expect(await app.roots()).toHaveLength(2);
  expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
});

test("the caBundle is declared for 30 days, and a manifest without it fails until the Jobs have run", async () => {
  const app = await Installation.create(cluster, "gap");
  await app.deploy(app.hook({ issuance: "deployment", ...retained }));
  await app.serve();
  expect(JSON.stringify(app.hook(retained))).toContain('"caBundle"');
  app.clock = h.days(31);
  await app.apply(app.hook(retained));
  app.clock = 0;
  await h.waitForTlsFailure(cluster, "gap");
  await app.deploy(app.objects);
  await app.works();
});

test.for(h.applyModes)("to deployment issuance, a %s apply keeps the CA and fails no handshake", async (mode) => {
  const app = await Installation.create(cluster, `to-deployment-${mode}`, mode);
  await app.deploy(app.hook());
  const roots = await app.roots();
  expect(() => app.hook({ issuance: "deployment" })).toThrow("pass tls.crt and tls.key");

  await app.withoutFailures(await app.serve(), async (deliver) => {
    await app.deploy(app.hook(retained));
    const { "tls.crt": certificate, "tls.key": key } = await app.secret("hook-ca");
    const from = { certificate: certificate!, key: key! };
    await deployForcing(app, app.hook({ issuance: "deployment", caOptions: { from } }));
    expect(await app.roots()).toEqual(roots);
    await deliver();
    await app.deleteSecrets("hook-rotation-records");
    await app.cron();
    await deployForcing(app, app.hook({ issuance: "deployment" }));
  });
  expect(await app.roots()).toEqual([...roots, expect.any(String)]);
  expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
});
