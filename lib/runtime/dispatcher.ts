// undici, and so fetch. The program makes the dispatcher, so the runtime need not load that package.
import type { Socket } from "node:net";
import { CertloomError, show } from "../errors";
import { addressOf, type ClientSource } from "./client-source";

/** As undici's own connector. */
const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_DELAY_MS = 60_000;

/** The `connect` option of undici's `Agent`, `Pool` and `Client`. */
export type Connector = (
  target: { hostname: string; protocol: string; port: string; servername?: string | null; httpSocket?: Socket },
  callback: (...result: [error: Error, socket: null] | [error: null, socket: Socket]) => void,
) => void;

/** What the runtime uses of an undici dispatcher. */
export interface Dispatcher {
  dispatch(...request: never[]): boolean;
  close(): Promise<void>;
  destroy(error?: Error | null): Promise<void>;
}

/** A dispatcher cannot be told to stop using a connection, so each certificate gets a dispatcher of its own. */
export function createDispatcher<T extends Dispatcher>(source: ClientSource, create: (connect: Connector) => T): T {
  const connect = connectorOf(source);
  const outer = typeof create === "function" ? create(connect) : undefined;
  const current = outer && create(connect);
  if (typeof outer?.dispatch !== "function" || !current || current === outer) {
    const fix = "Pass a function that makes a new one, as in (connect) => new Agent({ connect }).";
    throw new CertloomError("INVALID_OPTION", `dispatcher was given ${show(create)} that makes no dispatcher. ${fix}`);
  }
  return Object.assign(
    outer,
    forwarding(source, current, () => create(connect)),
  );
}

/** The other methods of a dispatcher, such as `request` and `compose`, call these three. */
function forwarding(source: ClientSource, first: Dispatcher, create: () => Dispatcher): Dispatcher {
  const finishing = new Set<Dispatcher>();
  let current = first;
  let presented = source.certificate();
  let hasEnded = false;

  const end = (stop: (each: Dispatcher) => Promise<void>, callback: unknown): Promise<void> => {
    hasEnded = true;
    const ended = Promise.all([stop(current), ...[...finishing].map((each) => stop(each).catch(() => {}))]);
    if (typeof callback !== "function") return ended.then(() => {});
    return ended.then(
      () => callback(null, null),
      (error: unknown) => callback(error, null),
    );
  };
  return {
    dispatch(...request) {
      if (!hasEnded && source.certificate() !== presented) {
        const previous = current;
        current = create();
        presented = source.certificate();
        finishing.add(previous);
        const forget = (): boolean => finishing.delete(previous);
        previous.close().then(forget, forget);
      }
      return current.dispatch(...request);
    },
    close: (callback?: unknown) => end((each) => each.close(), callback),
    destroy(...args: unknown[]) {
      const error = args.find((each) => each instanceof Error);
      return end((each) => each.destroy(error), args.at(-1));
    },
  };
}

function connectorOf(source: ClientSource): Connector {
  return (target, callback) => {
    if (target.protocol !== "https:") {
      const message = `the dispatcher was asked for ${show(target.protocol)}, which has no TLS. Use an https:// address.`;
      callback(new CertloomError("INVALID_OPTION", message), null);
      return;
    }
    const address = addressOf(target);
    const servername = target.servername || address.servername;
    const socket = source.connect({ ...address, servername, socket: target.httpSocket, ALPNProtocols: ["http/1.1"] });
    const timer = setTimeout(() => {
      const message = `${show(target.hostname)} did not complete a handshake in 10s. Check the address and the network.`;
      socket.destroy(new CertloomError("TIMED_OUT", message));
    }, CONNECT_TIMEOUT_MS).unref();
    let isSettled = false;
    const settle = (error?: Error): void => {
      if (isSettled) return;
      isSettled = true;
      clearTimeout(timer);
      if (error) callback(error, null);
      else callback(null, socket);
    };
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_DELAY_MS).on("error", settle);
    // Trust that was withdrawn during the handshake has destroyed the socket by now, and its error follows.
    socket.once("secureConnect", () => socket.destroyed || settle());
  };
}
