import type https from "node:https";
import tls from "node:tls";
import { CertloomError, messageOf, printable, show } from "../errors";
import { formatTime } from "../formats/duration";
import { formatMetrics, type Metric } from "../formats/prometheus";
import { hasExpired, joinPem } from "../x509/certificate";
import type { ClientSource } from "./client-source";
import { Connections } from "./connections";
import type { Contents, Readers } from "./contents";
import { type Connector, createDispatcher, type Dispatcher } from "./dispatcher";
import { createHttp2Client, type Http2Client } from "./http2-client";
import { createAgent } from "./https-agent";
import { expectPeer, nameOf } from "./identity";
import { describeReloads, type ReloadCounts } from "./metrics";
import { AGENT_OPTIONS, CONNECT_OPTIONS } from "./node-options";
import { checkOptions } from "./options";
import { settingsOf } from "./server-settings";
import { type ClientTlsOptions, contextOptions, following, MUTUAL, type ServerTlsOptions } from "./tls-options";

export interface ServerOptions {
  /**
   * Accept only clients with a certificate that the bundle vouches for.
   * @default false
   */
  readonly mutual?: boolean;
}

export interface ClientOptions {
  /**
   * The name of the peer to expect, at whatever address it is dialled.
   * @default the server's certificate must name the host that is dialled
   */
  readonly peer?: string;
}

/** These come from the credentials. A `session` is left out because resuming it would skip verification. */
const MANAGED = ["cert", "key", "pfx", "ca", "secureContext", "session", "rejectUnauthorized"] as const;
type Managed = (typeof MANAGED)[number];

/** Node's options for `tls.connect`, less those that the credentials set. */
export interface ConnectOptions extends ClientOptions, Omit<tls.ConnectionOptions, Managed> {}

/** Node's options for `https.Agent`, less those that the credentials set. */
export interface AgentOptions extends ClientOptions, Omit<https.AgentOptions, Managed | "maxCachedSessions"> {}

/** A certificate, its key and a trust bundle that change over time, and the servers and clients that follow them. */
export abstract class Credentials {
  // Private fields keep the keys out of console.log and JSON.stringify.
  #contents: Contents;
  readonly #connections: Connections;
  readonly #servers = new Map<tls.Server, () => void>();
  readonly #listeners = new Set<() => void>();
  readonly #bundlesHandedOut = new Set<string>();
  readonly #counts: ReloadCounts = { applied: 0, refused: 0, loadedAt: new Date(), isLatestGood: true };

  /** @internal */
  protected constructor(name: string, contents: Contents) {
    this.name = name;
    this.#contents = contents;
    this.#connections = new Connections(contents.trusted ?? []);
  }

  /** What messages and the `source` label of metrics call these credentials. */
  readonly name: string;

  /** The certificate in use, then its links, in PEM. Undefined where there is only a bundle. */
  get certificate(): string | undefined {
    return this.#contents.pair?.cert;
  }

  /** When the certificate in use expires. Undefined where there is only a bundle. */
  get notAfter(): Date | undefined {
    const leaf = this.#contents.pair?.chain[0];
    return leaf && new Date(leaf.notAfter);
  }

  /** The trusted roots or pins, in PEM. Undefined where there is no bundle. */
  get caBundle(): string | undefined {
    return this.#contents.trusted && joinPem(this.#contents.trusted);
  }

  /** The HMAC key. Undefined where there is none. */
  get hmacKey(): Buffer | undefined {
    return this.#contents.hmacKey && Buffer.from(this.#contents.hmacKey);
  }

