import { once } from "node:events";
import type { AddressInfo } from "node:net";
import tls from "node:tls";
import { PeerAuthMesh, type PeerAuthMeshArgs } from "certloom/pulumi";
import { expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  changed,
  declareServer,
  everythingShown,
  expectNoKeys,
  scenario,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();

async function mounted(namespace: string, volume: h.KubeObject) {
  const files = await (await h.mountVolume(cluster, namespace, volume)).read();
  const [cert, key, ca] = ["tls.crt", "tls.key", "ca.crt"].map((name) => String(files.get(name)?.content));
  return { cert, key, ca };
}

/** Whether each side accepts the other, when the server is the peer "a". */
async function connects(serverFiles: tls.SecureContextOptions, clientFiles: tls.SecureContextOptions) {
  const server = tls.createServer({ ...serverFiles, requestCert: true }, (socket) => socket.end("hello"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  const socket = tls.connect({ ...clientFiles, host: "127.0.0.1", port, servername: "a" });
  const greeted = await new Promise((resolve) => {
    for (const event of ["data", "error", "close"]) socket.on(event, () => resolve(event === "data"));
  });
  socket.destroy();
  server.close();
  return greeted;
}

test.for(["deployment", "cluster"] as const)("peers under %s issuance join, rotate and leave", async (issuance) => {
  const s = await scenario(cluster, `mesh-${issuance}`);
  const kubelet = h.startKubelet(cluster, { namespace: s.namespace });
  const program = (args: Partial<PeerAuthMeshArgs>) => () => {
    const mesh = new PeerAuthMesh("mesh", { namespace: s.namespace, issuance, propagation: "0s", ...args });
    declareServer(s.namespace, mesh.peer("a"));
    return Object.fromEntries(mesh.peerNames.map((name) => [name, mesh.peer(name).volume()]));
  };
  const install = await s.stack.up(program({ peers: ["a", "b", "c"] }));
  const filesOf = (name: string, { outputs } = install) => mounted(s.namespace, outputs[name]);
  const [a, b, c] = [await filesOf("a"), await filesOf("b"), await filesOf("c")];
  expect([await connects(a, b), await connects(a, c)]).toEqual([true, true]);
  expectNoKeys([everythingShown(install), s.stack.checkpoint()], [a.key, b.key, c.key]);

  const peers = ["a", { name: "b", rotationId: "1" }, "d"];
  const change = await s.stack.up(program({ peers }));
  const [laterA, laterB, d] = [await filesOf("a"), await filesOf("b"), await filesOf("d", change)];
  expect(laterA.cert).toBe(a.cert);
  expect(laterB.cert).not.toBe(b.cert);
  expect([await connects(a, laterB), await connects(laterA, b), await connects(laterA, d)]).toEqual([true, true, true]);
  expect(await connects(laterA, c)).toBe(false);
  expect(changed(change).filter((line) => line.includes("Deployment"))).toEqual([]);
  expect(changed(await s.stack.preview(program({ peers })))).toEqual([]);
  if (issuance === "deployment") expect(await s.secretNames()).not.toContain("mesh-c-tls");
  await kubelet.stop();
});
