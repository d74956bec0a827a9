// The values of a Secret or ConfigMap under names of someone's own choosing.
import { CertloomError, unlessRefused } from "../../errors";
import { fieldsOf } from "../../formats/json";
import { readStream } from "../../formats/object-stream";
import { isKeystore } from "../../keystore/reader";
import type { Certificate } from "../../x509/certificate";
import { identify } from "../../x509/material";
import { decodeManifest } from "../../x509/text";
import { keyNameFor, pairsAmong } from "./file-names";
import { type Holding, holdingsIn, onlyFinding } from "./holdings";
import { type Item, leftOut, note, ok, type Place, problem, warning, withFindings } from "./item";
import { isKubeconfig, kubeconfigItems } from "./kubeconfig";
import { judgeHoldings } from "./loose-files";
import { type Context, type Manifest } from "./manifests";
import { notFirst } from "./pair";
import { valueHoldings } from "./value-form";

export type Files = ReadonlyMap<string, Buffer>;

/** What `tls.crt`, `tls.key` and `ca.crt` of the same object hold, which is judged already. */
export interface StandardValues {
  readonly files: Files;
  readonly served?: Item;
  readonly roots: readonly Certificate[];
}

export function valueItems(manifest: Manifest, files: Files, standard: StandardValues, context: Context): Item[] {
  const { served, roots } = standard;
  const neighbours = [...(served?.certificate ? [served.certificate] : []), ...(served?.chain ?? []), ...roots];
  const known = new Set(neighbours.map(({ fingerprint }) => fingerprint));
  const items: Item[] = [];
  const paired = new Set(pairsAmong([...files.keys()]).flat());
  const read = new Map<string, Holding[]>();
  for (const [name, bytes] of files) {
    if ([...standard.files.values()].some((each) => each.equals(bytes))) continue;
    const place = { ...manifest.place, part: name };
    const config = kubeconfigIn(bytes);
    if (config) items.push(...kubeconfigItems(config, place));
    else if (isKeystore(identify(bytes).encoding)) {
      read.set(name, keystoreHoldings(place, bytes, manifest.isOurs ? note : warning, standard, context));
    } else {
      read.set(name, valueHoldings({ place, bytes, isOurs: manifest.isOurs, isPaired: paired.has(name) }, context));
    }
  }

  const byKeyName = new Map([[keyNameFor("ca.crt"), { name: "ca.crt", certificates: roots }]]);
  for (const [name, [first]] of read) {
    if (first?.certificates.length) byKeyName.set(keyNameFor(name), { name, certificates: first.certificates });
  }
  const holdings = [...read].flatMap(([name, held]) => {
    const certificateFile = byKeyName.get(name);
    return held.map((holding): Holding => {
      // A copy in another format would be judged again, and without its renewal time.
      const isCopy = holding.certificates.every(({ fingerprint }) => known.has(fingerprint));
      const isTrustStore = holding.isTrustStore || (manifest.isOurs && holding.keys.length === 0);
      return { ...holding, certificates: isCopy ? [] : holding.certificates, isTrustStore, certificateFile };
    });
  });
  const judged = judgeHoldings(holdings, context.now, neighbours).map((item) => {
    const { certificate, hasKey, place } = item;
    const [{ certificates: [first] = [], isEmbedded = false } = {}] = read.get(place.part ?? "") ?? [];
    const isMisplaced = certificate && hasKey && first && !isEmbedded && first !== certificate;
    return withFindings({ ...item, rotates: manifest.isOurs }, isMisplaced ? [notFirst(certificate)] : []);
  });
  return [...items, ...judged.filter(({ certificate, bundle, findings }) => certificate ?? bundle ?? findings[0])];
}

function kubeconfigIn(bytes: Buffer): ReturnType<typeof fieldsOf> | undefined {
  if (!bytes.includes("client-certificate") && !bytes.includes("certificate-authority")) return undefined;
  const [only, ...more] = unlessRefused(() => readStream(decodeManifest(bytes))) ?? [];
  const config = fieldsOf(only?.value);
  return more.length === 0 && isKubeconfig(config) ? config : undefined;
}

/** `level` is that of a keystore which cannot be opened. Ours may have its password in another Secret. */
function keystoreHoldings(
  place: Place & { part: string },
  bytes: Buffer,
  level: typeof note,
  { served, roots }: StandardValues,
  { passwords }: Context,
): Holding[] {
  const name = place.part;
  let holdings: Holding[];
  try {
    // A password that was given for another input must not close what opens without one.
    holdings = unlessRefused(() => holdingsIn(bytes, place, passwords)) ?? holdingsIn(bytes, place, {});
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    if (error.code === "MALFORMED_INPUT") {
      return [onlyFinding(place, problem("UNREADABLE", `It cannot be used: ${error.message}`))];
    }
    return [onlyFinding(place, leftOut("value", level("KEYSTORE_UNCHECKED", `It is not checked: ${error.message}`)))];
  }
  const [first, ...others] = holdings;
  if (!served?.certificate || !first) return holdings;
  const held = new Set(holdings.flatMap(({ certificates }) => certificates.map(({ fingerprint }) => fingerprint)));
  const hasKey = holdings.some(({ keys }) => keys.length > 0);
  const wanted = hasKey ? [served.certificate] : roots;
  const source = hasKey ? "tls.crt" : "ca.crt";
  if (wanted.length === 0) return holdings;
  const agreement = wanted.every(({ fingerprint }) => held.has(fingerprint))
    ? ok("KEYSTORE_MATCHES", `${name} agrees with ${source}.`)
    : problem("KEYSTORE_MISMATCH", `${name} lacks a certificate that is in ${source}.`);
  return [{ ...first, findings: [...(first.findings ?? []), agreement] }, ...others];
}
