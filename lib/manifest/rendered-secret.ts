// Replaces a TLS Secret that the chart rendered, where its CA is inline in the bundles of those who call its pods.
import { isIP } from "node:net";
import { unlessRefused } from "../errors";
import { type Fields, fieldsAt, textOf } from "../formats/json";
import { Multimap } from "../formats/multimap";
import { coversHost } from "../kube/injection";
import type { Caller } from "../kube/wiring";
import type { CertificateOptions } from "../options/certificate";
import { type Certificate, certificatesIn } from "../x509/certificate";
import { isSelfSigned, isSignedBy } from "../x509/chain";
import { KEY_TYPES } from "../x509/keys";
import { type Manifest, nameOf, syncWaveOf } from "./manifest";
import type { PlannedCa } from "./replacement";
import { decoded, valuesOf } from "./secrets";

const FILES = ["tls.crt", "tls.key", "ca.crt"] as const;
type File = (typeof FILES)[number];

/** What tells a sync tool that the Secret is its own, and so has it pruned once the manifest no longer holds it. */
const TRACKING =
  /^(app\.kubernetes\.io\/(instance|managed-by)|heritage|release|chart)$|(helm\.sh|argoproj\.io|fluxcd\.io)\//;

interface Rendered {
  readonly secret: Fields;
  /** As the callers hold it, decoded. */
  readonly bundle: string;
  readonly callers: Caller[];
}

/** An object, or one caller in it. */
type Holder = Pick<Caller, "object">;

export function replaceRenderedSecrets(manifest: Manifest): void {
  const found = new Map<Fields, Rendered>();
  for (const caller of manifest.wiring.callers) {
    const bundle = decoded(caller.field.caBundle).trim();
    const secret = bundle ? secretsCalledBy(manifest, caller).find((each) => isVerifiedBy(each, bundle)) : undefined;
    if (!secret) continue;
    const rendered = found.get(secret) ?? { secret, bundle, callers: [] };
    rendered.callers.push(caller);
    found.set(secret, rendered);
  }
  if (found.size === 0) return;

  const domains = new Map<string, Rendered[]>();
  for (const each of found.values()) domains.set(each.bundle, [...(domains.get(each.bundle) ?? []), each]);
  addOtherCallers(manifest, domains);
  const holders = holdersOfCertificates(manifest);
  for (const [bundle, domain] of domains) {
    const obstacle = obstacleTo(manifest, domain, holders(bundle));
    let ca: PlannedCa | undefined;
    for (const rendered of domain) {
      const origin = manifest.describe(rendered.secret);
      if (obstacle) {
        manifest.notes.add(`${origin} is left as the chart rendered it, since ${obstacle}.`);
        continue;
      }
      const name = nameOf(rendered.secret);
      const namespace = manifest.requireNamespace(rendered.secret);
      const placed = { name, namespace, annotations: syncWaveOf(rendered.secret) };
      ca ??= manifest.addCa(origin, placed);
      const options = { ...placed, ...optionsOf(rendered), secretName: name };
      const certificate = manifest.addCertificate({ origin, ca, options }, { reloads: false });
      for (const caller of rendered.callers) manifest.connect(caller, [certificate]);
      manifest.dropped.add(rendered.secret);
    }
  }
}

/** A URL, or a Service without a selector, does not lead to the pods. The certificate's names tell whom it calls. */
function addOtherCallers({ wiring }: Manifest, domains: ReadonlyMap<string, readonly Rendered[]>): void {
  const known = new Set([...domains.values()].flat().flatMap(({ callers }) => callers));
  for (const caller of wiring.callers.filter((each) => !known.has(each))) {
    const called = domains.get(decoded(caller.field.caBundle).trim())?.find(({ secret, bundle }) => {
      const [leaf] = readable(contentsOf(secret, bundle)["tls.crt"]);
      return leaf && coversHost([...leaf.dnsNames, ...leaf.ipAddresses], caller.host ?? "");
    });
    called?.callers.push(caller);
  }
}

function secretsCalledBy({ wiring }: Manifest, { service }: Caller): Fields[] {
  return (service ? wiring.secretsBehind(service) : []).flatMap<Fields>(
    ({ secret }) => wiring.find("Secret", secret) ?? [],
  );
}

function readable(pem: string | undefined): readonly Certificate[] {
  return (pem && unlessRefused(() => certificatesIn(pem))) || [];
}

/** Which of our files each key holds: by its name where that is the usual one, and otherwise by its contents. */
function filesOf(secret: Fields, bundle: string): Map<string, File | undefined> {
  const fileOf = (key: string, value: string): File | undefined => {
    if (FILES.includes(key as File)) return key as File;
    if (value.includes("PRIVATE KEY-----")) return /^ca\b|^ca[A-Z_]/.test(key) ? undefined : "tls.key";
    if (value.trim() === bundle) return "ca.crt";
    return readable(value).length > 0 ? "tls.crt" : undefined;
  };
  return new Map([...valuesOf(secret)].map(([key, value]) => [key, fileOf(key, value)]));
}

function contentsOf(secret: Fields, bundle: string): Partial<Record<File, string>> {
  const values = valuesOf(secret);
  return Object.fromEntries(
    [...filesOf(secret, bundle)].flatMap(([key, file]) => (file ? [[file, values.get(key)]] : [])),
  );
}

