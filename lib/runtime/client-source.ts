import { isIP } from "node:net";
import type { ConnectionOptions, TLSSocket } from "node:tls";

/** What a client that keeps its connections needs of the credentials. */
export interface ClientSource {
  /** A connection presents the certificate of its handshake for as long as it is open. */
  certificate(): string | undefined;
  connect(options: ConnectionOptions): TLSSocket;
  onChange(listener: () => void): () => void;
}

/** Where to connect for a URL. `tls.connect` sends no server name unless it is given one, which may not be an address. */
export function addressOf({ hostname, port }: { hostname: string; port?: string | number }): ConnectionOptions {
  const host = hostname.replace(/^\[|\]$/g, "");
  return { host, port: Number(port) || 443, servername: isIP(host) ? undefined : host };
}
