// Checks across objects: each caBundle against the certificate that it must trust, and each peer against its pins.
import { fieldsOf, textOf } from "../../formats/json";
import { type BundleField, bundleFields, valueAt } from "../../kube/injection";
import { peerSecretName, pinsName } from "../../kube/names";
import { namesHost } from "../../toolkit/verify";
import type { Certificate } from "../../x509/certificate";
import { decodeBase64 } from "../../x509/text";
import { judgeTrust } from "./fit";
import { type Finding, type Item, note, problem, title, warning, withFindings } from "./item";
import { type Manifest, orUnreadable } from "./manifests";
import { readAsMounted } from "./secrets";

/** Every bundle against every certificate of one name would take quadratic time. */
const MAX_SERVERS = 10;

type Server = Item & { readonly certificate: Certificate };

export function bundleItems(manifests: readonly Manifest[], held: readonly Item[], now: number): Item[] {
  const servers = held.filter((item): item is Server => item.certificate?.isCa === false && !item.isDormant);
  return manifests.flatMap((manifest) =>
    bundleFields(manifest.object).flatMap((field) => {
      const place = { ...manifest.place, part: textOf(field.webhook?.name) ?? "caBundle" };
      const host = hostOf(manifest, field);
      const serving = servers.filter(({ certificate }) => host && namesHost(certificate, host));
      const encoded = textOf(field.caBundle) ?? "";
      const bytes = decodeBase64(encoded);
      // Kubebuilder's placeholder is a lone newline.
      if (bytes?.toString().trim() === "") {
        const findings = judgeMissingBundle(field, host, serving);
        return findings.length > 0 ? [{ place, findings }] : [];
      }
      if (!bytes) return [{ place, findings: [problem("UNREADABLE", "Its caBundle is not base64. Encode the PEM.")] }];
      return orUnreadable(place, () => {
        const bundle = readAsMounted("caBundle", bytes).certificates;
        const findings = serving.slice(0, MAX_SERVERS).map(({ certificate, chain = [], place: server }) => {
          const found = judgeTrust(certificate, chain, bundle, "this caBundle", now);
          return { ...found, message: found.message.replace(/^It/, () => title(server)) };
        });
        if (serving.length > MAX_SERVERS) {
          findings.push(warning("UNCHECKED", `Only ${MAX_SERVERS} of the certificates for ${host} were checked.`));
        }
        if (serving.length === 0) {
          findings.push(note("SERVER_UNCHECKED", `No certificate in the input is valid for ${host ?? "its address"}.`));
        }
        return [{ place, bundle, rotates: true, findings }];
      });
    }),
  );
}

/** The name that the API server expects in the certificate. */
function hostOf({ object }: Manifest, { path, service }: BundleField): string | undefined {
  const [name, namespace] = [textOf(service?.name), textOf(service?.namespace)];
  if (name && namespace) return `${name}.${namespace}.svc`;
  const url = textOf(fieldsOf(valueAt(object, path)).url) ?? "";
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$/g, "") : undefined;
}

function judgeMissingBundle(field: BundleField, host: string | undefined, serving: readonly Server[]): Finding[] {
  if (field.insecureSkipTLSVerify) {
    return [warning("VERIFICATION_OFF", "It has insecureSkipTLSVerify, so any server will do.")];
  }
  // A URL may have a public certificate, and an APIService with no Service is the API server's own.
  if (!field.service) return [];
  return serving[0]
    ? [problem("BUNDLE_MISSING", `It has no caBundle, so the API server will not trust ${title(serving[0].place)}.`)]
    : [note("BUNDLE_MISSING", `It has no caBundle for ${host ?? "its Service"}. One may be injected in the cluster.`)];
}

/** Adds, to each peer's Secret whose mesh has its pins in the input, whether the peer is among them. */
export function judgePins(items: readonly Item[], now: number): Item[] {
  const bundles = new Map(
    items.flatMap((item) =>
      item.bundle && item.place.kind === "ConfigMap"
        ? [[`${item.place.namespace}/${item.place.name}`, item] as const]
        : [],
    ),
  );
  return items.map((item) => {
    const { certificate, place } = item;
    const { name = "", namespace = "" } = place;
    const peer = certificate?.subject.commonName ?? "";
    const mesh = { namespace, name: name.slice(0, -`-${peer}-tls`.length) };
    const pins = bundles.get(`${place.namespace}/${pinsName(mesh)}`);
    if (!certificate || !item.rotates || !pins?.bundle || peerSecretName(mesh, peer) !== name) return item;
    return withFindings(item, [judgeTrust(certificate, [], pins.bundle, `the pins in ${title(pins.place)}`, now)]);
  });
}
