import { once } from "node:events";
import http2 from "node:http2";
import https from "node:https";
import type tls from "node:tls";
import { type Credentials, peerName } from "certloom/runtime";
import { expect, it, onTestFinished } from "vitest";
import {
  ask,
  eventually,
  filesOf,
  greeter,
  leaf,
  link,
  listen,
  project,
  root,
  serialOf,
  tempFolder,
  watch,
} from "./support";

const host = "127.0.0.1";
/** Makes one request, on a kept connection or a new one, and gives the answer and the server's serial number. */
type Call = (isKept: boolean) => Promise<[string, string]>;
type Protocol = (options: tls.TlsOptions) => {
  server: tls.Server;
  caller(client: Credentials, port: number): Call;
};
const serialAt = (socket: unknown) => (socket as tls.TLSSocket).getPeerCertificate().serialNumber;

const overTls: Protocol = (options) => ({
  server: greeter(options),
  caller(client, port) {
    const kept = client.connect({ host, port }).setMaxListeners(0);
    return async (isKept) => {
      const socket = isKept ? kept : client.connect({ host, port });
      const result: [string, string] = [await ask(socket), serialAt(socket)];
      if (!isKept) socket.end();
      return result;
    };
  },
});

const overHttps: Protocol = (options) => ({
  server: https.createServer(options, (request, response) => response.end(peerName(request.socket))),
  caller(client, port) {
    const [kept, fresh] = [client.agent(), client.agent({ keepAlive: false })];
    return async (isKept) => {
      const [response] = await once(https.get({ host, port, agent: isKept ? kept : fresh }), "response");
      const serial = serialAt(response.socket);
      return [String(await response.toArray()), serial];
    };
  },
});

const overHttp2: Protocol = (options) => ({
  server: http2.createSecureServer(options, (request, response) => response.end(peerName(request.socket) ?? "")),
  caller(client, port) {
    const createConnection = () => client.connect({ host, port, ALPNProtocols: ["h2"] });
    const open = () => http2.connect(`https://${host}:${port}`, { createConnection }).on("error", () => {});
    const kept = open();
    onTestFinished(() => kept.destroy());
    return async (isKept) => {
      const session = isKept ? kept : open();
      const result: [string, string] = [String(await session.request().toArray()), serialAt(session.socket)];
      if (!isKept) session.close();
      return result;
    };
  },
});

it.each([
  ["tls", overTls],
  ["https", overHttps],
  ["http2", overHttp2],
])("a %s server under constant load drops no request through ten reloads", async (_, protocol) => {
  const roots = [root("root 0")];
  let links = "";
  const issue = (name: string) => {
    const { cert, key } = leaf(name, roots.at(-1));
    return { cert: cert + links, key };
  };
  const serverFolder = project(tempFolder(), filesOf(issue("server"), ...roots));
  const clientFolder = project(tempFolder(), filesOf(issue("client"), ...roots));
  const [serving, calling] = [watch(serverFolder), watch(clientFolder)];
  const { server, caller } = protocol(serving.credentials.serverOptions({ mutual: true }));
  const call = caller(calling.credentials, await listen(serving.credentials.attach(server)));

  const [answers, serials] = [new Set<string>(), new Set<string>()];
  let isRunning = true;
  const workers = [true, false, false].map(async (isKept) => {
    while (isRunning) {
      const [answer, serial] = await call(isKept).catch((error) => [String(error), ""]);
      answers.add(answer);
      serials.add(serial);
    }
  });

  try {
    await eventually(() => expect(serials.size).toBe(1));
    for (let reload = 1; reload <= 10; reload++) {
      if (reload % 3 === 0) {
        roots.push(root(`root ${reload}`));
        links = link(roots.at(-1)!, roots.at(-2)!) + links;
      }
      const next = issue("server");
      project(serverFolder, filesOf(next, ...roots));
      // The client is a step behind as often as not.
      if (reload % 2 === 0) project(clientFolder, filesOf(issue("client"), ...roots));
      await eventually(() => expect(serials).toContain(serialOf(next)));
    }
  } finally {
    isRunning = false;
    await Promise.all(workers);
  }
  expect([...answers]).toEqual(["client"]);
  expect(serials.size).toBe(11);
  expect([...serving.errors, ...calling.errors]).toEqual([]);
});
