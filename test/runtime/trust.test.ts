import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";
import { fromMemory, peerName } from "certloom/runtime";
import { describe, expect, it, onTestFinished } from "vitest";
import {
  ask,
  bundle,
  dial,
  filesOf,
  greeter,
  leaf,
  link,
  listen,
  project,
  refusal,
  root,
  serve,
  tempFolder,
  watch,
  writeInPlace,
} from "./support";

const [a, b, c] = [leaf("a"), leaf("b"), leaf("c")];
const as = (peer: typeof a) => ({ ...peer, ca: a.cert });
const serverTrusting = (...peers: (typeof a)[]) => fromMemory({ ...a, ca: bundle(...peers) });

describe("a server that unpins a peer", () => {
  it("closes that peer's open connection and no other, and accepts a new peer", async () => {
    const credentials = serverTrusting(b, c);
    const port = await serve(credentials);
    const [fromB, fromC, d] = [await dial(port, as(b)), await dial(port, as(c)), leaf("d")];
    expect([fromB.answer, fromC.answer, (await dial(port, as(d))).answer]).toEqual(["b", "c", "refused"]);

    credentials.update({ ca: bundle(c, d) });
    expect([await ask(fromB.socket), await ask(fromC.socket)]).toEqual(["refused", "c"]);
    expect([(await dial(port, as(b))).answer, (await dial(port, as(d))).answer]).toEqual(["refused", "d"]);
  });

  describe.each(["TLSv1.2", "TLSv1.3"] as const)("with fixed ticket keys, over %s", (maxVersion) => {
    const shared = { maxVersion, ticketKeys: randomBytes(48) };

    it("does not resume that peer's session, and serves the others", async () => {
      const credentials = serverTrusting(b, c);
      const port = await serve(credentials, shared);
      const resuming = async (peer: typeof a) => ({ ...as(peer), session: await (await dial(port, as(peer))).ticket });
      const [asB, asC] = [await resuming(b), await resuming(c)];
      expect(await dial(port, asB)).toMatchObject({ answer: "b", isResumed: true });

      credentials.update({ ca: c.cert });
      expect((await dial(port, asB)).answer).toBe("refused");
      expect(await dial(port, asC)).toMatchObject({ answer: "c", isResumed: false });
    });

    it("control: Node's setSecureContext alone resumes it", async () => {
      const server = greeter({ ...a, ...shared, ca: b.cert, requestCert: true });
      const port = await listen(server);
      const session = await (await dial(port, as(b))).ticket;
      server.setSecureContext({ ...a, ...shared, ca: c.cert });
      expect(await dial(port, { ...as(b), session })).toMatchObject({ answer: "b", isResumed: true });
    });
  });

  it("refuses a handshake that began before, but finishes those of others", async () => {
    const credentials = serverTrusting(b, c);
    const server = credentials.attach(greeter(credentials.serverOptions({ mutual: true })));
    const port = await listen(server);
    const accepted = async () => (await Promise.all([net.connect(port, "127.0.0.1"), once(server, "connection")]))[0];
    const [rawB, rawC] = [await accepted(), await accepted()];

    credentials.update({ ca: c.cert });
    expect((await dial(port, { ...as(b), socket: rawB })).answer).toBe("refused");
    expect((await dial(port, { ...as(c), socket: rawC })).answer).toBe("c");
  });

  it("does so although its own pair is broken", async () => {
    const folder = tempFolder(filesOf(a, b, c));
    const { credentials, errors } = watch(folder);
    const port = await serve(credentials);
    writeInPlace(folder, { "tls.key": b.key, "ca.crt": c.cert });
    credentials.reload();
    expect(errors).toEqual([refusal("KEY_MISMATCH")]);
    expect([(await dial(port, as(b))).answer, (await dial(port, as(c))).answer]).toEqual(["refused", "c"]);
  });

  it.each([
    ["an empty", { "ca.crt": "" }],
    ["no", {}],
  ])("trusts nobody, not the public roots, once the kubelet delivers %s bundle", async (_, files) => {
    const folder = project(tempFolder(), filesOf(a, b));
    const { credentials } = watch(folder);
    const port = await serve(credentials);
    expect((await dial(port, as(b))).answer).toBe("b");
    project(folder, { ...filesOf(a), ...files });
    credentials.reload();
    expect((await dial(port, as(b))).answer).toBe("refused");
    expect([credentials.serverOptions({ mutual: true }).ca, credentials.clientOptions().ca]).toEqual([[], []]);
  });
});

