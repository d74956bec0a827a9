// Follows a Certificate through cert-manager's Issuers to the root of its trust domain.
import { type Fields, fieldsAt, fieldsOf, isRecord, textOf } from "../formats/json";
import { Multimap } from "../formats/multimap";
import { type Manifest, nameOf } from "./manifest";

export function isCertManager({ apiVersion }: Fields): boolean {
  return textOf(apiVersion)?.startsWith("cert-manager.io/") ?? false;
}

/** What vouches for a Certificate. */
export type Trust =
  | {
      /** A self-signed Issuer, the Certificate of a root, or a CA Issuer whose key no Certificate makes. */
      readonly root: Fields;
      /** The Issuers on the way there, nearest first. */
      readonly issuers: readonly Fields[];
    }
  /** Why certloom cannot stand in for its issuer. */
  | { readonly root?: undefined; readonly issuers: readonly Fields[]; readonly reason: string };

export class Issuers {
  readonly all: readonly Fields[];
  readonly certificates: readonly Fields[];
  readonly #byName = new Multimap<Fields>();
  readonly #certificatesBySecret = new Multimap<Fields>();
  readonly #signing = new Set<Fields | undefined>();

  constructor(private readonly manifest: Manifest) {
    this.all = manifest.ofKind("Issuer", "ClusterIssuer").filter(isCertManager);
    this.certificates = manifest.ofKind("Certificate").filter(isCertManager);
    for (const issuer of this.all) this.#byName.add(this.#key(issuer.kind, nameOf(issuer), issuer), issuer);
    for (const certificate of this.certificates) {
      this.#certificatesBySecret.add([textOf(fieldsOf(certificate.spec).secretName)], certificate);
    }
    for (const issuer of this.all) this.#signing.add(this.#signerOf(issuer));
  }

  issuerOf(certificate: Fields): Fields | undefined {
    const { kind, name, group } = fieldsAt(certificate, "spec", "issuerRef");
    if (group && group !== "cert-manager.io") return undefined;
    return this.#byName.get(this.#key(kind || "Issuer", name, certificate)).at(-1);
  }

  trustOf(certificate: Fields, below: readonly Fields[] = []): Trust {
    const issuer = this.issuerOf(certificate);
    if (!issuer) {
      const { kind, name } = fieldsAt(certificate, "spec", "issuerRef");
      return { issuers: below, reason: `the ${textOf(kind) || "Issuer"} ${textOf(name)} is not in the manifest` };
    }
    if (below.includes(issuer)) return { issuers: below, reason: "its issuers sign each other" };
    const issuers = [...below, issuer];
    const spec = fieldsOf(issuer.spec);
    if (isRecord(spec.selfSigned)) return { root: this.#signing.has(certificate) ? certificate : issuer, issuers };
    if (!isRecord(spec.ca)) {
      return { issuers, reason: `${this.manifest.describe(issuer)} is of the type ${Object.keys(spec).join()}` };
    }
    const signer = this.#signerOf(issuer);
    return signer ? this.trustOf(signer, issuers) : { root: issuer, issuers };
  }

  /** The Certificate that makes a CA Issuer's Secret. A ClusterIssuer reads that in cert-manager's own namespace. */
  #signerOf(issuer: Fields): Fields | undefined {
    const secretName = textOf(fieldsAt(issuer, "spec", "ca").secretName);
    const candidates = secretName ? this.#certificatesBySecret.get([secretName]) : [];
    const isCluster = issuer.kind === "ClusterIssuer";
    const namespace = isCluster ? "cert-manager" : this.manifest.namespaceOf(issuer);
    const near = candidates.find((certificate) => this.manifest.namespaceOf(certificate) === namespace);
    return near ?? (isCluster ? candidates[0] : undefined);
  }

  #key(kind: unknown, name: unknown, near: Fields): unknown[] {
    return [textOf(kind), textOf(name), kind === "ClusterIssuer" ? "" : this.manifest.namespaceOf(near)];
  }
}
