import { CertloomError, show } from "../errors";
import { type Input, parseBundle, parseHmacKey, parsePair, readAll, type Readers } from "./contents";
import { Credentials } from "./credentials";
import { checkOptions } from "./options";

/** The contents of a mounted folder, as values. Give `cert` and `key`, or `ca`, or all three. */
export interface TlsValues {
  /**
   * The certificate, with its chain, in PEM.
   * @default none: only a client without a certificate can be made
   */
  readonly cert?: string | Uint8Array;
  /**
   * The private key, in PEM.
   * @default none
   */
  readonly key?: string | Uint8Array;
  /**
   * The roots or pins to trust, in PEM.
   * @default none: only a server that does not verify its clients can be made
   */
  readonly ca?: string | Uint8Array;
  /**
   * The HMAC key.
   * @default none
   */
  readonly hmacKey?: Uint8Array;
}

export interface MemoryOptions {
  /**
   * What messages and the `source` label of metrics call these credentials.
   * @default "memory"
   */
  readonly name?: string;
}

/** Credentials that the program itself supplies. */
export class MemoryCredentials extends Credentials {
  /** @internal */
  constructor(values: TlsValues, options: MemoryOptions) {
    checkOptions("fromMemory", options, ["name"]);
    super(String(options.name ?? "memory"), readAll(readersOf("fromMemory", values)));
  }

  /** Replaces what is given, and keeps the rest. Throws if a part cannot be used; its last good value stays in use. */
  update(values: TlsValues): void {
    const { pair, trusted, hmacKey } = this.inUse();
    const readers = readersOf("update", values);
    const [problem] = this.load({
      pair: () => readers.pair() ?? pair,
      trusted: () => readers.trusted() ?? trusted,
      hmacKey: () => readers.hmacKey() ?? hmacKey,
    });
    if (problem) throw problem;
  }
}

/** Credentials from values, such as those of a `CertRotator`. Call `update` with each new set. */
export function fromMemory(values: TlsValues, options: MemoryOptions = {}): MemoryCredentials {
  return new MemoryCredentials(values, options);
}

function readersOf(caller: string, values: TlsValues): Readers {
  if (values) checkOptions(caller, values, ["cert", "key", "ca", "hmacKey"]);
  const { cert, key, ca, hmacKey } = values ?? {};
  if ([cert, key, ca, hmacKey].every((value) => value === undefined)) {
    throw new CertloomError("MISSING_OPTION", "No certificate or bundle was given. Pass { cert, key, ca } in PEM.");
  }
  return {
    pair: () =>
      cert === undefined && key === undefined ? undefined : parsePair(input("cert", cert), input("key", key)),
    trusted: () => (ca === undefined ? undefined : parseBundle([input("ca", ca)])),
    hmacKey: () => (hmacKey === undefined ? undefined : parseHmacKey(input("hmacKey", hmacKey))),
  };
}

function input(name: string, value: unknown): Input {
  if (typeof value === "string" || value instanceof Uint8Array) return { name, bytes: Buffer.from(value) };
  const code = value === undefined ? "MISSING_OPTION" : "INVALID_OPTION";
  throw new CertloomError(code, `${name} is ${show(value)}. Give a string or a Buffer.`);
}
