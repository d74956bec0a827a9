// The certificates in Secrets and ConfigMaps, and what the annotations of encrypted ones say.
import { about, CertloomError, show, unlessRefused } from "../../errors";
import { type Fields, fieldsOf, textOf } from "../../formats/json";
import { isKeystore, type PasswordOptions } from "../../keystore/reader";
import { ANNOTATION, toBase64 } from "../../kube/objects";
import { caStateIn, STATE_KEY } from "../../kube/stored-state";
import { signerOf } from "../../plan/trust";
import { type Certificate, certificatesIn } from "../../x509/certificate";
import { identify, type Material, readMaterial } from "../../x509/material";
import { decodeBase64, decodeText } from "../../x509/text";
import { judgeKey, judgeOrder, judgeTrust } from "./fit";
import { type Finding, type Item, note, ok, problem, warning } from "./item";
import { holdingsIn, judgeHoldings } from "./loose-files";
import { dateOf, type Manifest, orUnreadable } from "./manifests";

type Files = ReadonlyMap<string, Buffer>;

const [CERTIFICATE, KEY, BUNDLE] = ["tls.crt", "tls.key", "ca.crt"];
const HOLDS_MATERIAL = /-----BEGIN (CERTIFICATE|(RSA |EC )?PRIVATE KEY)-----/;

export function dataItems(manifest: Manifest, passwords: PasswordOptions, now: number): Item[] {
  const { place, object } = manifest;
  if (place.kind === "SealedSecret") return statedItems(manifest, "sealed");
  if (place.kind !== "Secret" && place.kind !== "ConfigMap") return [];
  if (object.sops) return statedItems(manifest, "encrypted with SOPS");
  return orUnreadable(place, () => {
    const files = filesOf(manifest);
    const own = files.get("keystore.password");
    const opening = own ? { password: own.toString() } : passwords;
    if (files.has(CERTIFICATE)) return [...servedItems(manifest, files, opening, now), ...bundleIn(manifest, files)];
    if (object.type === "kubernetes.io/tls") {
      return [{ place, findings: [warning("EMPTY", `It has no ${CERTIFICATE} yet.`)] }, ...bundleIn(manifest, files)];
    }
    const others = new Map([...files].filter(([name]) => name !== BUNDLE && name !== STATE_KEY));
    const items = [...bundleIn(manifest, files), ...otherItems(manifest, others, opening, now)];
    return items.length > 0 ? items : statedItems(manifest, undefined);
  });
}

function filesOf({ place, object }: Manifest): Files {
  const [encoded, plain] =
    place.kind === "Secret" ? [object.data, object.stringData] : [object.binaryData, object.data];
  const files = new Map<string, Buffer>();
  for (const [name, value] of Object.entries(fieldsOf(encoded))) {
    const bytes = decodeBase64(textOf(value) ?? "");
    if (bytes) files.set(name, bytes);
    else if ([CERTIFICATE, KEY, BUNDLE].includes(name)) {
      throw damaged(`${name} is not base64. Encode it, or move it to stringData.`);
    }
  }
  for (const [name, value] of Object.entries(fieldsOf(plain))) files.set(name, Buffer.from(textOf(value) ?? ""));
  return new Map([...files].filter(([, bytes]) => bytes.length > 0));
}

function damaged(message: string): CertloomError {
  return new CertloomError("MALFORMED_INPUT", message);
}

/** A pod gets these bytes as they are, so base64 that we could take off would still break it. */
export function readAsMounted(name: string, bytes: Buffer): Material {
  const material = about(name, () => readMaterial(bytes));
  if (bytes.includes("-----BEGIN")) return material;
  throw damaged(`${name} is not plain PEM: it is DER or UTF-16, or in base64 twice. Store PEM, encoded once.`);
}

function certificatesAt(files: Files, name: string): Certificate[] {
  const bytes = files.get(name);
  const certificates = bytes ? readAsMounted(name, bytes).certificates : [];
  if (bytes && certificates.length === 0) {
    throw damaged(`${name} holds a key and no certificate. Put the certificate there.`);
  }
  return certificates;
}

function bundleIn({ place, isOurs }: Manifest, files: Files): Item[] {
  if (!files.has(BUNDLE)) return [];
  const at = { ...place, part: BUNDLE };
  return orUnreadable(at, () => [{ place: at, bundle: certificatesAt(files, BUNDLE), rotates: isOurs, findings: [] }]);
}

