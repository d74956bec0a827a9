import { CertloomError } from "../errors";
import { DAY, YEAR } from "../formats/duration";
import { publicKeyOf, requireUsableKey } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { listNames, type Names, normalizeDnsName, normalizeEmail, normalizeUri } from "../x509/names";
import { type AuthoritySpec, CLUSTER_ISSUANCE, fingerprint, requireAgentForOwner } from "./authority";
import {
  COMMON_FIELDS,
  type CommonOptions,
  type CommonSpec,
  commonSpec,
  dataKey,
  dnsLabel,
  dnsNames,
  domain,
  fileContents,
  ipAddresses,
  kubeName,
  password,
  POLICY_FIELDS,
  type PolicyOptions,
  type SecretKeyRef,
  secretKeyRef,
  trustBundle,
  type Workload,
  workloads,
} from "./common";
import { checkLevels, type Context, mergeLevels } from "./levels";
import { objectName } from "./naming";
import { requireRetry } from "./rotation";
import {
  conflict,
  flag,
  invalid,
  missing,
  object,
  oneOf,
  type Parsed,
  record,
  refined,
  required,
  setOf,
  text,
} from "./schema";

/** What a CA's `defaults` and `certloom:certificate` may set. */
export interface CertificateDefaults extends PolicyOptions {
  /** Default: `"cluster.local"`. */
  readonly clusterDomain?: string;
  /** Add `"client"` for mutual TLS. Default: `["server"]`. */
  readonly usages?: readonly ("server" | "client")[];
}

