import { describe, expect, it } from "vitest";
import { days, hours } from "../support/cluster/clock";
import { certificatesAt, KEY_TYPES, meshStack, type Mounted, pairOf, readText } from "./support/issue";
import { filesOf, opensslLeaf } from "./support/openssl";
import { refusedBy, useStacks } from "./support/stacks";

const { servers, clients, refusals, javaWith } = useStacks();
const keyOf = ({ cert, key }: Mounted) => ({ certificate: readText(cert), key: readText(key) });

describe("in a mesh where a trusts only b", () => {
  const deploy = meshStack();
  const members = [{ name: "a", trusts: ["b"] }, "b", "c"];
  const before = deploy({ peers: [...members, { name: "gone" }] });
  const { a, b, c } = deploy({ peers: members }) as Record<"a" | "b" | "c", Mounted>;

  // Each would-be peer, the name that it claims, and the member that must refuse it.
  const outsiders = [
    ["a stranger that uses a member's name", pairOf(meshStack()({ peers: ["b"] }).b!), "b", c],
    ["a removed peer", pairOf(before.gone!), "gone", c],
    ["a peer outside trusts", pairOf(c), "c", a],
    ["a certificate signed by a member's key", filesOf(opensslLeaf("a", keyOf(b))), "a", c],
    ["the same, sent with that member's certificate", filesOf(opensslLeaf("a", keyOf(b)), readText(b.cert)), "a", c],
    ["a member's own name on a certificate that it signed", filesOf(opensslLeaf("b", keyOf(b))), "b", c],
  ] as const;

  describe.each(Object.entries(servers))("a %s server", (_, server) => {
    it("completes mutual TLS with b in every client, and knows its name", async () => {
      const port = await server.serve(a);
      for (const [name, client] of Object.entries(clients)) {
        expect(await client.dial({ ...b, port, name: "a" }), name).toMatchObject({ isAccepted: true, client: "b" });
      }
    });

    it.each(outsiders)("refuses %s", async (_, pair, _name, member) => {
      const call = { ca: b.ca, port: await server.serve(member), name: member === a ? "a" : "c", insist: true };
      expect(await refusals({ ...call, ...pairOf(b) })).toEqual({});
      expect(Object.keys(await refusals({ ...call, ...pair }))).toEqual(Object.keys(clients));
    });
  });

  it.each(outsiders)("every client refuses, as its server, %s", async (_, pair, name, member) => {
    expect(await refusals({ ca: member.ca, port: await servers.node.serve(pair), name })).toEqual(refusedBy());
  });

  it("control: the removed peer was accepted before, and c is accepted by b", async () => {
    expect(await refusals({ ...before.gone, port: await servers.node.serve(before.c!), name: "c" })).toEqual({});
    expect(await refusals({ ...c, port: await servers.node.serve(b), name: "b" })).toEqual({});
  });

  it("no client takes one member for another", async () => {
    expect(await refusals({ ca: c.ca, port: await servers.node.serve(pairOf(b)), name: "a" })).toEqual(refusedBy());
  });
});

it.each(KEY_TYPES)("peers with keys of type %s connect in every pair of implementations", async (keyType) => {
  const { a } = meshStack()({ keyType, peers: ["a"] });
  for (const [name, server] of Object.entries(servers)) {
    expect(await refusals({ ...a, port: await server.serve(a!), name: "a" }), name).toEqual({});
  }
});

describe("StatefulSet peers that dial each other by pod DNS name (P1)", () => {
  const options = { statefulSet: { name: "db", service: "db-peers", replicas: 2 } };
  const dnsName = (pod: string) => `${pod}.db-peers.shop.svc.cluster.local`;
  const serialOf = (mesh: Record<string, Mounted>) => certificatesAt(mesh["db-0"]!.cert)[0]!.serialNumber;

  async function expectEveryPairConnects(one: Record<string, Mounted>, other: Record<string, Mounted>) {
    const sides = [
      ["db-0", "db-1"],
      ["db-1", "db-0"],
    ] as const;
    // The Secret and the pins are separate objects, so a pod may hold either one new and the other old.
    const states = (pod: string) =>
      [one, other].flatMap((pair) => [one, other].map((pins) => ({ ...pair[pod]!, ca: pins[pod]!.ca })));
    const stacks = Object.entries(servers);
    for (const [serving, calling] of sides) {
      for (const server of states(serving)) {
        for (const [name, stack] of stacks) {
          const port = await stack.serve(server);
          for (const client of states(calling)) {
            expect(await stack.dial({ ...client, port, name: dnsName(serving) }), name).toMatchObject({
              isAccepted: true,
              client: calling,
            });
          }
        }
      }
    }
  }

  it("connect in every old and new pair, both ways, through a renewal", async () => {
    const deploy = meshStack();
    const [old, renewed] = [deploy(options, -days(340)), deploy(options)];
    expect(serialOf(renewed)).not.toBe(serialOf(old));
    await expectEveryPairConnects(old, renewed);
  });

  it("connect from one stage to the next through a change of key type", async () => {
    const deploy = meshStack();
    const changed = { ...options, keyType: "ed25519" } as const;
    const [old, staged, moved] = [deploy(options, -hours(4)), deploy(changed, -hours(2)), deploy(changed)];
    expect([serialOf(staged) === serialOf(old), serialOf(moved) === serialOf(old)]).toEqual([true, false]);
    await expectEveryPairConnects(staged, moved);

    const port = await servers.node.serve(pairOf(moved["db-0"]!));
    expect(await refusals({ ca: old["db-1"]!.ca, port, name: dnsName("db-0") }), "control").toEqual(refusedBy());
  });
});

describe("in a mesh of 250 peers that have each renewed once", () => {
  function firstPeer(prefix: string) {
    const deploy = meshStack();
    const options = { statefulSet: { name: prefix, service: "db", replicas: 250 } };
    deploy(options, -days(340));
    const files = deploy(options)[`${prefix}-0`]!;
    expect(certificatesAt(files.ca)).toHaveLength(750);
    return { ...files, name: `${prefix}-0` };
  }

  it("every implementation connects", async () => {
    const peer = firstPeer("member");
    for (const [name, server] of Object.entries(servers)) {
      expect(await refusals({ ...peer, port: await server.serve(peer) }), name).toEqual({});
    }
  });

  // A server names every pin when it asks for the client's certificate.
  it("long names need a higher handshake limit in Java clients", async () => {
    const peer = firstPeer("m".repeat(30));
    const call = { ...peer, port: await servers.go.serve(peer) };
    expect(await refusals(call)).toEqual({ java: expect.stringContaining("maximum allowed size (32768)") });
    expect(await javaWith("-Djdk.tls.maxHandshakeMessageSize=65536").dial(call)).toMatchObject({ isAccepted: true });
  });
});
