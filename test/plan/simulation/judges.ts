// Quick stand-ins for a TLS client. test/interop/simulation.test.ts has the openssl command in their place.
import { certificateIn } from "../../../lib/x509/certificate";
import { permitsName } from "../../../lib/x509/constraints";
import { certificates, inDate, verifies } from "../support";
import type { Judge } from "./history";

function admits(ca, below): boolean {
  const parsed = certificateIn(ca.toString());
  const { dnsNames } = certificateIn(below[0].toString());
  const isShortEnough = below.length - 1 <= (parsed.maxPathLength ?? Infinity);
  return isShortEnough && dnsNames.every((name) => permitsName(parsed, "dnsNames", name));
}

export const byChain: Judge = (served, bundle, now) => verifies(served, bundle, now, admits);

export const byPin: Judge = (served, bundle, now) => bundle.includes(served) && inDate(certificates(served)[0], now);