function servedItems(manifest: Manifest, files: Files, passwords: PasswordOptions, now: number): Item[] {
  const { place, object, annotations, isOurs } = manifest;
  const served = certificatesAt(files, CERTIFICATE);
  const [certificate, ...sent] = served;
  if (!certificate) return [];
  const chain = [...sent, ...parentsOfCa(files)];
  const roots = unlessRefused(() => certificatesAt(files, BUNDLE)) ?? [];
  const key = files.get(KEY);
  const findings = [
    ...(key
      ? orUnreadable(place, () => [
          { place, findings: [judgeKey(certificate, readAsMounted(KEY, key).keys, KEY)] },
        ]).flatMap((item) => item.findings)
      : []),
    ...(!key && object.type === "kubernetes.io/tls" ? [problem("KEY_MISSING", `It has no ${KEY}.`)] : []),
    ...judgeOrder(served, CERTIFICATE),
    ...(roots.length > 0 ? [judgeTrust(certificate, chain, roots, BUNDLE, now)] : []),
    ...[...files].flatMap(([name, bytes]) => judgeKeystore(name, bytes, certificate, roots, passwords)),
  ];
  // A CA's annotations describe the first certificate of its path to end.
  const statedEnd = dateOf(annotations[ANNOTATION.notAfter])?.getTime();
  const isCurrent =
    statedEnd === undefined ||
    (certificate.isCa ? [certificate, ...chain, ...roots] : [certificate]).some(
      ({ notAfter }) => notAfter.getTime() === statedEnd,
    );
  if (!isCurrent) {
    findings.push(warning("STALE_ANNOTATIONS", "Its annotations describe another certificate, and are ignored."));
  }
  findings.push(...judgeRenewalAnnotation(annotations));
  const renewAt = isCurrent ? dateOf(annotations[ANNOTATION.renewAt]) : undefined;
  return [{ place, certificate, chain, renewAt, rotates: isOurs, findings }];
}

/** A CA's Secret has only the signing certificate in `tls.crt`. Those above it are in its state. */
function parentsOfCa(files: Files): readonly Certificate[] {
  const stored = files.get(STATE_KEY);
  const state = stored && caStateIn({ data: { [STATE_KEY]: toBase64(stored) } });
  return state ? certificatesIn(signerOf(state).chain) : [];
}

function judgeKeystore(
  name: string,
  bytes: Buffer,
  certificate: Certificate,
  roots: readonly Certificate[],
  passwords: PasswordOptions,
): Finding[] {
  if (!isKeystore(identify(bytes).encoding)) return [];
  const holdings = unlessRefused(() => holdingsIn({ name, bytes }, passwords));
  if (!holdings) return [unopened(name)];
  const held = new Set(holdings.flatMap(({ certificates }) => certificates.map(({ fingerprint }) => fingerprint)));
  const [wanted, source] = holdings.some(({ keys }) => keys.length > 0)
    ? [[certificate], CERTIFICATE]
    : [roots, BUNDLE];
  if (wanted.length === 0) return [];
  return wanted.every(({ fingerprint }) => held.has(fingerprint))
    ? [ok("KEYSTORE_MATCHES", `${name} agrees with ${source}.`)]
    : [problem("KEYSTORE_MISMATCH", `${name} lacks a certificate that is in ${source}.`)];
}

function unopened(name: string): Finding {
  return note("KEYSTORE_UNCHECKED", `${name} could not be opened, and is not checked. It may need a password.`);
}

/** Files under names of someone's own choosing are judged as they would be on a disk. */
function otherItems({ place, isOurs }: Manifest, files: Files, passwords: PasswordOptions, now: number): Item[] {
  const failures: Item[] = [];
  const holdings = [...files].flatMap(([name, bytes]) => {
    const isStore = isKeystore(identify(bytes).encoding);
    if (!isStore && !HOLDS_MATERIAL.test(decodeText(bytes))) return [];
    const at = { ...place, part: name };
    const read = (): ReturnType<typeof holdingsIn> => holdingsIn({ name, bytes }, passwords);
    const found = unlessRefused(read);
    if (found) return found.map((holding) => ({ ...holding, place: at, isTrustStore: holding.isTrustStore || isOurs }));
    if (isStore) failures.push({ place: at, findings: [unopened(name)] });
    // Scripts and manuals mention PEM markers too.
    else if (/\.(crt|pem|cer)$/.test(name)) failures.push(...orUnreadable(at, () => judgeHoldings(read(), now)));
    return [];
  });
  // A key with no certificate near it, such as an SSH or token key, is none of our business.
  const judged = holdings.some(({ certificates }) => certificates.length > 0) ? judgeHoldings(holdings, now) : [];
  return [...judged.map((item) => ({ ...item, rotates: isOurs })), ...failures];
}

function judgeRenewalAnnotation({ [ANNOTATION.renewAt]: stated }: Fields): Finding[] {
  if (stated === undefined || dateOf(stated)) return [];
  return [warning("UNCHECKED", `Its ${ANNOTATION.renewAt} is ${show(stated)}, which is not RFC 3339 and is ignored.`)];
}

/** `how` says why the certificate itself cannot be read. */
function statedItems({ place, object, annotations }: Manifest, how: string | undefined): Item[] {
  const notAfter = dateOf(annotations[ANNOTATION.notAfter]);
  if (notAfter) {
    const stated = { notAfter, issuer: textOf(annotations[ANNOTATION.issuer]) };
    const findings = [
      note("FROM_ANNOTATIONS", `${how ? `It is ${how}, so these` : "These"} dates come from its annotations.`),
    ];
    return [
      {
        place,
        stated,
        renewAt: dateOf(annotations[ANNOTATION.renewAt]),
        findings: [...findings, ...judgeRenewalAnnotation(annotations)],
      },
    ];
  }
  const names = [object.data, object.stringData, fieldsOf(object.spec).encryptedData].flatMap((data) =>
    Object.keys(fieldsOf(data)),
  );
  if (!how || !names.includes(CERTIFICATE)) return [];
  return [
    { place, findings: [warning("UNCHECKED", `It is ${how} and has no readable ${ANNOTATION.notAfter} annotation.`)] },
  ];
}