function isVerifiedBy(secret: Fields, bundle: string): boolean {
  const { "tls.crt": served, "tls.key": key, "ca.crt": ca } = contentsOf(secret, bundle);
  if (!served || !key) return false;
  if ([ca, served].some((value) => value?.trim() === bundle)) return true;
  const last = readable(served).at(-1);
  return last !== undefined && readable(bundle).some((root) => isSignedBy(last, root));
}

/** For a bundle: the objects that hold one of its roots, or a certificate that such a root has signed. */
function holdersOfCertificates(manifest: Manifest): (bundle: string) => Holder[] {
  // Charts give all their CAs one name, so key identifiers keep the number of signatures to check small.
  const byIssuer = new Multimap<{ holder: Holder; certificate: Certificate }>();
  const add = (holder: Holder, text: string): void => {
    for (const certificate of text.includes("CERTIFICATE-----") ? readable(text) : []) {
      const keyId = certificate.authorityKeyId ?? (isSelfSigned(certificate) ? certificate.subjectKeyId : undefined);
      byIssuer.add([certificate.issuer.text, keyId?.toString("hex")], { holder, certificate });
    }
  };
  const visit = (object: Fields, value: unknown): void => {
    if (typeof value === "string") add({ object }, value.startsWith("LS0tLS1CRUdJTi") ? decoded(value) : value);
    else if (typeof value === "object" && value) for (const each of Object.values(value)) visit(object, each);
  };
  for (const object of manifest.objects) if (manifest.callersIn(object).length === 0) visit(object, object);
  for (const caller of manifest.wiring.callers) add(caller, decoded(caller.field.caBundle));
  return (bundle) =>
    readable(bundle).flatMap((root) =>
      [root.subjectKeyId?.toString("hex"), undefined]
        .flatMap((keyId) => byIssuer.get([root.subject.text, keyId]))
        .filter(({ certificate }) => isSignedBy(certificate, root))
        .map(({ holder }) => holder),
    );
}

/** What else depends on the chart's CA would stop trusting, or being trusted by, what we issue. */
function obstacleTo(manifest: Manifest, domain: readonly Rendered[], holders: readonly Holder[]): string | undefined {
  for (const { secret, bundle } of domain) {
    const [key] = [...filesOf(secret, bundle)].find(([, file]) => !file) ?? [];
    if (key) return `certloom would not write "${key}" of ${manifest.describe(secret)}`;
  }
  const ours = new Set<unknown>(domain.flatMap(({ secret, callers }) => [secret, ...callers]));
  const others = holders.filter((holder) => !ours.has(holder) && !ours.has(holder.object));
  const other = others.find(({ object }) => !isIdleCa(manifest, object, domain[0]?.bundle));
  return other && `${manifest.describe(other.object)} depends on the same CA`;
}

/** Some charts keep the CA's own key in a Secret, only to look it up at the next render. */
function isIdleCa(manifest: Manifest, object: Fields, bundle: string | undefined): boolean {
  const values = valuesOf(object);
  const isCa =
    object.kind === "Secret" && values.size === 2 && [...values.values()].some((each) => each.trim() === bundle);
  const hasKey = [...values.values()].some((value) => value.includes("PRIVATE KEY-----"));
  const users = manifest.wiring.workloadsUsing({ namespace: manifest.namespaceOf(object), name: nameOf(object) });
  if (!isCa || !hasKey || users.length > 0) return false;
  manifest.notes.add(`${manifest.describe(object)} stays, with the key of a CA that the callers no longer trust.`);
  return true;
}

/** As much like the chart's certificate as can be read of it. Helm's functions make PKCS#1 RSA keys for both sides. */
function optionsOf({ secret, bundle, callers }: Rendered): CertificateOptions {
  const contents = contentsOf(secret, bundle);
  const [leaf] = readable(contents["tls.crt"]);
  const commonName = leaf?.subject.commonName;
  const usages = (["server", "client"] as const).filter((usage) => leaf?.usages?.includes(usage) ?? true);
  const aliases = [...filesOf(secret, bundle)].filter(([key, file]) => key !== file);
  return {
    dnsNames: [
      ...(leaf?.dnsNames ?? []),
      ...callers.flatMap(({ host }) => (host && !isIP(host) && !coversHost(leaf?.dnsNames ?? [], host) ? host : [])),
    ],
    ipAddresses: leaf?.ipAddresses,
    uris: leaf?.uris,
    emails: leaf?.emails,
    // Go writes a common name of any length.
    subject: commonName && commonName.length <= 64 ? { commonName } : undefined,
    usages: usages.length > 0 ? usages : undefined,
    keyType: KEY_TYPES.find((keyType) => keyType === leaf?.keyType) ?? "rsa-2048",
    keyEncoding: contents["tls.key"]?.includes("BEGIN PRIVATE KEY") ? undefined : "traditional",
    keyAliases: Object.fromEntries(aliases) as Record<string, string>,
    secretLabels: untracked(fieldsAt(secret, "metadata", "labels")),
    secretAnnotations: untracked(fieldsAt(secret, "metadata", "annotations")),
  };
}

function untracked(marks: Fields): Record<string, string> {
  const kept = Object.entries(marks).filter(([key]) => !TRACKING.test(key));
  return Object.fromEntries(kept.map(([key, value]) => [key, textOf(value) ?? ""]));
}