export interface CertificateOptions extends CommonOptions, CertificateDefaults {
  /** A Service in the same namespace. It gives `<svc>`, `<svc>.<ns>`, `<svc>.<ns>.svc` and the full name. Default: none. */
  readonly service?: string;
  /** Further DNS names. Default: none. */
  readonly dnsNames?: readonly string[];
  /** Default: none. */
  readonly ipAddresses?: readonly string[];
  /** Default: none. */
  readonly uris?: readonly string[];
  /** Default: none. */
  readonly emails?: readonly string[];
  /** Default: `<name>-tls`. */
  readonly secretName?: string;
  /** Copies under other keys of the Secret, as `{ cert: "tls.crt", key: "tls.key" }`. Default: none. */
  readonly keyAliases?: Readonly<Record<string, string>>;
  /** Your own key, kept through every renewal. Default: a new key at each issue. */
  readonly privateKey?: string | Uint8Array;
  /** Adds `hmac.key`: 32 random bytes that outlive every rotation. Default: `false`. */
  readonly hmacKey?: boolean;
  /** Adds Java key stores and trust stores. Default: none. */
  readonly keystores?: KeystoreOptions;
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

export interface KeystoreOptions {
  /** Adds `keystore.p12` and `truststore.p12`. Default: `false`. */
  readonly pkcs12?: boolean;
  /** Adds `keystore.jks` and `truststore.jks`. Default: `false`. */
  readonly jks?: boolean;
  /** Also stored in the Secret, as `keystore.password`. Default: `"changeit"`. */
  readonly password?: string;
  /** Where the cluster or cert-manager issues: the Secret that holds the password. Default: none. */
  readonly passwordSecret?: SecretKeyRef;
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

export interface CertificateSpec extends CommonSpec, Names {
  readonly service?: string;
  readonly clusterDomain: string;
  readonly usages: readonly string[];
  readonly secretName: string;
  readonly keyAliases: Readonly<Record<string, string>>;
  readonly privateKey?: string;
  readonly hmacKey: boolean;
  readonly keystores?: KeystoreSpec;
  readonly restart: readonly Workload[];
  readonly external?: ReturnType<typeof external>;
  readonly dropRoots?: readonly string[];
  /** Absent in what release 0.1.0 recorded, and where the CA is in another stack. */
  readonly caPolicy?: CaPolicy;
}

/** What a leaf that changes CA needs to know of the new one. */
export interface CaPolicy extends Pick<AuthoritySpec, "overlap" | "propagation"> {
  /** It has clients that get its bundle alone, through `publishTo`. */
  readonly isPublished?: boolean;
}

export interface KeystoreSpec {
  readonly pkcs12?: boolean;
  readonly jks?: boolean;
  readonly password?: string;
  readonly passwordSecret?: SecretKeyRef;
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

export const CERTIFICATE_FIELDS = {
  ...COMMON_FIELDS,
  ...CERTIFICATE_POLICY,
  service: dnsLabel,
  dnsNames,
  ipAddresses,
  uris: setOf(refined(text, normalizeUri)),
  emails: setOf(refined(text, normalizeEmail)),
  secretName: kubeName,
  keyAliases: record(dataKey, dataKey),
  privateKey,
  hmacKey: flag,
  keystores: object({ pkcs12: flag, jks: flag, password, passwordSecret: secretKeyRef }),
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
  const spec: CertificateSpec = {
    service: values.service,
    clusterDomain: values.clusterDomain ?? "cluster.local",
    dnsNames: values.dnsNames ?? [],
    ipAddresses: values.ipAddresses ?? [],
    uris: values.uris ?? [],
    emails: values.emails ?? [],
    usages: values.usages ?? ["server"],
    secretName: values.external?.secretName ?? values.secretName ?? objectName(`${common.name}-tls`),
    keyAliases: values.keyAliases ?? {},
    privateKey: values.privateKey,
    hmacKey: values.hmacKey ?? false,
    keystores: values.keystores,
    restart: values.restart ?? [],
    external: values.external,
    dropRoots: values.dropRoots,
    caPolicy: context.authority && caPolicyOf(context.authority),
    ...common,
  };
  if (serviceNames(spec).length + listNames(spec).length === 0 && !spec.external?.secretName) {
    throw missing("a name for the certificate", "Set service, dnsNames, ipAddresses, uris or emails.");
  }
  if (spec.usages.length === 0) throw invalid("usages", [], 'List "server", "client" or both.');
  checkSecretKeys(spec);
  if (spec.external) checkExternal(spec, spec.external);
  else checkIssuance(spec, context.authority);
  return spec;
}

function caPolicyOf({ overlap, propagation, publishTo = [] }: AuthoritySpec & { publishTo?: unknown[] }): CaPolicy {
  return { overlap, propagation, isPublished: publishTo.length > 0 };
}

/** The names of the Service, from the shortest form to the longest. */
export function serviceNames({ service, namespace, clusterDomain }: CertificateSpec): string[] {
  if (!service) return [];
  const inCluster = `${service}.${namespace}.svc`;
  return [service, `${service}.${namespace}`, inCluster, normalizeDnsName(`${inCluster}.${clusterDomain}`)];
}

function checkSecretKeys({ keyAliases, hmacKey, keystores }: CertificateSpec): void {
  const keys = ["tls.crt", "tls.key", "ca.crt", ...(hmacKey ? ["hmac.key"] : [])];
  if (keystores?.pkcs12) keys.push("keystore.p12", "truststore.p12");
  if (keystores?.jks) keys.push("keystore.jks", "truststore.jks");
  for (const [alias, source] of Object.entries(keyAliases)) {
    if (keys.includes(alias) || alias === "keystore.password") {
      throw invalid("a key of keyAliases", alias, 'The Secret has that key already. Write it as { cert: "tls.crt" }.');
    }
    oneOf(...keys)(source, `keyAliases.${alias}`);
  }
  if (keystores && !keystores.pkcs12 && !keystores.jks) throw missing("keystores.pkcs12 or keystores.jks");
  if (keystores?.pkcs12 && /[^ -~]/.test(keystores.password ?? "")) {
    const message = "keystores.password is not printable ASCII, which Java needs to open PKCS#12. Choose another.";
    throw new CertloomError("INVALID_OPTION", message);
  }
  if (keystores?.password && keystores.passwordSecret) {
    throw conflict("keystores.password", "keystores.passwordSecret", "Remove one.");
  }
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
