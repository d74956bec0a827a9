// Moving a CA from one kind of issuance to the other, by the steps in docs/lifecycle.md.
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const retained = { deletionPolicy: "Retain" } as const;

/** Keeps the next apply, whose manifest has no caBundle, from removing the one in service. */
async function releaseBundle(app: Installation, next: h.KubeObject[]) {
  if (app.mode === "client") {
    const input = h.toYaml(next.filter(({ kind }) => kind === app.configuration.kind));
    return h.kubectl(cluster, ["apply", "set-last-applied", "--filename=-"], { input });
  }
  // A field changes hands only when its value changes.
  const value = btoa(`${await app.injected()}\n`);
  const patch = JSON.stringify([{ op: "replace", path: "/webhooks/0/clientConfig/caBundle", value }]);
  const { kind, name } = app.configuration;
  return h.kubectl(cluster, ["patch", kind, name!, "--field-manager=certloom", "--type=json", "--patch", patch]);
}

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
    await releaseBundle(app, next);
    await app.apply(next);
    await deliver();
    await app.deploy(next);
    expect(await app.secret()).toEqual(secret);
    await app.deploy(app.hook({ ...retained, caOptions: { rotationId: "1" } }));
  });
  expect(await app.roots()).toHaveLength(2);
  expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
});

test("without releasing the caBundle first, admission fails from the apply until the Jobs have run", async () => {
  const app = await Installation.create(cluster, "gap");
  await app.deploy(app.hook({ issuance: "deployment", ...retained }));
  await app.serve();
  await app.apply(app.hook(retained));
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
