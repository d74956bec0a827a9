import { once } from "node:events";
import http2 from "node:http2";
import https from "node:https";
import type { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { inspect } from "node:util";
import { type Credentials, fromMemory, peerName } from "certloom/runtime";
import { Agent, request } from "undici";
import { describe, expect, it, onTestFinished } from "vitest";
import { bundle, eventually, leaf, listen, refusal, root } from "./support";

type Get = (path: string) => Promise<string>;
type Client = (credentials: Credentials, origin: string, peer?: string) => Get;

const viaAgent = (agent: https.Agent, origin: string): Get => {
  onTestFinished(() => agent.destroy());
  return async (path) => text((await once(https.get(origin + path, { agent }), "response"))[0]);
};
const viaFetch = (dispatcher: Agent, origin: string): Get => {
  onTestFinished(() => dispatcher.destroy());
  return async (path) => (await fetch(origin + path, { dispatcher })).text();
};
const viaUndici = (dispatcher: Agent, origin: string): Get => {
  onTestFinished(() => dispatcher.destroy());
  return async (path) => (await request(origin + path, { dispatcher })).body.text();
};
const viaHttp2 = (client: Pick<http2.ClientHttp2Session, "request" | "close">): Get => {
  onTestFinished(() => client.close());
  return (path) => text(client.request({ ":path": path }));
};
const following = (tls: Credentials, peer?: string) => tls.dispatcher((connect) => new Agent({ connect }), { peer });
const copying = (tls: Credentials) => new Agent({ connect: tls.clientOptions() });

/** Each documented client, and as its control the same library with a copy of the options. */
const CLIENTS: [string, Client, Client][] = [
  [
    "https",
    (tls, origin, peer) => viaAgent(tls.agent({ peer }), origin),
    (tls, origin) => viaAgent(new https.Agent({ keepAlive: true, ...tls.clientOptions() }), origin),
  ],
  [
    "http2",
    (tls, origin, peer) => viaHttp2(tls.http2(origin, { peer })),
    (tls, origin) => viaHttp2(http2.connect(origin, tls.clientOptions()).on("error", () => {})),
  ],
  [
    "undici",
    (tls, origin, peer) => viaUndici(following(tls, peer), origin),
    (tls, origin) => viaUndici(copying(tls), origin),
  ],
  [
    "fetch",
    (tls, origin, peer) => viaFetch(following(tls, peer), origin),
    (tls, origin) => viaFetch(copying(tls), origin),
  ],
];

/** A server that answers with its caller's name, and holds back the answers to `/slow` until it is told. */
async function start() {
  const ca = root();
  const serving = fromMemory({ ...leaf("server", ca), ca: ca.cert });
  const calling = fromMemory({ ...leaf("old", ca), ca: ca.cert });
  const held: (() => void)[] = [];
  const open = new Set<Socket>();
  const options = { ...serving.serverOptions({ mutual: true }), allowHTTP1: true };
  const server = http2.createSecureServer(options, ({ socket, url }, response) => {
    const name = peerName(socket) ?? "";
    if (url === "/slow") held.push(() => response.end(name));
    else response.end(name);
  });
  server.on("secureConnection", (socket) => open.add(socket.once("close", () => open.delete(socket))));
  const origin = `https://127.0.0.1:${await listen(serving.attach(server))}`;
  return { ca, serving, calling, origin, held, open };
}

describe.each(CLIENTS)("a client of %s", (_, client, control) => {
  it("finishes its requests after a renewal, and presents the new certificate in later ones", async () => {
    const { ca, calling, origin, held, open } = await start();
    const get = client(calling, origin);
    const slow = get("/slow");
    await eventually(() => expect(held).toHaveLength(1));
    expect(await get("/")).toBe("old");
    const earlier = [...open];
    const getCopied = control(calling, origin);
    expect(await getCopied("/")).toBe("old");

    calling.update(leaf("new", ca));
    expect([await get("/"), await getCopied("/")]).toEqual(["new", "old"]);
    held[0]();
    expect(await slow).toBe("old");
    expect(await Promise.all([get("/"), get("/"), get("/")])).toEqual(["new", "new", "new"]);
    await eventually(() => expect(earlier.filter((socket) => open.has(socket))).toEqual([]));
  });

  it("drops no request under load, also when a renewal falls into a handshake", async () => {
    const { ca, calling, origin } = await start();
    const get = client(calling, origin);
    let generation = 0;
    calling.update(leaf("0", ca));
    const worker = async () => {
      for (let round = 0; round < 10; round++) {
        const atStart = generation;
        const answer = get("/");
        if (round % 3 === 0) calling.update(leaf(String(++generation), ca));
        expect(Number(await answer)).toBeGreaterThanOrEqual(atStart);
      }
    };
    await Promise.all([worker(), worker(), worker()]);
  });

  it("follows a move to another CA", async () => {
    const { ca, serving, calling, origin } = await start();
    const next = root("next");
    const get = client(calling, origin);
    expect(await get("/")).toBe("old");
    serving.update({ ...leaf("server", next), ca: bundle(ca, next) });
    const getCopied = control(calling, origin);
    calling.update({ ...leaf("new", next), ca: next.cert });
    const answers = await Promise.all([get("/"), getCopied("/").catch((error) => inspect(error))]);
    expect(answers).toEqual(["new", expect.stringMatching(/SELF_SIGNED_CERT_IN_CHAIN/)]);
  });

  it("ends a request to a server that is no longer trusted, and connects again once it is", async () => {
    const { ca, calling, origin, held } = await start();
    const get = client(calling, origin);
    const slow = get("/slow");
    await eventually(() => expect(held).toHaveLength(1));
    calling.update({ ca: root("other").cert });
    await expect(slow).rejects.toThrow();
    await expect(get("/")).rejects.toThrow();
    calling.update({ ca: ca.cert });
    expect(await get("/")).toBe("old");
  });

  it("accepts only the peer that it expects", async () => {
    const { calling, origin } = await start();
    expect(await client(calling, origin, "server")("/")).toBe("old");
    expect(await client(calling, origin, "other")("/").catch((error) => inspect(error))).toMatch(/not "other"/);
  });
});

it("gives a request that waits for an https agent's only socket the new certificate", async () => {
  const { ca, calling, origin, held } = await start();
  const get = viaAgent(calling.agent({ maxSockets: 1 }), origin);
  const answers = Promise.all([get("/slow"), get("/")]);
  await eventually(() => expect(held).toHaveLength(1));
  calling.update(leaf("new", ca));
  held[0]();
  expect(await answers).toEqual(["old", "new"]);
});

it("keeps an https agent's connection when only the bundle grows", async () => {
  const { ca, calling, origin, open } = await start();
  const get = viaAgent(calling.agent(), origin);
  await get("/");
  const [first] = open;
  calling.update({ ca: bundle(ca, root("next")) });
  await get("/");
  expect([open.size, open.has(first)]).toEqual([1, true]);
});

it("closes a dispatcher once the requests under every certificate have finished, and for good", async () => {
  const { ca, calling, origin, held } = await start();
  const dispatcher = following(calling);
  const get = viaUndici(dispatcher, origin);
  const slow = get("/slow");
  await eventually(() => expect(held).toHaveLength(1));
  calling.update(leaf("new", ca));
  await get("/");
  const closed = dispatcher.close();
  held[0]();
  expect(await Promise.all([slow, closed])).toEqual(["old", undefined]);
  calling.update(leaf("newer", ca));
  await expect(get("/")).rejects.toThrow(/destroyed|closed/);
});

it("lets a program set a field of its client options, and prints no key", () => {
  const options = Object.assign(fromMemory({ ...leaf("a"), ca: root().cert }).clientOptions(), { ca: ["mine"] });
  expect({ ...options }).toMatchObject({ ca: ["mine"], key: expect.stringContaining("PRIVATE KEY") });
  expect(inspect(options)).not.toContain("PRIVATE KEY");
});

it("refuses an address without TLS, and what makes no new dispatcher", async () => {
  const { calling, origin } = await start();
  const plain = origin.replace("https", "http");
  const shared = new Agent();
  expect(() => calling.http2(plain)).toThrow(refusal("INVALID_OPTION", "https://"));
  await expect(viaUndici(following(calling), plain)("/")).rejects.toThrow(/has no TLS/);
  for (const create of [shared, () => shared]) {
    expect(() => calling.dispatcher(create as never)).toThrow(refusal("INVALID_OPTION", "new Agent({ connect })"));
  }
});