describe("a server that drops a root", () => {
  it("keeps clients that reach another root through a link, resumed ones too", async () => {
    const [leaked, old, next] = [root("leaked"), root("old"), root("next")];
    const linked = leaf("linked", next);
    linked.cert += link(next, old);
    const credentials = serverTrusting(leaked, old);
    const port = await serve(credentials);
    const [victim, fresh] = [await dial(port, as(leaf("victim", leaked))), await dial(port, as(linked))];
    const resumed = await dial(port, { ...as(linked), session: await fresh.ticket });
    expect([victim.answer, resumed.isResumed]).toEqual(["victim", true]);

    credentials.update({ ca: old.cert });
    const answers = await Promise.all([victim, fresh, resumed].map(({ socket }) => ask(socket)));
    expect(answers).toEqual(["refused", "linked", "linked"]);
  });
});

describe("a client", () => {
  const get = (port: number, agent: https.Agent) =>
    new Promise<string>((resolve) => {
      const request = https.get({ host: "127.0.0.1", port, agent }, async (response) => {
        resolve(`${await response.toArray()} ${request.reusedSocket ? "reused" : "new"}`);
      });
      request.on("error", () => resolve("refused"));
    });
  const startHttps = () => {
    const options = { ...a, ca: bundle(b, c), requestCert: true };
    return listen(https.createServer(options, (request, response) => response.end(peerName(request.socket))));
  };

  it.each([true, false])("stops talking to an unpinned server (keepAlive: %s)", async (keepAlive) => {
    const [port, credentials] = [await startHttps(), fromMemory({ ...b, ca: bundle(a, c) })];
    const agent = credentials.agent({ peer: "a", keepAlive });
    onTestFinished(() => agent.destroy());
    expect([await get(port, agent), await get(port, agent)]).toEqual(["b new", keepAlive ? "b reused" : "b new"]);
    credentials.update({ ca: c.cert });
    expect(await get(port, agent)).toBe("refused");
    credentials.update({ ca: a.cert });
    expect(await get(port, agent)).toBe("b new");
  });

  it("presents its new certificate on the next connection", async () => {
    const [port, credentials] = [await startHttps(), fromMemory({ ...b, ca: a.cert })];
    const agent = credentials.agent({ keepAlive: false });
    expect(await get(port, agent)).toBe("b new");
    credentials.update(c);
    expect(await get(port, agent)).toBe("c new");
  });

  it("is told why its connection was closed", async () => {
    const credentials = fromMemory({ ...b, ca: a.cert });
    const socket = credentials.connect({ host: "127.0.0.1", port: await serve(serverTrusting(b)) });
    expect([await ask(socket), peerName(socket)]).toEqual(["b", "a"]);
    credentials.update({ ca: c.cert });
    expect(await once(socket, "error")).toEqual([refusal("UNTRUSTED_CHAIN", "CN=a", "no longer trusted")]);
  });

  it("cannot resume a session of its own with an unpinned server", async () => {
    const [port, credentials] = [await serve(serverTrusting(b)), fromMemory({ ...b, ca: a.cert })];
    const session = await (await dial(port, credentials.clientOptions())).ticket;
    expect(await dial(port, { ...credentials.clientOptions(), session })).toMatchObject({ isResumed: true });
    credentials.update({ ca: c.cert });
    expect((await dial(port, { ...credentials.clientOptions(), session })).answer).toBe("refused");
  });

  it("checks the expected peer, under pins and under a CA", async () => {
    const ca = root();
    for (const [server, trusted] of [
      [a, bundle(a, c)],
      [leaf("a", ca), ca.cert],
    ] as const) {
      const [port, credentials] = [await listen(greeter(server)), fromMemory({ ca: trusted })];
      const expecting = (peer: string) => ask(credentials.connect({ host: "127.0.0.1", port, peer }));
      expect([await expecting("a"), await expecting("c")]).toEqual(["anonymous", "refused"]);
    }
  });

  it("needs only a folder with a bundle", async () => {
    const { credentials } = watch(project(tempFolder(), { "ca.crt": a.cert }));
    expect((await dial(await listen(greeter(a)), credentials.clientOptions())).answer).toBe("anonymous");
    expect(() => credentials.serverOptions()).toThrow(refusal("MISSING_OPTION", "tls.crt"));
  });

  it("refuses options that would bypass the bundle, and to go without one", () => {
    const credentials = serverTrusting(b);
    const conflict = refusal("CONFLICTING_OPTIONS", "rejectUnauthorized");
    expect(() => credentials.agent({ rejectUnauthorized: false } as never)).toThrow(conflict);
    expect(() => fromMemory(a).clientOptions()).toThrow(refusal("MISSING_OPTION", "ca.crt"));
    expect(() => fromMemory(a).serverOptions({ mutual: true })).toThrow(refusal("MISSING_OPTION", "ca.crt"));
  });
});

