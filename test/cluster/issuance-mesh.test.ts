// PeerAuthMesh on the real API server.
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import tls from "node:tls";
import { PeerAuthMesh, type PeerAuthMeshProps } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, Installation, killAfterEachWrite, rotatingEvery } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const mesh = (app: Installation, props: PeerAuthMeshProps) =>
  app.synth((chart) => new PeerAuthMesh(chart, "mesh", { issuance: "cluster", ...props }));

const pins = async ({ namespace }: Installation): Promise<string> =>
  (await cluster.api.get(h.ref.configMap(namespace, "mesh-peers"))).data["ca.crt"];

/** What a peer's pod would have mounted now. */
async function filesOf(app: Installation, name: string) {
  const secret = await app.secret(`mesh-${name}-tls`);
  return { name, cert: secret["tls.crt"], key: secret["tls.key"], ca: await pins(app) };
}
type Files = Awaited<ReturnType<typeof filesOf>>;

/** Whether each accepts the other in a real handshake. */
async function connects(client: Files, peer: Files): Promise<boolean> {
  const server = tls.createServer({ ...peer, requestCert: true }, (socket) => socket.end("hello"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  const socket = tls.connect({ ...client, host: "127.0.0.1", port, servername: peer.name });
  return new Promise<boolean>((resolve) => {
    socket.on("data", () => resolve(true));
    socket.on("error", () => resolve(false)).on("close", () => resolve(false));
  }).finally(() => [socket.destroy(), server.close()]);
}

async function expectAllConnect(...peers: Files[]) {
  for (const client of peers) for (const peer of peers) expect(await connects(client, peer)).toBe(true);
}

test("the agent installs and renews a mesh, and every old and new pair connects", async () => {
  const app = await Installation.create(cluster, "renew");
  app.clock = h.days(-340);
  await app.deploy(mesh(app, { peers: ["a", "b"] }));
  await app.expectIdle();
  const old = [await filesOf(app, "a"), await filesOf(app, "b")];
  await app.cron(h.days(340));
  const renewed = [await filesOf(app, "a"), await filesOf(app, "b")];
  expect(renewed[0]!.key).not.toBe(old[0]!.key);
  await expectAllConnect(...old, ...renewed);
  expect(await app.events()).toEqual(
    expect.arrayContaining([
      "Normal Missing mesh-a-tls",
      "Normal NearExpiry mesh-a-tls",
      "Normal NearExpiry mesh-b-tls",
    ]),
  );
  expect(await h.drift(cluster, app.objects)).toEqual([]);
});

test("a renewal killed after any write converges, and every pair connects in between", async () => {
  const app = await Installation.create(cluster, "killed");
  app.clock = h.days(-500);
  await app.deploy(mesh(app, { peers: ["a", "b"], ...rotatingEvery(10) }));
  const both = async () => [await filesOf(app, "a"), await filesOf(app, "b")];
  const kills = await killAfterEachWrite(async (killAfter) => {
    const old = await both();
    app.clock += h.days(11);
    const run = await app.tryCron({ killAfter });
    const between = await both();
    await app.cron();
    const renewed = await both();
    for (const [index, { key }] of renewed.entries()) expect(key).not.toBe(old[index]!.key);
    await expectAllConnect(...old, ...between, ...renewed);
    return [run];
  });
  expect(kills).toBeGreaterThanOrEqual(4);
});

test("a retained mesh keeps its keys when it moves to cluster issuance", async () => {
  const app = await Installation.create(cluster, "handed-over", "flux");
  const retained = { peers: ["a", "b"], deletionPolicy: "Retain" } as const;
  await app.deploy(mesh(app, { ...retained, issuance: "deployment" }));
  const before = await filesOf(app, "a");
  await app.deploy(mesh(app, retained));
  expect(await filesOf(app, "a")).toEqual(before);
});

test("adding a peer reissues nobody, and removing one unpins it at once", async () => {
  const app = await Installation.create(cluster, "members", "flux");
  await app.deploy(mesh(app, { peers: ["a", "b"] }));
  const { key } = await filesOf(app, "a");
  await app.deploy(mesh(app, { peers: ["a", "b", "c"] }));
  const c = await filesOf(app, "c");
  await expectAllConnect(await filesOf(app, "a"), c);

  await app.deploy(mesh(app, { peers: ["a", "b"] }));
  const a = await filesOf(app, "a");
  expect(a.key).toBe(key);
  expect([await connects(c, a), await connects(a, c)]).toEqual([false, false]);
  expect(await app.events()).toContain("Normal PeerRemoved mesh-successors");
});

test("a lost peer Secret is put back, and lost state is rebuilt loudly around the certificates in service", async () => {
  const app = await Installation.create(cluster, "lost");
  app.clock = h.days(-340);
  await app.deploy(mesh(app, { peers: ["a", "b"] }));
  const old = await filesOf(app, "a");
  await app.deleteSecrets("mesh-a-tls");
  await app.cron();
  expect(await filesOf(app, "a")).toEqual(old);

  await app.deleteSecrets("mesh-successors");
  await cluster.api.delete(h.ref.configMap("lost", "mesh-peers"));
  await app.cron();
  expect(await app.events()).toContain("Warning SuccessorsLost mesh-successors");
  const rebuilt = await filesOf(app, "a");
  expect(rebuilt.key).toBe(old.key);
  await expectAllConnect(old, await filesOf(app, "b"));
  await app.cron(h.days(340));
  await expectAllConnect(rebuilt, await filesOf(app, "b"));
});

test.for(["cluster", "deployment"] as const)("250 peers fit in the middle of a renewal by the %s", async (issuance) => {
  const app = await Installation.create(cluster, `large-${issuance}`);
  const large = () => mesh(app, { issuance, statefulSet: { name: "store", service: "store", replicas: 250 } });
  app.clock = h.days(-340);
  const installed = large();
  if (issuance === "cluster") await app.deploy(installed);
  app.clock = 0;
  await (issuance === "cluster" ? app.cron() : app.apply(large()));
  expect(certificatesIn(await pins(app))).toHaveLength(750);
  expect(await connects(await filesOf(app, "store-0"), await filesOf(app, "store-249"))).toBe(true);
});
