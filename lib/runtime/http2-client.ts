import http2 from "node:http2";
import type { TLSSocket } from "node:tls";
import { CertloomError, show } from "../errors";
import { addressOf, type ClientSource } from "./client-source";

/** Requests to one server over HTTP/2. It opens a new session after a renewal, and after the last one has ended. */
export interface Http2Client {
  /** As `request` of a session. A failure to connect is an error of the stream. */
  request(headers?: http2.OutgoingHttpHeaders, options?: http2.ClientSessionRequestOptions): http2.ClientHttp2Stream;
  /** Ends the session once its requests have finished. */
  close(): void;
}

export function createHttp2Client(source: ClientSource, origin: string | URL): Http2Client {
  const url = URL.canParse(String(origin)) ? new URL(origin) : undefined;
  if (url?.protocol !== "https:") {
    throw new CertloomError("INVALID_OPTION", `http2 was given ${show(String(origin))}. Give an https:// address.`);
  }
  let current: Session | undefined;
  return {
    request(headers, options) {
      if (!current?.isUsable()) {
        current?.retire();
        current = new Session(source, url);
      }
      return current.request(headers, options);
    },
    close: () => current?.retire(),
  };
}

class Session {
  readonly #session: http2.ClientHttp2Session;
  readonly #socket: TLSSocket;
  readonly #presented: string | undefined;
  #streams = 0;
  #isRetired = false;

  constructor(
    private readonly source: ClientSource,
    url: URL,
  ) {
    this.#presented = source.certificate();
    this.#socket = source.connect({ ...addressOf(url), ALPNProtocols: ["h2"] });
    // Node gives a session's error to each of its streams too.
    this.#session = http2.connect(url.origin, { createConnection: () => this.#socket }).on("error", () => {});
  }

  isUsable(): boolean {
    // The session learns a tick later that its socket was closed for lack of trust.
    const hasEnded = this.#session.closed || this.#session.destroyed || this.#socket.destroyed;
    return !this.#isRetired && !hasEnded && this.source.certificate() === this.#presented;
  }

  request(...request: Parameters<Http2Client["request"]>): http2.ClientHttp2Stream {
    const stream = this.#session.request(...request);
    this.#streams++;
    // A stream closes a little after its response has been read, when nobody listens for the session's error.
    stream.once("end", () => stream.on("error", () => {}));
    return stream.once("close", () => {
      this.#streams--;
      if (this.#isRetired) this.retire();
    });
  }

  /** Closing at once would cancel the streams that still wait for the handshake or for their turn. */
  retire(): void {
    this.#isRetired = true;
    if (this.#streams === 0) this.#session.close();
  }
}
