// Replaces the annotations that ask cert-manager's CA injector for a bundle.
import { type Fields, textOf } from "../formats/json";
import { INJECTABLE } from "../kube/injection";
import type { Caller } from "../kube/wiring";
import type { Replaced } from "./cert-manager";
import { annotationsOf, type Manifest } from "./manifest";
import type { PlannedCertificate } from "./replacement";

const FROM_CERTIFICATE = "cert-manager.io/inject-ca-from";
const FROM_SECRET = "cert-manager.io/inject-ca-from-secret";
/** Charts still carry it for releases before 0.11, beside the present one. */
const FORMER = "certmanager.k8s.io/inject-ca-from";

export function replaceCaInjector(manifest: Manifest, replaced: Replaced): void {
  for (const object of manifest.ofKind(...Object.values(INJECTABLE))) {
    const annotations = annotationsOf(object);
    const key = [FROM_CERTIFICATE, FROM_SECRET].find((each) => textOf(annotations[each]));
    if (!key) continue;
    const source = String(annotations[key]);
    const leaves = key === FROM_CERTIFICATE ? replaced.byCertificate.get(source) : inSecret(manifest, replaced, source);
    if (!leaves) {
      if (manifest.callersIn(object).length === 0) continue;
      const cause = `${source} is not among what was replaced`;
      manifest.notes.add(`${manifest.describe(object)} still needs cert-manager for its bundle, since ${cause}.`);
      continue;
    }
    for (const caller of manifest.callersIn(object)) manifest.connect(caller, mountedFirst(manifest, caller, leaves));
    removeAnnotations(manifest, object);
  }
}

function inSecret(
  manifest: Manifest,
  { bySecret }: Replaced,
  source: string,
): readonly PlannedCertificate[] | undefined {
  const [namespace, name = ""] = source.split("/");
  const other = manifest.certificateIn({ namespace, name });
  return bySecret.get(source) ?? (other && [other]);
}

/** Several leaves of one CA may have the name. The one that the pods mount is the one in service. */
function mountedFirst(
  manifest: Manifest,
  { service }: Caller,
  leaves: readonly PlannedCertificate[],
): readonly PlannedCertificate[] {
  const secrets = service ? manifest.wiring.secretsBehind(service) : [];
  const mounted = secrets.flatMap(({ secret }) => manifest.certificateIn(secret) ?? []);
  return [...new Set([...mounted.filter((leaf) => leaves.includes(leaf)), ...leaves])];
}

function removeAnnotations(manifest: Manifest, object: Fields): void {
  const all = Object.keys(annotationsOf(object));
  const keys = all.filter((key) => [FROM_CERTIFICATE, FROM_SECRET, FORMER].includes(key));
  const paths = keys.length === all.length ? [[]] : keys.map((key) => [key]);
  for (const path of paths) manifest.edit(object, { path: ["metadata", "annotations", ...path] });
}
