// Who is at the other end of a connection.
import { isIP, type Socket } from "node:net";
import type { ConnectionOptions, DetailedPeerCertificate, TLSSocket } from "node:tls";
import { CertloomError, show, unlessRefused } from "../errors";
import { type Certificate, decodeCertificate } from "../x509/certificate";

const names = new WeakMap<Socket, string | undefined>();

export function nameOf(certificate: Certificate): string | undefined {
  return certificate.subject.commonName ?? certificate.dnsNames[0];
}

function nameIn(der: Buffer | undefined): string | undefined {
  return der && unlessRefused(() => nameOf(decodeCertificate(der)));
}

/**
 * The name of the authenticated peer: its certificate's common name, else its first DNS name. Undefined where the
 * other end has not proved who it is. Takes a TLS socket, or `request.socket` of `https` and `http2`.
 */
export function peerName(socket: Socket): string | undefined {
  const secure = socket as TLSSocket;
  if (!secure.authorized) return undefined;
  if (!names.has(socket)) names.set(socket, nameIn(secure.getPeerCertificate()?.raw));
  return names.get(socket);
}

/** The other end's certificate, then its issuers as far as they are known. */
export function presentedChain(socket: TLSSocket): Buffer[] {
  const chain = new Set<DetailedPeerCertificate>();
  // A root is its own issuer.
  for (let next = socket.getPeerCertificate(true); next?.raw && !chain.has(next); next = next.issuerCertificate) {
    chain.add(next);
  }
  return [...chain].map(({ raw }) => raw);
}

/** Client options that accept this peer alone, at whatever address it is dialled. */
export function expectPeer(peer: string): Pick<ConnectionOptions, "servername" | "checkServerIdentity"> {
  return {
    // An https.Agent tells connections and sessions apart by server name, and not by the check below.
    servername: /^[a-z\d][a-z\d.-]*$/i.test(peer) && !isIP(peer) ? peer : undefined,
    checkServerIdentity(_host, { raw }) {
      const actual = nameIn(raw);
      if (actual === peer) return undefined;
      const message = `The server is the peer ${show(actual)}, not ${show(peer)}. Check the address that was dialled.`;
      return new CertloomError("UNTRUSTED_CHAIN", message);
    },
  };
}
