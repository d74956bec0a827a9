// The certificates in Secrets and ConfigMaps.
import { unlessRefused } from "../../errors";
import { fieldsOf } from "../../formats/json";
import { ANNOTATION, toBase64 } from "../../kube/objects";
import { caStateIn, meshStateIn, STATE_KEY } from "../../kube/stored-state";
import { signerOf } from "../../plan/trust";
import { type Certificate, certificatesIn } from "../../x509/certificate";
import { judgeTrust } from "./fit";
import { halfPairs } from "./file-names";
import { type Item, leftOut, note, problem, warning } from "./item";
import { certificatesAsMounted, decodeField } from "./loading";
import { type Context, dateOf, type Manifest, orUnreadable, unreadable, valueOf } from "./manifests";
import { pairItem } from "./pair";
import { judgeRenewalAnnotation, statedItems } from "./stated";
import { type Files, valueItems } from "./values";

const CERTIFICATE = "tls.crt";
const KEY = "tls.key";
const BUNDLE = "ca.crt";
const STANDARD_NAMES = [CERTIFICATE, KEY, BUNDLE];

/** The fields of an object that {@link dataItems} accounts for. */
export function dataFieldsOf({ place, object }: Manifest): string[] {
  if (place.kind === "SealedSecret") return ["spec.encryptedData"];
  if (place.kind === "ConfigMap") return ["binaryData", "data"];
  return place.kind === "Secret" && !String(valueOf(object.apiVersion)).includes("/") ? ["data", "stringData"] : [];
}

export function dataItems(manifest: Manifest, context: Context): Item[] {
  const { place, object } = manifest;
  if (place.kind === "SealedSecret") return statedItems(manifest, "sealed");
  if (dataFieldsOf(manifest).length === 0) return [];
  if (object.sops) return statedItems(manifest, "encrypted with SOPS");
  const { files, failures } = filesOf(manifest, context);
  // The API server refuses such an object whole.
  if (failures.length > 0) return failures;
  if (object.type === "helm.sh/release.v1") return helmItems(manifest, files, context);

  const bundles = bundleItems(manifest, files);
  const roots = bundles[0]?.bundle ?? [];
  const own = orUnreadable(place, () => ownItems(manifest, files, roots, context.now));
  const isJudged = (name: string): boolean => {
    if (name === STATE_KEY) return isOurState(files);
    return name === KEY ? own.length > 0 : STANDARD_NAMES.includes(name);
  };
  const others = new Map([...files].filter(([name]) => !isJudged(name)));
  const password = files.get("keystore.password")?.toString();
  const passwords = password === undefined ? context.passwords : { password };
  const standard = { files: new Map([...files].filter(([name]) => isJudged(name))), served: own[0], roots };
  const items = [...own, ...bundles, ...valueItems(manifest, others, standard, { ...context, passwords })];
  const names = dataFieldsOf(manifest).flatMap((field) => Object.keys(fieldsOf(object[field])));
  if (place.kind === "Secret") items.push(...halfPairs(place, names, items));
  return items.length > 0 ? items : statedItems(manifest, undefined);
}

function filesOf(manifest: Manifest, { scanner }: Context): { files: Files; failures: Item[] } {
  const { place, object } = manifest;
  const [encoded = "", plain = ""] = dataFieldsOf(manifest);
  const files = new Map<string, Buffer>();
  const failures: Item[] = [];
  for (const [name, field] of Object.entries(fieldsOf(object[encoded]))) {
    const value = field === null ? "" : valueOf(field);
    const bytes = value === undefined ? undefined : decodeField(value);
    if (bytes) files.set(name, bytes);
    else if (STANDARD_NAMES.includes(name) || scanner.scan(Buffer.from(value ?? "")).length > 0) {
      failures.push(
        unreadable(place, `${name} is not base64, or has spaces in it. Encode it, or move it to ${plain}.`),
      );
    }
  }
  for (const [name, field] of Object.entries(fieldsOf(object[plain]))) {
    const value = field === null ? "" : valueOf(field);
    if (value !== undefined) files.set(name, Buffer.from(value));
    else if (STANDARD_NAMES.includes(name)) failures.push(unreadable(place, `${name} is not text. Put PEM there.`));
  }
  return { files: new Map([...files].filter(([, bytes]) => bytes.length > 0)), failures };
}

/** Helm keeps each revision's manifests, whose certificates may be long out of service. */
function helmItems({ place }: Manifest, files: Files, { scanner }: Context): Item[] {
  if (![...files.values()].some((bytes) => scanner.scan(bytes).length > 0)) return [];
  const reason = note("UNCHECKED", "It is Helm's record of a release. Check the objects of that release.");
  return [{ place, findings: [leftOut("value", reason)] }];
}

function bundleItems({ place, isOurs }: Manifest, files: Files): Item[] {
  const bytes = files.get(BUNDLE);
  if (!bytes) return [];
  const at = { ...place, part: BUNDLE };
  return orUnreadable(at, () => [
    { place: at, bundle: certificatesAsMounted(BUNDLE, bytes), rotates: isOurs, findings: [] },
  ]);
}

function ownItems(manifest: Manifest, files: Files, roots: readonly Certificate[], now: number): Item[] {
  const { place, object, annotations, isOurs } = manifest;
  const bytes = files.get(CERTIFICATE);
  const key = files.get(KEY);
  const isTls = object.type === "kubernetes.io/tls";
  if (!bytes && !isTls) return [];
  if (!bytes && key) return [unreadable(place, `it has a ${KEY} and no ${CERTIFICATE}. Put the certificate there.`)];
  if (!bytes) return [{ place, findings: [leftOut("certificate", warning("EMPTY", `It has no ${CERTIFICATE} yet.`))] }];

  const pair = pairItem(place, { name: CERTIFICATE, bytes }, key && { name: KEY, bytes: key });
  const { certificate } = pair;
  const chain = [...pair.chain, ...parentsOfCa(files)];
  const findings = [...pair.findings];
  if (!key && isTls) findings.push(problem("KEY_MISSING", `It has no ${KEY}.`));
  if (roots.length > 0) findings.push(judgeTrust(certificate, chain, roots, BUNDLE, now));
  // A CA's annotations describe the first certificate of its path to end.
  const described = certificate.isCa ? [certificate, ...chain, ...roots] : [certificate];
  const statedEnd = dateOf(annotations[ANNOTATION.notAfter])?.getTime();
  const isCurrent = statedEnd === undefined || described.some(({ notAfter }) => notAfter.getTime() === statedEnd);
  if (!isCurrent) {
    findings.push(warning("STALE_ANNOTATIONS", "Its annotations describe another certificate, and are ignored."));
  }
  findings.push(...judgeRenewalAnnotation(annotations));
  const renewAt = isCurrent ? dateOf(annotations[ANNOTATION.renewAt]) : undefined;
  return [{ ...pair, chain, renewAt, rotates: isOurs, findings }];
}

function storedIn(files: Files): { data: Record<string, string> } | undefined {
  const stored = files.get(STATE_KEY);
  return stored && { data: { [STATE_KEY]: toBase64(stored) } };
}

/** What is in service of it is in the other values, or in the mesh's other objects. */
function isOurState(files: Files): boolean {
  return unlessRefused(() => caStateIn(storedIn(files)) ?? meshStateIn(storedIn(files))) !== undefined;
}

/** A CA's Secret has only the signing certificate in `tls.crt`. Those above it are in its state. */
function parentsOfCa(files: Files): readonly Certificate[] {
  const state = caStateIn(storedIn(files));
  return state ? certificatesIn(signerOf(state).chain) : [];
}
