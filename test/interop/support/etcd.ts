// An etcd cluster on loopback whose members reach each other through relays, so that a test can force new handshakes.
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { onTestFinished } from "vitest";
import { freePort } from "../../support/cluster/ports";
import { type Daemon, run, startDaemon } from "../../support/cluster/processes";
import { type Mounted, newFolder } from "./issue";

async function relayTo(port: number) {
  const sockets = new Set<net.Socket>();
  const relay = {
    port: await freePort(),
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = net.createServer((inbound) => {
    const outbound = net.connect(port, "127.0.0.1");
    for (const [from, to] of [
      [inbound, outbound],
      [outbound, inbound],
    ] as const) {
      sockets.add(from);
      from
        .setNoDelay()
        .on("error", () => {})
        .pipe(to);
      from.on("close", () => {
        sockets.delete(from);
        to.destroy();
      });
    }
  });
  onTestFinished(() => {
    server.close();
    relay.cut();
  });
  await once(server.listen(relay.port, "127.0.0.1"), "listening");
  return relay;
}

async function newMember(name: string, binary: string, cluster: () => string) {
  const folder = newFolder();
  const live = {
    cert: path.join(folder, "tls.crt"),
    key: path.join(folder, "tls.key"),
    ca: path.join(folder, "ca.crt"),
  };
  const [clientUrl, peerPort] = [`http://127.0.0.1:${await freePort()}`, await freePort()];
  const relay = await relayTo(peerPort);
  let daemon: Daemon | undefined;
  onTestFinished(() => daemon?.stop());

  async function call(method: string, body: object, timeout = 30_000) {
    const request = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(timeout) };
    const response = await fetch(`${clientUrl}/v3/${method}`, request);
    if (!response.ok) throw new Error(`${name}: ${await response.text()}`);
    return response.json();
  }

  return {
    name,
    peerPort,
    peerUrl: `https://127.0.0.1:${relay.port}`,
    /** Ends every connection that other members have made to this one. */
    cut: relay.cut,
    log: () => daemon?.log() ?? "",
    put: (key: string, timeout?: number) => call("kv/put", { key: btoa(key), value: btoa("x") }, timeout),
    count: async (prefix: string) =>
      Number((await call("kv/range", { key: btoa(prefix), range_end: btoa(`${prefix}~`), count_only: true })).count),
    async isLeader() {
      const { header, leader } = await call("maintenance/status", {});
      return header.member_id === leader;
    },
    deliver(files: Mounted) {
      for (const part of ["cert", "key", "ca"] as const) {
        fs.copyFileSync(files[part], `${live[part]}.new`);
        fs.renameSync(`${live[part]}.new`, live[part]);
      }
    },
    async start() {
      await daemon?.stop();
      const flags = {
        name,
        "data-dir": path.join(folder, "data"),
        "unsafe-no-fsync": true,
        // A busy machine must not look like a lost leader.
        "election-timeout": 3000,
        "listen-client-urls": clientUrl,
        "advertise-client-urls": clientUrl,
        "listen-peer-urls": `https://127.0.0.1:${peerPort}`,
        "initial-advertise-peer-urls": this.peerUrl,
        "initial-cluster": cluster(),
        "peer-client-cert-auth": true,
        "peer-cert-file": live.cert,
        "peer-key-file": live.key,
        "peer-trusted-ca-file": live.ca,
      };
      daemon = await startDaemon(binary, flags, {
        logFile: path.join(folder, "log"),
        ready: () => this.put("ready", 2000),
      });
    },
  };
}

export type Member = Awaited<ReturnType<typeof newMember>>;

export async function startEtcd(mesh: Record<string, Mounted>): Promise<Member[]> {
  const engines = await run(process.execPath, [path.join(import.meta.dirname, "../../../scripts/engines.mjs"), "etcd"]);
  const members: Member[] = [];
  const cluster = () => members.map(({ name, peerUrl }) => `${name}=${peerUrl}`).join(",");
  for (const [name, files] of Object.entries(mesh)) {
    members.push(await newMember(name, path.join(engines.stdout.trim(), "etcd"), cluster));
    members.at(-1)!.deliver(files);
  }
  await Promise.all(members.map((member) => member.start()));
  return members;
}
