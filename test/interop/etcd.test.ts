import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { expect, it } from "vitest";
import { days, hours } from "../support/cluster/clock";
import { waitFor } from "../support/cluster/wait";
import { type Member, startEtcd } from "./support/etcd";
import { certificatesAt, meshStack, type Mounted, readText } from "./support/issue";

const peers = ["e0", "e1", "e2"].map((name) => ({ name, ipAddresses: ["127.0.0.1"] }));

async function serialServedBy({ peerPort }: Member, { cert, key, ca }: Mounted): Promise<string> {
  const socket = tls.connect(peerPort, "127.0.0.1", { cert: readText(cert), key: readText(key), ca: readText(ca) });
  await once(socket, "secureConnect");
  const { serialNumber } = socket.getPeerCertificate();
  socket.destroy();
  return serialNumber;
}

async function leaderOf(members: Member[]): Promise<Member> {
  return waitFor("a leader", async () => {
    for (const member of members) if (await member.isLeader()) return member;
  });
}

// etcd reads its certificate at each handshake, but its pins only at start. Pinning successors ahead is what lets it
// renew without a restart; it needs one before the renewal after that.
it("a three-member etcd cluster keeps taking writes through two rotations of its mesh", async () => {
  const deploy = meshStack();
  const first = deploy({ peers }, -days(340));
  const renewed = deploy({ peers }, -hours(2));
  const forced = deploy({ peers, rotationId: "again" });
  const members = await startEtcd(first);
  const everyMemberWrites = () =>
    Promise.all(members.map((member) => waitFor(`a write through ${member.name}`, () => member.put("probe", 1000))));

  async function rotateUnderLoad(prefix: string, mesh: Record<string, Mounted>): Promise<void> {
    const leader = await leaderOf(members);
    const failures: unknown[] = [];
    let [written, isRunning] = [0, true];
    const writer = (async () => {
      for (; isRunning; await sleep(5))
        await leader.put(`${prefix}${written++}`).catch((error) => failures.push(error));
    })();
    try {
      for (const member of members) {
        const files = mesh[member.name]!;
        const { serialNumber } = certificatesAt(files.cert)[0]!;
        expect(await serialServedBy(member, files)).not.toBe(serialNumber);
        member.deliver(files);
        // No connection survives this, so the writes below go over handshakes between old and new certificates.
        for (const each of members) each.cut();
        await everyMemberWrites();
        expect(await serialServedBy(member, files)).toBe(serialNumber);
        const mark = written;
        await waitFor("further writes", () => written > mark + 10);
      }
    } finally {
      isRunning = false;
      await writer;
    }
    expect(failures).toEqual([]);
    for (const member of members) expect(await member.count(prefix)).toBe(written);
  }

  await rotateUnderLoad("renewal/", renewed);
  for (const member of members) await member.start();
  await everyMemberWrites();
  await rotateUnderLoad("forced/", forced);

  // Control: with a certificate that nobody pinned, the same steps cut a member off, and the others go on.
  const leader = await leaderOf(members);
  const outsider = members.find((member) => member !== leader)!;
  outsider.deliver(meshStack()({ peers })[outsider.name]!);
  for (const each of members) each.cut();
  await waitFor("the leader to refuse it", () => /unknown authority/.test(leader.log()));
  await leader.put("control");
  await expect(outsider.put("control", 2000)).rejects.toThrow();
});
