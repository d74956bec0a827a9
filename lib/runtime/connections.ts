// TLS verifies the other end once, at the handshake. This closes open connections whose trust has been withdrawn.
import type { Socket } from "node:net";
import type { Server, TLSSocket } from "node:tls";
import { CertloomError, unlessRefused } from "../errors";
import { type Certificate, decodeCertificate } from "../x509/certificate";
import { findPath } from "../x509/chain";
import { presentedChain } from "./identity";

const MAX_REMEMBERED_CHAINS = 4096;

interface Handshake {
  readonly chain: readonly Buffer[];
  readonly time: number;
  readonly isClient: boolean;
}

export class Connections {
  /** How many were closed because their trust was withdrawn. */
  closed = 0;
  readonly #open = new Map<TLSSocket, Handshake>();
  /** By leaf. A resumed session shows only the leaf, without the links that it was verified through. */
  readonly #chains = new Map<string, readonly Buffer[]>();
  #withdrawals = 0;

  constructor(private trusted: readonly Certificate[]) {}

  setTrusted(trusted: readonly Certificate[]): void {
    const kept = new Set(trusted.map(({ fingerprint }) => fingerprint));
    const isWithdrawal = this.trusted.some(({ fingerprint }) => !kept.has(fingerprint));
    this.trusted = trusted;
    if (!isWithdrawal) return;
    this.#withdrawals++;
    for (const [socket, handshake] of this.#open) this.#verify(socket, handshake);
  }

  /** Follows the server's clients until the returned function is called. */
  followServer(server: Server): () => void {
    // A handshake runs under the bundle of the moment it was accepted, however long the client draws it out.
    // Node does not expose the raw socket under a TLS one, so the two are matched by address.
    const accepted = new Map<string, { withdrawals: number; count: number }>();
    const addressOf = (socket: Socket): string =>
      [socket.localAddress, socket.remoteAddress, socket.remotePort].join(" ");
    const onAccept = (socket: Socket): void => {
      const address = addressOf(socket);
      const entry = accepted.get(address) ?? { withdrawals: this.#withdrawals, count: 0 };
      entry.count++;
      accepted.set(address, entry);
      socket.once("close", () => --entry.count === 0 && accepted.delete(address));
    };
    const onSecure = (socket: TLSSocket): void =>
      this.#add(socket, { isClient: false, withdrawals: accepted.get(addressOf(socket))?.withdrawals });

    server.prependListener("connection", onAccept).prependListener("secureConnection", onSecure);
    return () => {
      server.off("connection", onAccept).off("secureConnection", onSecure);
    };
  }

  followClient(socket: TLSSocket): void {
    const withdrawals = this.#withdrawals;
    socket.prependOnceListener("secureConnect", () => this.#add(socket, { isClient: true, withdrawals }));
  }

  /** `withdrawals` is their count when the handshake began. */
  #add(socket: TLSSocket, { isClient, withdrawals }: { isClient: boolean; withdrawals?: number }): void {
    const chain = socket.authorized ? this.#chainOf(socket) : undefined;
    if (!chain) return;
    const handshake = { chain, time: Date.now(), isClient };
    this.#open.set(socket, handshake);
    socket.once("close", () => this.#open.delete(socket));
    if (withdrawals !== this.#withdrawals) this.#verify(socket, handshake);
  }

  #chainOf(socket: TLSSocket): readonly Buffer[] | undefined {
    const presented = presentedChain(socket);
    const leaf = presented[0]?.toString("latin1");
    if (leaf === undefined) return undefined;
    if (socket.isSessionReused()) return this.#chains.get(leaf) ?? presented;
    if (this.#chains.size >= MAX_REMEMBERED_CHAINS) this.#chains.clear();
    this.#chains.set(leaf, presented);
    return presented;
  }

  #verify(socket: TLSSocket, { chain, time, isClient }: Handshake): void {
    const [leaf, ...links] = unlessRefused(() => chain.map(decodeCertificate)) ?? [];
    // Judged at the time of the handshake: a certificate that has since expired closes nothing by itself.
    if (leaf && findPath(leaf, links, this.trusted, time).path) return;
    this.#open.delete(socket);
    this.closed++;
    // Listeners later in line still see this socket, and must not take it for authenticated.
    socket.authorized = false;
    const message = `The server "${leaf?.subject.text}" is no longer trusted. It needs a certificate of the current bundle.`;
    const isHeard = isClient && socket.listenerCount("error") > 0;
    socket.destroy(isHeard ? new CertloomError("UNTRUSTED_CHAIN", message) : undefined);
  }
}
