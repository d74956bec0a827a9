import { CertloomError } from "../errors";
import { DAY, YEAR } from "../formats/duration";
import { describeKey, publicKeyOf, requireUsableKey } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { type Names, normalizeEmail, normalizeUri } from "../x509/names";
import { type AuthoritySpec, CLUSTER_ISSUANCE, fingerprint, requireAgentForOwner } from "./authority";
import {
  COMMON_FIELDS,
  type CommonOptions,
  type CommonSpec,
  commonSpec,
  dnsLabel,
  dnsNames,
  domain,
  fileContents,
  ipAddresses,
  kubeName,
  POLICY_FIELDS,
  type PolicyOptions,
  SECRET_METADATA_FIELDS,
  type SecretMetadataOptions,
  trustBundle,
  type Workload,
  workloads,
} from "./common";
import { checkIdentity } from "./identity";
import { checkLevels, type Context, mergeLevels } from "./levels";
import { objectName } from "./naming";
import { requireRetry } from "./rotation";
import {
  conflict,
  flag,
  invalid,
  list,
  missing,
  object,
  oneOf,
  type Parsed,
  type Parser,
  refined,
  required,
  setOf,
  text,
} from "./schema";
import { FILE_FIELDS, type FileOptions, type FilesSpec, filesSpec } from "./secret-files";

/** What a CA's `defaults` and `certloom:certificate` may set. */
export interface CertificateDefaults extends PolicyOptions {
  /** Default: `"cluster.local"`. */
  readonly clusterDomain?: string;
  /** Add `"client"` for mutual TLS. Default: `["server"]`, or with `isCA` no limit. */
  readonly usages?: readonly ("server" | "client")[];
}

export interface CertificateOptions extends CommonOptions, CertificateDefaults, FileOptions, SecretMetadataOptions {
  /** Services in the same namespace. Each gives `<svc>`, `<svc>.<ns>`, `<svc>.<ns>.svc` and the full name. Default: none. */
  readonly service?: string | readonly string[];
  /** Further DNS names. Default: none. */
  readonly dnsNames?: readonly string[];
  /** Default: none. */
  readonly ipAddresses?: readonly string[];
  /** Default: none. */
  readonly uris?: readonly string[];
  /** Default: none. */
  readonly emails?: readonly string[];
  /** A subordinate CA, which may sign leaves but no further CA. Default: `false`. */
  readonly isCA?: boolean;
  /** Default: `<name>-tls`. */
  readonly secretName?: string;
  /** Your own key, kept through every renewal. Default: a new key at each issue. */
  readonly privateKey?: string | Uint8Array;
  /** Keeps the key through renewals, until `keyType` or `rotationId` changes. Default: `false`. */
  readonly reuseKey?: boolean;
  /** Workloads to roll when the certificate or the trust bundle changes. Default: none. */
  readonly restart?: readonly Workload[];
  /**
   * SHA-256 fingerprints of an earlier CA's roots, to drop now and not carry over. Handshakes fail until both sides
   * have their new files. Default: none.
   */
  readonly dropRoots?: readonly string[];
  /** Leaves issuing to someone else, in place of `ca`. Default: none. */
  readonly external?: ExternalOptions;
}

/** Set `certManager`, or `secretName` with `caBundle`. */
export interface ExternalOptions {
  readonly certManager?: {
    /** Default: a self-signed CA issuer, which is declared too. */
    readonly issuerRef?: { readonly name: string; readonly kind?: string; readonly group?: string };
  };
  /** Your own Secret, with `tls.crt` and `tls.key`. */
  readonly secretName?: string;
  /** The PEM roots that verify it. */
  readonly caBundle?: string | Uint8Array;
}

export interface CertificateSpec extends CommonSpec, Names, FilesSpec, SecretMetadataOptions {
  /** The first, which the derived common name follows. */
  readonly service?: string;
  readonly otherServices?: readonly string[];
  readonly reuseKey?: true;
  readonly clusterDomain: string;
  readonly usages: readonly string[];
  readonly secretName: string;
  readonly isCA?: true;
  readonly privateKey?: string;
  readonly restart: readonly Workload[];
  readonly external?: ReturnType<typeof external>;
  readonly dropRoots?: readonly string[];
  /** Absent in what release 0.1.0 recorded, where the CA is in another stack, and where the agent has it. */
  readonly caPolicy?: CaPolicy;
}

/** What a leaf that changes CA needs to know of the new one. */
export interface CaPolicy extends Pick<AuthoritySpec, "overlap" | "propagation"> {
  /** It has clients that get its bundle alone, through `publishTo`. */
  readonly isPublished?: boolean;
}

export interface CertificateContext extends Context {
  /** The CA, where it is declared in this program. */
  readonly authority?: AuthoritySpec;
}

export const CERTIFICATE_POLICY = {
  ...POLICY_FIELDS,
  clusterDomain: domain,
  usages: setOf(oneOf("server", "client")),
};

const external = object({
  certManager: object({ issuerRef: object({ name: required(kubeName), kind: text, group: text }) }),
  secretName: kubeName,
  caBundle: trustBundle,
});

const privateKey = refined(fileContents, (contents) => {
  const [key, ...others] = readMaterial(contents).keys;
  if (!key || others.length > 0) {
    throw new CertloomError("INVALID_OPTION", "it must hold exactly one private key. Pass that key's PEM alone.");
  }
  requireUsableKey(publicKeyOf(key));
  return key;
});

