// An HTTPS server on loopback that records its requests.
import { once } from "node:events";
import type { IncomingHttpHeaders } from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { createLeaf, createRootCa } from "certloom";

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

export async function startStandIn(answer: (request: Received) => Answer, host = "127.0.0.1"): Promise<StandIn> {
  const issuer = createRootCa({ subject: { commonName: "stand-in" } });
  const { certificate, key } = createLeaf({ issuer, ipAddresses: [host] });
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
