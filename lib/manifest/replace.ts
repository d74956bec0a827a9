// Finds the certificate machinery in a manifest, and decides what takes its place.
import { CertloomError } from "../errors";
import { type Fields, fieldsOf } from "../formats/json";
import { mergeLevels } from "../options/levels";
import { conflict } from "../options/schema";
import { replaceCaInjector } from "./ca-injector";
import { replaceCertManager } from "./cert-manager";
import { replaceCertgen } from "./certgen";
import { Manifest, type ManifestContext } from "./manifest";
import { replaceRenderedSecrets } from "./rendered-secret";
import type { PlannedCa, PlannedCertificate, Replacement } from "./replacement";
import { valuesOf } from "./secrets";

const NOTHING_TO_DO =
  "The manifest has no cert-manager Certificate, certgen Job or rendered TLS Secret that can be replaced. " +
  "A chart value such as certManager.enabled, certificates.certManager.enabled or admissionWebhooks.enabled usually " +
  "turns them on. Helm 3 shows a post-renderer no hooks, which certgen Jobs are.";

/** `objects` are plain, with Lists taken apart. They are not changed. */
export function planReplacement(objects: readonly Fields[], context: ManifestContext): Replacement {
  const manifest = new Manifest(objects, context);
  const replaced = replaceCertManager(manifest);
  replaceCertgen(manifest);
  replaceRenderedSecrets(manifest);
  replaceCaInjector(manifest, replaced);
  const { namespace, cas, certificates, dropped, edits, notes } = manifest;
  if (cas.length + certificates.length === 0) {
    throw new CertloomError("NOTHING_TO_REPLACE", [...notes, NOTHING_TO_DO].join(" "));
  }
  const single = ["name", "secretName", "from"].find((option) => context.caOptions?.[option] !== undefined);
  if (single && cas.length > 1) {
    throw conflict(`caOptions.${single}`, `a manifest with ${cas.length} trust domains`, "Remove it, or pass ca.");
  }
  for (const certificate of certificates) dropPlaceholder(manifest, certificate);
  requireOneBundleEach(manifest);
  noteUnserved(manifest);
  const removed = objects.filter((object) => dropped.has(object)).map((object) => manifest.describe(object));
  const report = [...certificates.map(describe), `removed ${removed.join(", ")}.`, ...notes];
  return { namespace, cas, certificates, dropped, edits, report };
}

/** The options of a CA, where the user's win over the manifest's. Values are only moved, so they may be Pulumi inputs. */
export function caOptionsFor(
  { options }: PlannedCa,
  own: Readonly<Record<string, unknown>> = {},
): PlannedCa["options"] {
  const { validFor, renewBefore, subject, permittedDnsDomains, ...rest } = options;
  // A window that was meant for another lifetime may not fit, and a CA that exists is used as it is.
  const lifetime = own.validFor === undefined ? { validFor, renewBefore } : {};
  const values = own.from ? rest : { ...rest, ...lifetime, subject, permittedDnsDomains };
  return mergeLevels(own, [{ source: "the manifest", values }]) as unknown as PlannedCa["options"];
}

function describe({ origin, ca, options, targets }: PlannedCertificate): string {
  const named = (objects: readonly { kind: string; name: string }[]): string =>
    objects.map(({ kind, name }) => `${kind} ${name}`).join(", ");
  const parts = [
    `replaced ${origin}: the Secret ${options.secretName} comes from ${ca ? `the CA ${ca.options.name}` : "the given CA"}`,
    ...(targets.size > 0 ? [`its bundle goes to ${named([...targets.values()])}`] : []),
    ...(options.restart?.length ? [`a renewal rolls ${named(options.restart)}`] : []),
  ];
  return `${parts.join("; ")}.`;
}

/** One without keys stays where the agent fills it, since pruning it would delete the certificate in service. */
function dropPlaceholder(manifest: Manifest, { origin, options }: PlannedCertificate): void {
  const secret = manifest.wiring.find("Secret", { namespace: options.namespace, name: options.secretName });
  if (!secret || manifest.dropped.has(secret)) return;
  if (valuesOf(secret).size > 0) {
    const message = `${origin} writes ${manifest.describe(secret)}, which the manifest also declares with data. Turn one of them off.`;
    throw new CertloomError("DUPLICATE_OBJECT", message);
  }
  const hasKeys = Object.keys({ ...fieldsOf(secret.data), ...fieldsOf(secret.stringData) }).length > 0;
  if (hasKeys || manifest.context.issuance !== "cluster") manifest.dropped.add(secret);
}

/** Within an object, the entries that get a bundle are told by their host alone. */
function requireOneBundleEach(manifest: Manifest): void {
  const sources = new Map<Fields, Map<string, string>>();
  for (const { origin, calledAs, targets } of manifest.certificates) {
    for (const object of targets.keys()) {
      const byHost = sources.get(object) ?? new Map<string, string>();
      for (const host of manifest.callersIn(object).flatMap(({ host = "" }) => (calledAs.has(host) ? host : []))) {
        const other = byHost.get(host) ?? origin;
        if (other !== origin) {
          const message = `${manifest.describe(object)} calls ${host} with the bundles of both ${other} and ${origin}. Turn one of them off.`;
          throw new CertloomError("DUPLICATE_OBJECT", message);
        }
        byHost.set(host, origin);
      }
      sources.set(object, byHost);
    }
  }
}

/** A caller that asked nobody for a bundle is not changed, but it will not trust what its server now presents. */
function noteUnserved(manifest: Manifest): void {
  for (const { object, service, field } of manifest.wiring.callers) {
    if (!service || field.insecureSkipTLSVerify) continue;
    const served = manifest.wiring.secretsBehind(service).flatMap(({ secret }) => manifest.certificateIn(secret) ?? []);
    if (served.length === 0 || served.some(({ targets }) => targets.has(object))) continue;
    manifest.notes.add(
      `${manifest.describe(object)} gets no bundle for ${served.map(({ options }) => options.secretName).join(" or ")}, which the pods that it calls use. Check that the chart asks for one there.`,
    );
  }
}
