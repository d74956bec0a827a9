// An HTTPS server on loopback that records its requests.
import { once } from "node:events";
import http, { type IncomingHttpHeaders } from "node:http";
import https from "node:https";
import net, { type AddressInfo, isIP } from "node:net";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { createLeaf, createRootCa, createSigningCa } from "certloom";

export interface Received {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: string;
}

/** "drop" cuts the connection, "hang" never answers, and "stall" stops in the middle of the body. */
export type Answer = { status: number; headers?: Record<string, string>; body?: unknown } | "drop" | "hang" | "stall";

export interface StandIn {
  url: string;
  port: number;
  ca: string;
  requests: Received[];
  stop(): void;
}

export interface StandInOptions {
  /** The loopback address to listen on. @default "127.0.0.1" */
  host?: string;
  /** The DNS name or address in its certificate. @default host */
  name?: string;
  /** Its certificate comes from an intermediate, and `ca` holds that alone. */
  intermediate?: boolean;
}

export async function startStandIn(
  answer: (request: Received) => Answer,
  options: StandInOptions = {},
): Promise<StandIn> {
  const { host = "127.0.0.1", name = host, intermediate } = options;
  const root = createRootCa({ subject: { commonName: "stand-in" }, maxPathLength: 1 });
  const issuer = intermediate ? createSigningCa({ issuer: root, subject: { commonName: "issuing" } }) : root;
  const { certificate, key } = createLeaf({ issuer, [isIP(name) ? "ipAddresses" : "dnsNames"]: [name] });
  const requests: Received[] = [];
  const server = https.createServer({ cert: certificate.pem, key }, async (incoming, response) => {
    const { method = "", url = "", headers } = incoming;
    const request = { method, url, headers, body: await text(incoming) };
    requests.push(request);
    const reply = answer(request);
    if (reply === "drop") response.destroy();
    else if (reply === "stall") response.write("{");
    else if (reply !== "hang") response.writeHead(reply.status, reply.headers).end(JSON.stringify(reply.body));
  });
  await once(server.listen(0, host), "listening");
  const { port } = server.address() as AddressInfo;
  const url = `https://${host.includes(":") ? `[${host}]` : host}:${port}`;
  return { url, port, ca: issuer.certificate.pem, requests, stop: () => server.close().closeAllConnections() };
}

/** Gives these answers in turn, and the last one from then on. */
export function inTurn(...answers: Answer[]): () => Answer {
  return () => (answers.length > 1 ? answers.shift()! : answers[0]!);
}

/** A forward proxy that wants `login`, as "user:password". Whatever name is asked for, it connects to `server`. */
export async function startProxy(server: StandIn, login: string) {
  const tunnels: string[] = [];
  const proxy = http.createServer().on("connect", ({ url, headers }, client) => {
    if (headers["proxy-authorization"] !== `Basic ${btoa(login)}`) {
      return void client.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    }
    tunnels.push(url!);
    client.write("HTTP/1.1 200 Connection established\r\n\r\n");
    pipeline(client, net.connect(server.port, "127.0.0.1"), client, () => {});
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  return { host: `127.0.0.1:${(proxy.address() as AddressInfo).port}`, tunnels, stop: () => void proxy.close() };
}
