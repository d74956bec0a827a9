// Replaces cert-manager's Certificates, and the Issuers that only they use.
import { about, CertloomError } from "../errors";
import { type Fields, fieldsAt, fieldsOf, textOf } from "../formats/json";
import { text } from "../options/schema";
import { caOptionsOf, known, leafOptionsOf, readCertificate, unsupported } from "./certificate-fields";
import { Issuers, type Trust } from "./issuers";
import { annotationsOf, type Manifest, nameOf, syncWaveOf } from "./manifest";
import type { PlannedCa, PlannedCertificate } from "./replacement";
import { valuesOf } from "./secrets";

const parseIssuer = known({ selfSigned: known({}), ca: known({ secretName: text }) });
const HOOK = "helm.sh/hook";

/** By `<namespace>/<name>` of a replaced Certificate or of its Secret: the leaves that its `ca.crt` verifies. */
export interface Replaced {
  readonly byCertificate: Map<string, readonly PlannedCertificate[]>;
  readonly bySecret: Map<string, readonly PlannedCertificate[]>;
}

interface Domain {
  readonly ca?: PlannedCa;
  readonly leaves: PlannedCertificate[];
}

export function replaceCertManager(manifest: Manifest): Replaced {
  const issuers = new Issuers(manifest);
  const replaced: Replaced = { byCertificate: new Map(), bySecret: new Map() };
  const domains = new Map<Fields | undefined, Domain>();
  const bypassed = new Set<Fields>();
  const stillUsed = new Set<Fields>();
  // A root's CA may go to the namespace of its first leaf, so the leaves come first.
  const all = issuers.certificates.map((certificate) => ({ certificate, trust: issuers.trustOf(certificate) }));
  const isRoot = ({ certificate, trust }: (typeof all)[number]): number => Number(trust.root === certificate);

  for (const { certificate, trust } of all.sort((a, b) => isRoot(a) - isRoot(b))) {
    const origin = manifest.describe(certificate);
    const obstacle = manifest.context.caOptions && obstacleTo(manifest, trust);
    for (const issuer of trust.issuers) (obstacle ? stillUsed : bypassed).add(issuer);
    if (obstacle) {
      manifest.notes.add(`${origin} is left to cert-manager, since ${obstacle}. Set ca to replace it too.`);
      continue;
    }
    for (const issuer of trust.root ? trust.issuers : []) {
      about(manifest.describe(issuer), () => parseIssuer(issuer.spec, "spec"));
    }
    const domain = domains.get(trust.root) ?? {
      ca: trust.root && addCa(manifest, trust.root, certificate),
      leaves: [],
    };
    domains.set(trust.root, domain);
    let leaves = domain.leaves;
    if (trust.root === certificate) {
      requireRootUnused(manifest, certificate, domain);
    } else {
      const leaf = addLeaf(manifest, certificate, domain);
      domain.leaves.push(leaf);
      // Under a self-signed Issuer each Certificate vouches for itself alone.
      if (!trust.issuers.some(isCaIssuer)) leaves = [leaf];
      if (trust.issuers.filter(isCaIssuer).length > 1) {
        manifest.notes.add(`${origin} is signed by the root of its trust domain, and not by an intermediate.`);
      }
    }
    const namespace = manifest.requireNamespace(certificate);
    replaced.byCertificate.set(`${namespace}/${nameOf(certificate)}`, leaves);
    replaced.bySecret.set(`${namespace}/${textOf(fieldsOf(certificate.spec).secretName)}`, leaves);
    manifest.dropped.add(certificate);
  }
  dropIssuers(manifest, issuers.all, (issuer) => bypassed.has(issuer) && !stillUsed.has(issuer));
  return replaced;
}

function isCaIssuer(issuer: Fields): boolean {
  return caSecretOf(issuer) !== undefined;
}

function caSecretOf(issuer: Fields): string | undefined {
  return textOf(fieldsAt(issuer, "spec", "ca").secretName);
}

function obstacleTo(manifest: Manifest, trust: Trust): string | undefined {
  if (!trust.root) return trust.reason;
  if (!isCaIssuer(trust.root)) return undefined;
  const cause = `${manifest.describe(trust.root)} signs with the Secret ${caSecretOf(trust.root)}`;
  if (trust.root.kind === "ClusterIssuer") return `${cause} in cert-manager's own namespace`;
  return manifest.context.issuance === "cluster" ? undefined : `${cause}, which only cluster issuance can read`;
}