  /** Options to create a server with. Pass the server to {@link attach}, or it keeps today's certificate. */
  serverOptions(options: ServerOptions = {}): ServerTlsOptions {
    checkOptions("serverOptions", options, ["mutual"]);
    const { cert, key } = this.#require("pair", "a server");
    const { ca, sessionIdContext } = contextOptions(this.#contents);
    if (!options.mutual) return { cert, key, sessionIdContext };
    this.#require("trusted", "mutual TLS");
    this.#bundlesHandedOut.add(ca.join(""));
    return { cert, key, ca, sessionIdContext, ...MUTUAL };
  }

  /**
   * Keeps a `tls`, `https` or `http2` server up to date, and closes the connections of clients that are no longer
   * trusted. Call it before the server listens. Returns the server.
   */
  attach<Server extends tls.Server>(server: Server): Server {
    if (typeof server?.setSecureContext !== "function") {
      const fix = "Pass a server from tls.createServer, https.createServer or http2.createSecureServer.";
      throw new CertloomError("INVALID_OPTION", `attach was given ${show(server)} that does not speak TLS. ${fix}`);
    }
    if (this.#servers.has(server)) return server;
    const { ca, requestCert } = settingsOf(server);
    if (ca !== undefined && !this.#bundlesHandedOut.has([ca].flat().join(""))) {
      const fix = "Create it with serverOptions({ mutual: true }); watchFiles takes a bundle from another path.";
      throw new CertloomError("CONFLICTING_OPTIONS", `attach would replace the server's own ca. ${fix}`);
    }
    this.#require("pair", "a server");
    if (requestCert) this.#require("trusted", "mutual TLS");
    this.#updateServer(server);
    this.#servers.set(server, requestCert ? this.#connections.followServer(server) : () => {});
    return server;
  }

  /** Stops updating a server. */
  detach(server: tls.Server): void {
    this.#servers.get(server)?.();
    this.#servers.delete(server);
  }

  /**
   * Options for a client library. The object follows every reload, so a library that reads it for each connection,
   * as `pg` does, follows too. A copy does not.
   */
  clientOptions(options: ClientOptions = {}): ClientTlsOptions {
    checkOptions("clientOptions", options, ["peer"]);
    const { peer } = options;
    return following(() => this.#clientOptions(peer));
  }

  #clientOptions(peer: string | undefined): ClientTlsOptions {
    const bundle = this.#require("trusted", "a client");
    if (peer !== undefined && (typeof peer !== "string" || peer === "")) {
      throw new CertloomError("INVALID_OPTION", `peer is ${show(peer)}. Give the name of the peer to expect.`);
    }
    // Node parses the whole bundle for each connection, so the pins of other peers are left out.
    const trusted = bundle.filter((entry) => peer === undefined || entry.isCa || nameOf(entry) === peer);
    const context = contextOptions({ pair: this.#contents.pair, trusted });
    return { ...context, rejectUnauthorized: true, ...(peer && expectPeer(peer)) };
  }

  /** Like `tls.connect`, with the current credentials. The socket is closed if the server ceases to be trusted. */
  connect(options: ConnectOptions): tls.TLSSocket {
    checkNodeOptions("connect", options, CONNECT_OPTIONS);
    return this.#connect(options);
  }

  /** An `https.Agent` whose connections come from {@link connect}. It keeps them alive until the next renewal. */
  agent(options: AgentOptions = {}): https.Agent {
    checkNodeOptions("agent", options, [...AGENT_OPTIONS, ...CONNECT_OPTIONS]);
    const { peer, ...rest } = options;
    return createAgent(this.#clientSource(peer), rest);
  }

  /** A client for one HTTP/2 server, such as `https://audit.bank.svc:8443`, that follows every reload. */
  http2(origin: string | URL, options: ClientOptions = {}): Http2Client {
    checkOptions("http2", options, ["peer"]);
    return createHttp2Client(this.#clientSource(options.peer), origin);
  }

  /**
   * A dispatcher for undici and `fetch` that follows every reload. `create` makes one around the given `connect`, as
   * in `(connect) => new Agent({ connect })`, and is called again after each renewal.
   */
  dispatcher<T extends Dispatcher>(create: (connect: Connector) => T, options: ClientOptions = {}): T {
    checkOptions("dispatcher", options, ["peer"]);
    return createDispatcher(this.#clientSource(options.peer), create);
  }

  /** Calls `listener` after each change is in use, until the returned function is called. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => {
      this.#listeners.delete(listener);
    };
  }

  /** Expiry and reload metrics in Prometheus's text format, of these credentials and any `others`. */
  metrics(...others: readonly Credentials[]): string {
    const all = [...new Set([this, ...others])];
    const twin = all.find(({ name }, index) => all.findIndex((other) => other.name === name) < index);
    if (twin) {
      const message = `Two credentials are called ${show(twin.name)}. Give each its own name option.`;
      throw new CertloomError("CONFLICTING_OPTIONS", message);
    }
    return formatMetrics(all.flatMap((credentials) => credentials.#describe()));
  }

  /** @internal */
  protected inUse(): Contents {
    return this.#contents;
  }

  /**
   * Uses every part that can be read, keeps the last good one of the others, and returns what went wrong.
   * @internal
   */
  protected load(readers: Readers): CertloomError[] {
    const previous = this.#contents;
    const problems: CertloomError[] = [];
    const orPrevious = <T>(read: () => T, kept: T): T => {
      try {
        return read();
      } catch (error) {
        problems.push(CertloomError.is(error) ? error : new CertloomError("MALFORMED_INPUT", messageOf(error)));
        return kept;
      }
    };
    const next = {
      pair: orPrevious(() => this.#unlessExpired(readers.pair()), previous.pair),
      trusted: orPrevious(readers.trusted, previous.trusted),
      hmacKey: orPrevious(readers.hmacKey, previous.hmacKey),
    };
    const isChanged = !isSame(previous, next);
    this.#counts.isLatestGood = problems.length === 0;
    if (problems.length > 0) this.#counts.refused++;
    else if (isChanged) this.#counts.applied++;
    if (isChanged) this.#use(next);
    return problems;
  }

  #use(contents: Contents): void {
    this.#contents = contents;
    this.#counts.loadedAt = new Date();
    this.#connections.setTrusted(contents.trusted ?? []);
    const steps = [...this.#servers.keys()].map((server) => () => this.#updateServer(server));
    for (const step of [...steps, ...this.#listeners]) {
      try {
        step();
      } catch (error) {
        // One failure must not leave the other servers on the old certificate.
        process.emitWarning(printable(`After reloading ${this.name}: ${messageOf(error)}`), "CertloomWarning");
      }
    }
  }

  #unlessExpired(pair: Contents["pair"]): Contents["pair"] {
    const offered = pair?.chain[0];
    const inUse = this.#contents.pair?.chain[0];
    if (!offered || !inUse || !hasExpired(offered, Date.now()) || hasExpired(inUse, Date.now())) return pair;
    const message = `the new certificate expired at ${formatTime(offered.notAfter)}. Supply one that is in date.`;
    throw new CertloomError("UNTRUSTED_CHAIN", `${printable(this.name)}: ${message}`);
  }

  #updateServer(server: tls.Server): void {
    const { requestCert, carried } = settingsOf(server);
    const { ca, ...identity } = contextOptions(this.#contents);
    server.setSecureContext({ ...carried, ...identity, ca: requestCert ? ca : undefined });
  }

  #connect({ peer, ...options }: tls.ConnectionOptions & ClientOptions): tls.TLSSocket {
    const unset = { pfx: undefined, secureContext: undefined, session: undefined };
    const socket = tls.connect({ ...options, ...unset, ...this.#clientOptions(peer) });
    this.#connections.followClient(socket);
    return socket;
  }

  #clientSource(peer: string | undefined): ClientSource {
    // What is missing is reported now, and not at the first request.
    this.#clientOptions(peer);
    return {
      certificate: () => this.certificate,
      connect: (options) => this.#connect({ ...options, peer }),
      onChange: (listener) => this.onChange(listener),
    };
  }

  #describe(): Metric[] {
    return describeReloads(this.name, this.#contents, this.#counts, this.#connections.closed);
  }

  #require<Part extends "pair" | "trusted">(part: Part, user: string): NonNullable<Contents[Part]> {
    const value = this.#contents[part];
    if (value) return value;
    const what = part === "pair" ? "certificate and key (tls.crt, tls.key)" : "trust bundle (ca.crt)";
    throw new CertloomError("MISSING_OPTION", `${printable(this.name)} has no ${what}, which ${user} needs. Add it.`);
  }
}

function isSame(one: Contents, other: Contents): boolean {
  const texts = ({ pair, trusted, hmacKey }: Contents): string =>
    JSON.stringify([pair?.cert, trusted && joinPem(trusted), hmacKey]);
  return texts(one) === texts(other);
}

function checkNodeOptions(caller: string, options: object, known: readonly string[]): void {
  const given = MANAGED.find((name) => (options as Record<string, unknown>)?.[name] !== undefined);
  if (given === undefined) return checkOptions(caller, options, ["peer", ...known], MANAGED);
  throw new CertloomError(
    "CONFLICTING_OPTIONS",
    `${caller} was given ${given}, which it decides itself. Leave it out.`,
  );
}
