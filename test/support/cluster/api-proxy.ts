import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import type { Cluster } from "./cluster";

export interface ProxiedRequest {
  method: string;
  /** The path and query. */
  url: string;
  headers: IncomingMessage["headers"];
  body: string;
  /** Set once there is a reply. */
  status?: number;
}

/** A reply in place of the API server's, or "drop" to cut the connection. */
export type Interception = { status: number; headers?: Record<string, string>; body?: object } | "drop";

export interface ApiProxyOptions {
  /** @default "127.0.0.1" */
  host?: "127.0.0.1" | "::1";
  /** Sees each request first. It may wait, and may answer it; if it returns nothing, the request goes on. */
  intercept?(request: ProxiedRequest): Interception | void | Promise<Interception | void>;
  /** Called when the API server has accepted a write, before the client hears of it. `count` starts at 1. */
  afterWrite?(count: number, request: ProxiedRequest): void;
}

export interface ApiProxy {
  host: string;
  port: number;
  requests: ProxiedRequest[];
  stop(): Promise<void>;
}

/** A TLS proxy on loopback that presents the API server's own certificate. It does not stream, so no watches. */
export async function startApiProxy(cluster: Cluster, options: ApiProxyOptions = {}): Promise<ApiProxy> {
  const { host = "127.0.0.1", intercept, afterWrite } = options;
  const agent = new https.Agent({ ca: cluster.tls.ca, keepAlive: true });
  const requests: ProxiedRequest[] = [];
  let writes = 0;
  let hookError: unknown;

  async function callHook<T>(hook: () => T): Promise<T> {
    try {
      return await hook();
    } catch (error) {
      hookError ??= error;
      throw error;
    }
  }

  async function relay(incoming: IncomingMessage, response: ServerResponse) {
    const { method = "GET", url = "/", headers } = incoming;
    const body = await buffer(incoming);
    const request: ProxiedRequest = { method, url, headers, body: body.toString() };
    requests.push(request);

    const answer = await callHook(() => intercept?.(request));
    if (answer === "drop") return response.destroy();
    if (answer) {
      request.status = answer.status;
      const failure = { apiVersion: "v1", kind: "Status", status: "Failure", code: answer.status, message: "injected" };
      response.writeHead(answer.status, { "content-type": "application/json", ...answer.headers });
      return response.end(JSON.stringify(answer.body ?? failure));
    }

    const target = { host: "127.0.0.1", port: cluster.port, servername: "localhost", path: url };
    const upstream = https.request({ ...target, method, headers, agent }).end(body);
    const [reply] = (await once(upstream, "response")) as [IncomingMessage];
    const replyBody = await buffer(reply);
    request.status = reply.statusCode!;
    const isWrite = method !== "GET" && request.status < 300 && !/[?&]dryRun=/.test(url);
    if (isWrite) await callHook(() => afterWrite?.(++writes, request));
    return response.writeHead(request.status, reply.headers).end(replyBody);
  }

  const server = https.createServer({ cert: cluster.tls.cert, key: cluster.tls.key }, (incoming, response) => {
    // A client that died, or an API server that is restarting, looks to the other side like a cut connection.
    relay(incoming, response).catch(() => response.destroy());
  });
  await once(server.listen(0, host), "listening");

  async function stop() {
    if (!server.listening) return;
    server.close().closeAllConnections();
    agent.destroy();
    if (hookError) throw hookError;
  }
  cluster.defer(stop);
  return { host, port: (server.address() as AddressInfo).port, requests, stop };
}
