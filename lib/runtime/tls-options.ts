import { createHash } from "node:crypto";
import type { ConnectionOptions } from "node:tls";
import type { Contents } from "./contents";

/** Options for `tls.createServer`, `https.createServer` and `http2.createSecureServer`. */
export interface ServerTlsOptions {
  readonly cert: string;
  readonly key: string;
  readonly ca?: string[];
  readonly requestCert?: boolean;
  readonly rejectUnauthorized?: boolean;
  readonly sessionIdContext: string;
}

/** Options for `tls.connect`, `https.request` and `http2.connect`. */
export interface ClientTlsOptions extends Pick<ConnectionOptions, "servername" | "checkServerIdentity"> {
  readonly cert?: string;
  readonly key?: string;
  readonly ca: string[];
  readonly rejectUnauthorized: true;
  readonly sessionIdContext: string;
}

export const MUTUAL = { requestCert: true, rejectUnauthorized: true } as const;

/** Options whose fields are read from `current` each time, until the program sets one itself. */
export function following<Options extends object>(current: () => Options): Options {
  const options = { ...current() };
  for (const name of Object.keys(options) as (keyof Options)[]) {
    Object.defineProperty(options, name, {
      get: () => current()[name],
      set(value: unknown) {
        Object.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
      },
    });
  }
  return options;
}

/** What a secure context takes from the contents. */
export function contextOptions({ pair, trusted = [] }: Contents): Omit<ClientTlsOptions, "rejectUnauthorized"> {
  const digest = createHash("sha256");
  for (const { fingerprint } of trusted) digest.update(fingerprint);
  return {
    cert: pair?.cert,
    key: pair?.key,
    // Always a list: given nothing or an empty text, Node would trust the public roots.
    ca: trusted.map(({ pem }) => pem),
    // A resumed session skips verification. OpenSSL resumes one only under the context that made it, so no session
    // outlives the bundle it was verified against, even with shared ticket keys or an outside session store.
    sessionIdContext: digest.digest("hex").slice(0, 32),
  };
}
