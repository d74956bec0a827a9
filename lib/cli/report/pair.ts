// A certificate and key that a program loads together, as from `tls.crt` and `tls.key`.
import { CertloomError } from "../../errors";
import type { Certificate } from "../../x509/certificate";
import { keyMatches } from "../../x509/keys";
import { judgeKey, judgeOrder } from "./fit";
import { type Finding, type Item, type Place, problem } from "./item";
import { certificatesAsMounted, readAsMounted } from "./loading";
import { unreadable } from "./manifests";

export interface File {
  readonly name: string;
  readonly bytes: Buffer;
}

export type Pair = Item & { readonly certificate: Certificate; readonly chain: readonly Certificate[] };

/** Throws where the certificate cannot be loaded. A key that cannot is a finding. */
export function pairItem(place: Place, certificateFile: File, keyFile: File | undefined): Pair {
  const served = certificatesAsMounted(certificateFile.name, certificateFile.bytes);
  const [certificate, ...chain] = served as [Certificate, ...Certificate[]];
  const findings = [
    ...(keyFile ? judgeKeyFile(place, served, keyFile) : []),
    ...judgeOrder(served, certificateFile.name),
  ];
  return { place, certificate, chain, keys: keyFile ? 1 : 0, hasKey: keyFile !== undefined, findings };
}

function judgeKeyFile(place: Place, served: readonly Certificate[], { name, bytes }: File): readonly Finding[] {
  let keys: string[];
  try {
    keys = readAsMounted(name, bytes).keys;
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    return unreadable(place, error.message).findings;
  }
  // Go and Node take the first key and the first certificate.
  const [key] = keys;
  const [first] = served;
  if (!key || !first) return unreadable(place, `${name} holds a certificate and no key. Put the key there.`).findings;
  const owner = served.find((each) => keyMatches(each, key));
  return [owner && !keyMatches(first, key) ? notFirst(owner) : judgeKey(first, [key], name)];
}

export function notFirst({ subject }: Certificate): Finding {
  return problem("BROKEN_CHAIN", `"${subject.text}" has the key, but is not the first certificate. Put it first.`);
}
