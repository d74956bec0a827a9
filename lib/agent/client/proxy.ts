// HTTPS through the proxy that the environment names. Node 20 has no support of its own.
import http from "node:http";
import https from "node:https";
import { BlockList, isIP } from "node:net";
import type { Duplex } from "node:stream";
import tls from "node:tls";

/** Shorter than a request's deadline, which would leave open whether the request was sent. */
const TUNNEL_TIMEOUT = 8000;
const LOOPBACK = "localhost,127.0.0.0/8,::1";

/** The request has not reached its server. */
export class ProxyError extends Error {}

const unbracketed = (host: string): string => host.replace(/^\[|\]$/g, "");
const portOf = (url: URL): string => url.port || "443";

/** An entry of NO_PROXY is `*`, a domain with its subdomains, or an address, each with an optional port; or a CIDR range. */
function covers(entry: string, url: URL): boolean {
  const host = unbracketed(url.hostname);
  const pattern = isIP(entry) ? entry : unbracketed(entry.replace(new RegExp(`:${portOf(url)}$`), ""));
  const [address = "", prefix = ""] = pattern.split("/");
  if (!isIP(address)) return pattern === "*" || `.${host}`.endsWith(pattern.replace(/^\*?\.?/, "."));
  if (isIP(address) !== isIP(host)) return false;
  const family = isIP(host) === 6 ? "ipv6" : "ipv4";
  const bits = family === "ipv6" ? 128 : 32;
  const range = new BlockList();
  // A prefix that is missing or malformed leaves the one address.
  range.addSubnet(address, /^\d+$/.test(prefix) ? Math.min(Number(prefix), bits) : bits, family);
  return range.check(host, family);
}

export function proxyFor(url: URL, env = process.env): URL | undefined {
  const setting = env.HTTPS_PROXY || env.https_proxy;
  const exceptions = `${env.NO_PROXY || env.no_proxy || ""},${LOOPBACK}`.toLowerCase().match(/[^\s,]+/g) ?? [];
  if (!setting || exceptions.some((entry) => covers(entry, url))) return undefined;
  const address = setting.includes("://") ? setting : `http://${setting}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address);
  // The value is not shown, as it may hold a password.
  throw new ProxyError("HTTPS_PROXY is not an http:// or https:// address. Correct it.");
}

/** An agent for the origin of `url`. A proxy only carries the connection: TLS still ends at the server. */
export function agentFor(url: URL, options: https.AgentOptions, signal?: AbortSignal): https.Agent {
  const agent = new https.Agent(options);
  const proxy = proxyFor(url);
  if (!proxy) return agent;
  const target = `${url.hostname}:${portOf(url)}`;
  const createConnection = (
    settings: tls.ConnectionOptions,
    done: (error: Error | null, socket?: Duplex) => void,
  ): void => {
    openTunnel(proxy, target, signal).then(
      (socket) => done(null, tls.connect({ ...settings, socket })),
      ({ message, code }: NodeJS.ErrnoException) => {
        const cause = `the proxy ${proxy.origin} gave no tunnel to ${target} (${message || code}).`;
        done(new ProxyError(`${cause} Check HTTPS_PROXY and NO_PROXY.`));
      },
    );
  };
  return Object.assign(agent, { createConnection });
}

function openTunnel(proxy: URL, target: string, signal?: AbortSignal): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    const headers: Record<string, string> = { host: target };
    if (proxy.username) {
      const login = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`));
      headers["proxy-authorization"] = `Basic ${login.toString("base64")}`;
    }
    // Node would take the name to verify from the Host header.
    const servername = isIP(unbracketed(proxy.hostname)) ? "" : proxy.hostname;
    const options = { method: "CONNECT", path: target, headers, servername, signal, agent: false };
    const request = (proxy.protocol === "https:" ? https : http).request(proxy.origin, options);
    const deadline = setTimeout(() => request.destroy(new Error("no reply")), TUNNEL_TIMEOUT);
    request.on("error", reject).on("close", () => clearTimeout(deadline));
    request.on("connect", ({ statusCode }, socket) => {
      if (statusCode === 200) return resolve(socket);
      socket.destroy();
      reject(new Error(`status ${statusCode}`));
    });
    request.end();
  });
}
