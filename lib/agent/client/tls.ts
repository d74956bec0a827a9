// How the agent verifies the servers that it calls.
import { X509Certificate } from "node:crypto";
import type { AgentOptions } from "node:https";
import tls from "node:tls";

/** Verifies as kubectl does. Without `ca`, the public roots are trusted. */
export function verifiedBy(ca: string | undefined): AgentOptions {
  return {
    ca,
    // By default OpenSSL ends a chain only at a self-signed certificate, and a bundle may hold just an intermediate.
    allowPartialTrustChain: Boolean(ca),
    checkServerIdentity(host, certificate) {
      // Some releases of Node, such as 26.5, find no IPv6 address in a certificate. OpenSSL does.
      if (host.includes(":") && new X509Certificate(certificate.raw).checkIP(host)) return undefined;
      return tls.checkServerIdentity(host, certificate);
    },
  };
}
