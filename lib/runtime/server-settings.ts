import type { SecureContextOptions, Server, TlsOptions } from "node:tls";

/** `setSecureContext` resets whichever of these it is not given, so a reload would quietly weaken the server. */
const CARRIED = [
  "ciphers",
  "crl",
  "dhparam",
  "ecdhCurve",
  "honorCipherOrder",
  "maxVersion",
  "minVersion",
  "secureOptions",
  "secureProtocol",
  "sessionTimeout",
  "sigalgs",
  "ticketKeys",
] as const;

/** What a server was created with. Node keeps each option as a property, and has no other way to read it back. */
export function settingsOf(server: Server): Pick<TlsOptions, "ca" | "requestCert"> & { carried: SecureContextOptions } {
  const settings = server as TlsOptions;
  const carried = Object.fromEntries(CARRIED.map((name) => [name, settings[name]]));
  return { ca: settings.ca, requestCert: settings.requestCert, carried };
}
