// Six TLS implementations behind one interface. programs/README.md describes what they say to each other.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import tls from "node:tls";
import { peerName, watchFiles } from "certloom/runtime";
import { afterAll, expect } from "vitest";
import { run } from "../../support/cluster/processes";
import { buildGo, buildJava, programs } from "./build";
import { splitPem } from "./issue";

const REQUEST = "GET / HTTP/1.0\r\n\r\n";

/** Paths. A server with `ca` requires client certificates. */
export interface Files {
  cert?: string;
  key?: string;
  ca?: string;
}

export interface Call extends Files {
  port: number;
  /** The name that the server must have. */
  name: string;
  /** Send the certificate even if the server did not ask for its issuer. */
  insist?: boolean;
}

export interface Outcome {
  isAccepted: boolean;
  /** The name by which the server knew the client. */
  client?: string;
  detail: string;
}

function outcome(detail: string): Outcome {
  const client = /Subject: .*?CN ?= ?([\w.-]+)/.exec(detail)?.[1];
  return { isAccepted: detail.includes("HTTP/1.0 200 ok"), client, detail };
}

/** Programs and servers last until the end of the test file. */
export function useStacks() {
  const stops: (() => unknown)[] = [];
  afterAll(() => stops.forEach((stop) => stop()));

  function start(command: string, args: string[]) {
    const child: ChildProcessWithoutNullStreams = spawn(command, args);
    stops.push(() => child.kill());
    let log = "";
    child.stderr.on("data", (text) => (log += text));
    child.on("error", (error) => (log += error));
    child.stdin.on("error", () => {});
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    async function nextLine(): Promise<string> {
      const { value, done } = await lines.next();
      if (done) throw new Error(`${command} ended: ${log}`);
      return value;
    }
    return { child, nextLine };
  }

  function program(commandLine: () => [string, string[]]) {
    let running: ReturnType<typeof start> | undefined;
    function send(...fields: (string | number | undefined)[]): Promise<string> {
      running ??= start(...commandLine());
      running.child.stdin.write(`${fields.join("\t")}\n`);
      return running.nextLine();
    }
    return {
      serve: async ({ cert, key, ca }: Files) => Number((await send("serve", cert, key, ca)).split(" ")[1]),
      dial: async ({ cert, key, ca, port, name, insist }: Call) =>
        outcome(await send("dial", cert, key, ca, port, name, insist ? "insist" : "")),
    };
  }

  const node = {
    async serve({ cert, key, ca }: Files) {
      const credentials = watchFiles({ cert, key, ca });
      credentials.close();
      const server = tls.createServer(credentials.serverOptions({ mutual: Boolean(ca) }), (socket) => {
        const subject = peerName(socket) ? `Subject: CN=${peerName(socket)}\n` : "";
        socket.on("error", () => {}).once("data", () => socket.end(`HTTP/1.0 200 ok\r\n\r\n${subject}`));
      });
      stops.push(() => server.close());
      await once(credentials.attach(server).listen(0, "127.0.0.1"), "listening");
      return (server.address() as AddressInfo).port;
    },
    async dial({ cert, key, ca, port, name }: Call) {
      const credentials = watchFiles({ cert, key, ca });
      credentials.close();
      const socket = credentials.connect({ host: "127.0.0.1", port, servername: name });
      socket.write(REQUEST);
      return outcome(await socket.toArray().then((chunks) => chunks.join(""), String));
    },
  };

  // OpenSSL's commands take only the first certificate from -cert, and the rest from -cert_chain.
  const opensslFlags = ({ cert, key, ca }: Files) => [
    ...(cert && key ? ["-cert", cert, "-key", key, ...chainFlags(cert)] : []),
    ...(ca ? ["-CAfile", ca, "-verify_return_error", "-x509_strict"] : ["-no-CAfile"]),
    ...["-no-CApath", "-no-CAstore"],
  ];
  const openssl = {
    async serve(files: Files) {
      const flags = [...opensslFlags(files), ...(files.ca ? ["-Verify", "9"] : [])];
      const { nextLine } = start("openssl", ["s_server", "-accept", "127.0.0.1:0", "-www", ...flags]);
      for (;;) {
        const port = /^ACCEPT .*:(\d+)/.exec(await nextLine())?.[1];
        if (port) return Number(port);
      }
    },
    dial: ({ port, name, ...files }: Call) =>
      dialWith("openssl", [
        ...["s_client", "-quiet", "-connect", `127.0.0.1:${port}`, "-servername", name, "-verify_hostname", name],
        ...opensslFlags(files),
      ]),
  };

  // gnutls-serv cannot be limited to loopback, so GnuTLS is a client only.
  const gnutls = {
    dial: ({ cert, key, ca, port, name }: Call) =>
      dialWith("gnutls-cli", [
        ...[`--x509cafile=${ca}`, `--sni-hostname=${name}`, `--verify-hostname=${name}`, `--port=${port}`],
        ...(cert ? [`--x509certfile=${cert}`, `--x509keyfile=${key}`] : []),
        "127.0.0.1",
      ]),
  };

  const javaWith = (...flags: string[]) =>
    program(() => ["java", ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", ...flags, "-cp", buildJava(), "Peer"]]);

  const servers = {
    go: program(() => [buildGo("go"), []]),
    java: javaWith(),
    python: program(() => ["python3", [path.join(programs, "peer.py")]]),
    node,
    openssl,
  };
  const clients = { ...servers, gnutls };

  /** Which clients fail this call, each with its reason. */
  async function refusals(call: Call): Promise<Record<string, string>> {
    const outcomes = await Promise.all(
      Object.entries(clients).map(async ([name, client]) => [name, await client.dial(call)] as const),
    );
    return Object.fromEntries(
      outcomes.flatMap(([name, { isAccepted, detail }]) => (isAccepted ? [] : [[name, detail]])),
    );
  }

  return { servers, clients, refusals, javaWith };
}

async function dialWith(command: string, args: string[]): Promise<Outcome> {
  const { stdout, stderr } = await run(command, args, { input: REQUEST, allowFailure: true });
  return outcome(stdout + stderr);
}

function chainFlags(cert: string): string[] {
  const [, ...chain] = splitPem(fs.readFileSync(cert, "utf8"));
  if (chain.length === 0) return [];
  fs.writeFileSync(`${cert}.chain`, chain.join(""));
  return ["-cert_chain", `${cert}.chain`];
}

/** What {@link useStacks}'s `refusals` gives when these clients, by default all, fail on the certificate itself. */
export function refusedBy(names = ["go", "java", "python", "node", "openssl", "gnutls"]) {
  return Object.fromEntries(names.map((name) => [name, expect.stringMatching(/certif|PKIX|SSLHandshake|signature/i)]));
}