describe("attach", () => {
  it("keeps the server's own TLS settings through a reload", async () => {
    const credentials = serverTrusting(b);
    const port = await serve(credentials, { minVersion: "TLSv1.3", ciphers: "TLS_CHACHA20_POLY1305_SHA256" });
    credentials.update({ ca: bundle(b, c) });
    expect((await dial(port, { ...as(c), maxVersion: "TLSv1.2" })).answer).toBe("refused");
    expect((await dial(port, as(c))).socket.getCipher().name).toBe("TLS_CHACHA20_POLY1305_SHA256");
  });

  it("ends with detach", async () => {
    const credentials = serverTrusting(b);
    const server = credentials.attach(greeter(credentials.serverOptions({ mutual: true })));
    const port = await listen(server);
    credentials.detach(server);
    credentials.update({ ca: c.cert });
    expect([(await dial(port, as(b))).answer, (await dial(port, as(c))).answer]).toEqual(["b", "refused"]);
  });

  it("gives no name to a client that an optional check did not verify", async () => {
    const port = await serve(serverTrusting(b), { rejectUnauthorized: false });
    expect([(await dial(port, as(b))).answer, (await dial(port, as(leaf("b")))).answer]).toEqual(["b", "anonymous"]);
  });

  it("refuses a server without TLS, or with a bundle of its own", () => {
    const credentials = serverTrusting(b);
    expect(() => credentials.attach(http.createServer() as never)).toThrow(refusal("INVALID_OPTION", "TLS"));
    const own = tls.createServer({ ...a, ca: c.cert, requestCert: true });
    expect(() => credentials.attach(own)).toThrow(refusal("CONFLICTING_OPTIONS", "own ca"));
  });
});

describe("credentials in memory", () => {
  it("throw on a bad update and keep the last good pair", () => {
    const credentials = fromMemory(a);
    expect(() => credentials.update({ cert: b.cert, key: c.key })).toThrow(refusal("KEY_MISMATCH", "key", "cert"));
    expect(() => credentials.update({ cert: b.cert })).toThrow(refusal("MISSING_OPTION", "key"));
    expect(() => credentials.update({})).toThrow(refusal("MISSING_OPTION"));
    expect(credentials.certificate).toBe(a.cert);
  });
});
