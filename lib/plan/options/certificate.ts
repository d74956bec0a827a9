import type { CommonOptions, PolicyOptions, SecretKeyRef, Workload } from "./common";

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