/** One name or several, in the order given. */
export const services: Parser<string[]> = (value, path) => {
  if (!Array.isArray(value)) return [dnsLabel(value, path)];
  if (value.length === 0) throw invalid(path, value, "Name at least one Service.");
  return [...new Set(list(dnsLabel)(value, path))];
};

export const CERTIFICATE_FIELDS = {
  ...COMMON_FIELDS,
  ...CERTIFICATE_POLICY,
  ...FILE_FIELDS,
  ...SECRET_METADATA_FIELDS,
  service: services,
  dnsNames,
  ipAddresses,
  uris: setOf(refined(text, normalizeUri)),
  emails: setOf(refined(text, normalizeEmail)),
  secretName: kubeName,
  isCA: flag,
  privateKey,
  reuseKey: flag,
  restart: workloads,
  dropRoots: setOf(fingerprint),
  external,
};
const parseCertificate = object(CERTIFICATE_FIELDS);

export function resolveCertificate(options: object, context: CertificateContext): CertificateSpec {
  checkLevels(context.levels, CERTIFICATE_POLICY);
  return certificateSpec(parseCertificate(mergeLevels(options, context.levels), ""), options, context);
}

export function certificateSpec(
  values: Parsed<typeof CERTIFICATE_FIELDS>,
  own: object,
  context: CertificateContext,
): CertificateSpec {
  const common = commonSpec(values, own, context, { validFor: YEAR, renewBefore: 30 * DAY });
  // A CA's usages limit all that it signs, so it does not take them from defaults that are meant for leaves.
  const usages = values.isCA ? (own as CertificateOptions).usages && values.usages : (values.usages ?? ["server"]);
  const [service, ...otherServices] = values.service ?? [];
  const spec: CertificateSpec = {
    service,
    otherServices: otherServices.length > 0 ? otherServices : undefined,
    clusterDomain: values.clusterDomain ?? "cluster.local",
    dnsNames: values.dnsNames ?? [],
    ipAddresses: values.ipAddresses ?? [],
    uris: values.uris ?? [],
    emails: values.emails ?? [],
    usages: usages ?? [],
    isCA: values.isCA || undefined,
    secretName: values.external?.secretName ?? values.secretName ?? objectName(`${common.name}-tls`),
    secretLabels: values.secretLabels,
    secretAnnotations: values.secretAnnotations,
    privateKey: values.privateKey,
    reuseKey: values.reuseKey || undefined,
    ...filesSpec(values, values.privateKey ? describeKey(publicKeyOf(values.privateKey)) : common.keyType),
    restart: values.restart ?? [],
    external: values.external,
    dropRoots: values.dropRoots,
    caPolicy: context.authority?.issuance === "deployment" ? caPolicyOf(context.authority) : undefined,
    ...common,
  };
  checkIdentity(spec, context.authority);
  if (spec.external) checkExternal(spec, spec.external);
  else checkIssuance(spec, context.authority);
  return spec;
}

function caPolicyOf({ overlap, propagation, publishTo = [] }: AuthoritySpec & { publishTo?: unknown[] }): CaPolicy {
  return { overlap, propagation, isPublished: publishTo.length > 0 };
}

function checkIssuance(spec: CertificateSpec, authority: AuthoritySpec | undefined): void {
  if (authority?.issuance === "cluster") {
    if (spec.privateKey) throw conflict("privateKey", CLUSTER_ISSUANCE, "The agent makes the keys. Remove one.");
    if (spec.keystores?.password) throw conflict("keystores.password", CLUSTER_ISSUANCE, "Use passwordSecret.");
  } else if (spec.keystores?.passwordSecret) {
    const fix = "The deployment cannot read Secrets. Pass keystores.password.";
    throw conflict("keystores.passwordSecret", 'issuance "deployment"', fix);
  }
  requireRetry(authority?.rotation ?? false, spec.renewBefore);
  requireAgentForOwner(spec, Boolean(authority?.rotation));
}

function checkExternal(
  spec: CertificateSpec,
  { certManager, secretName, caBundle }: ReturnType<typeof external>,
): void {
  if (certManager ? secretName || caBundle : !secretName || !caBundle) {
    throw invalid("external", {}, "Set either certManager, or secretName with caBundle.");
  }
  const needsOurKeys = {
    privateKey: spec.privateKey,
    hmacKey: spec.hmacKey,
    keyAliases: Object.keys(spec.keyAliases).length,
    restart: spec.restart.length,
    owner: spec.owner,
    dropRoots: spec.dropRoots?.length,
    "keystores.password": spec.keystores?.password,
    keystores: secretName && spec.keystores,
    reuseKey: secretName && spec.reuseKey,
    keyEncoding: secretName && spec.keyEncoding,
    extraFiles: secretName && spec.extraFiles,
    isCA: secretName && spec.isCA,
    secretLabels: secretName && spec.secretLabels,
    secretAnnotations: secretName && spec.secretAnnotations,
    deletionProtection: spec.deletionProtection,
  };
  const [option] = Object.entries(needsOurKeys).find(([, value]) => value) ?? [];
  if (option) throw conflict(option, "external", "Someone else writes that Secret. Remove one of the two.");
  if (spec.keystores && !spec.keystores.passwordSecret) {
    throw missing("keystores.passwordSecret", "cert-manager reads the password from a Secret.");
  }
}

export function requireOneSource(ca: unknown, external: unknown): void {
  if (ca && external) throw conflict("ca", "external", "Remove one.");
  if (!ca && !external) throw missing("ca", "Pass a SelfSignedCA, or set external.");
}