function addCa(manifest: Manifest, root: Fields, firstLeaf: Fields): PlannedCa | undefined {
  if (!manifest.context.caOptions) return undefined;
  const origin = manifest.describe(root);
  const placed = { name: nameOf(root), namespace: caNamespace(manifest, root, firstLeaf) };
  const annotations = syncWaveOf(root) ?? syncWaveOf(firstLeaf);
  if (root.kind !== "Certificate") {
    const secretName = caSecretOf(root);
    return manifest.addCa(origin, { ...placed, annotations, from: secretName ? { secretName } : undefined });
  }
  const { options, unused } = about(origin, () => {
    const result = caOptionsOf(readCertificate(root));
    const [field] = isMounted(manifest, root) ? result.names : [];
    if (field) throw unsupported(`spec.${field} on a CA whose Secret a pod uses`);
    return result;
  });
  if (unused.length > 0) {
    manifest.notes.add(
      `${origin} only signs, so its CA does without ${unused.map((each) => `spec.${each}`).join(", ")}.`,
    );
  }
  return manifest.addCa(origin, { ...options, ...placed, annotations: { ...options.annotations, ...annotations } });
}

/** Without cert-manager there is no namespace of its own, in which the CA of a ClusterIssuer would be. */
function caNamespace(manifest: Manifest, root: Fields, firstLeaf: Fields): string {
  const isAway = manifest.namespaceOf(root) === "cert-manager" && !isMounted(manifest, root);
  return manifest.requireNamespace(root.kind === "ClusterIssuer" || isAway ? firstLeaf : root);
}

function isMounted(manifest: Manifest, certificate: Fields): boolean {
  const name = textOf(fieldsOf(certificate.spec).secretName) ?? "";
  return manifest.wiring.workloadsUsing({ namespace: manifest.namespaceOf(certificate), name }).length > 0;
}

/** A CA that the user gives does not write the Secret of the root that it stands in for. */
function requireRootUnused(manifest: Manifest, root: Fields, { ca }: Domain): void {
  if (ca || !isMounted(manifest, root)) return;
  const message = `a pod uses the Secret of ${manifest.describe(root)}, which ca would not write. Remove ca, so that a CA is made in its place.`;
  throw new CertloomError("CONFLICTING_OPTIONS", message);
}

function addLeaf(manifest: Manifest, certificate: Fields, { ca }: Domain): PlannedCertificate {
  const origin = manifest.describe(certificate);
  const namespace = manifest.requireNamespace(certificate);
  const { caOptions, issuance } = manifest.context;
  const passwordIn = ({ name, key = "password" }: { name: string; key?: string }): string | undefined =>
    issuance === "cluster" ? undefined : valuesOf(manifest.wiring.find("Secret", { namespace, name })).get(key);
  const issuerKeyType = ca && !ca.options.from && (caOptions?.keyType ?? ca.options.keyType ?? "ecdsa-p256");
  const spec = about(origin, () => readCertificate(certificate));
  const options = {
    ...about(origin, () => leafOptionsOf(spec, { issuerKeyType, passwordIn })),
    name: nameOf(certificate),
    namespace,
    secretName: spec.secretName,
    annotations: syncWaveOf(certificate),
  };
  const users = manifest.wiring.workloadsUsing({ namespace, name: spec.secretName });
  const early = users.find(({ object }) => textOf(annotationsOf(object)[HOOK])?.includes("pre-install"));
  if (early) {
    const hook = manifest.describe(early.object);
    manifest.notes.add(
      `the hook ${hook} runs before the Secret ${spec.secretName} is made. Turn it off for the install.`,
    );
  }
  return manifest.addCertificate({ origin, ca, options }, { reloads: true });
}

/** An Ingress, a CSI volume, a custom resource or an operator's arguments may name an Issuer too. */
function dropIssuers(manifest: Manifest, issuers: readonly Fields[], isBypassed: (issuer: Fields) => boolean): void {
  if (issuers.length === 0) return;
  const named = new Map<string, Fields>();
  for (const object of manifest.objects) {
    if (object.kind === "CustomResourceDefinition" || object.kind === "Certificate") continue;
    for (const name of issuerNamesIn(object)) named.set(name, object);
  }
  for (const issuer of issuers) {
    const user = named.get(nameOf(issuer));
    if (isBypassed(issuer) && !user) {
      manifest.dropped.add(issuer);
      continue;
    }
    const cause = user ? `${manifest.describe(user)} names it` : "it does not serve only replaced Certificates";
    manifest.notes.add(`${manifest.describe(issuer)} stays, since ${cause}. It needs cert-manager.`);
  }
}

function issuerNamesIn(value: unknown, key = ""): string[] {
  if (typeof value === "string") {
    const [, flagged] = /^--?[\w-]*issuer(?:-name)?=(.+)$/i.exec(value) ?? [];
    return /issuer([-_]?name|Ref)?$/i.test(key) ? [value] : [flagged ?? []].flat();
  }
  if (typeof value !== "object" || value === null) return [];
  // In a reference and in a variable, the field that holds the name does not say what it names.
  const { name } = value as Fields;
  const keys: Fields = { name: key, value: name };
  return Object.entries(value).flatMap(([field, each]) => issuerNamesIn(each, textOf(keys[field]) ?? field));
}
