// Replaces the annotations that ask cert-manager's CA injector for a bundle.
import { CertloomError } from "../errors";
import { type Fields, textOf } from "../formats/json";
import { INJECTABLE, injectOptionFor } from "../kube/injection";
import type { Caller } from "../kube/wiring";
import { podTemplateOf } from "../kube/workloads";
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
  if (replaced.byCertificate.size > 0) requireNoLaterCallers(manifest, replaced);
}

/** A hook or an operator may make callers from a ConfigMap or a custom resource. Nothing would give those a bundle. */
function requireNoLaterCallers(manifest: Manifest, { byCertificate, bySecret }: Replaced): void {
  for (const object of manifest.objects) {
    if (injectOptionFor(object.kind) || manifest.dropped.has(object)) continue;
    // On the object itself the annotation does nothing, and kustomize's commonAnnotations put it everywhere.
    const text = JSON.stringify({ ...object, metadata: undefined, ...(podTemplateOf(object) && { spec: undefined }) });
    for (const [, isSecret, source = ""] of text.matchAll(/inject-ca-from(-secret)?[\\"':= ]+([\w.-]+\/[\w.-]+)/g)) {
      if (!(isSecret ? bySecret : byCertificate).has(source)) continue;
      const message = `${manifest.describe(object)} describes an object that is made later and asks cert-manager for the bundle of ${source}. Have the chart render that object itself, or use a WebhookTLS with inject.`;
      throw new CertloomError("UNSUPPORTED_MANIFEST", message);
    }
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
  return mounted.filter((leaf) => leaves.includes(leaf)).concat(leaves);
}

function removeAnnotations(manifest: Manifest, object: Fields): void {
  const all = Object.keys(annotationsOf(object));
  const keys = all.filter((key) => [FROM_CERTIFICATE, FROM_SECRET, FORMER].includes(key));
  const paths = keys.length === all.length ? [[]] : keys.map((key) => [key]);
  for (const path of paths) manifest.edit(object, { path: ["metadata", "annotations", ...path] });
}
