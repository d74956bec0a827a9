import type { AuthorityOptions } from "./authority";
import type { CertificateDefaults } from "./certificate";
import type { CommonOptions } from "./common";

export interface CaOptions extends CommonOptions, AuthorityOptions {
  /** The CA's Secret. Never mount it into a workload. Default: `<name>-ca`. */
  readonly secretName?: string;
  /** ConfigMaps that get the trust bundle. Default: none. */
  readonly publishTo?: readonly PublishTarget[];
  /** Signs leaves with an intermediate, so that only its key enters the cluster. Default: `false`. */
  readonly intermediate?: boolean;
  /** The CA may vouch only for these domains and those below them. Default: any. */
  readonly permittedDnsDomains?: readonly string[];
  /** How many CAs may stand below the root. A limit can force rotations to go in stages. Default: none. */
  readonly maxPathLength?: number;
  /** Uses a CA that exists already. It is never replaced automatically. Default: a new root. */
  readonly from?: ExistingCa;
  /** Policy for the certificates that this CA signs. Default: none. */
  readonly defaults?: CertificateDefaults;
}

export interface PublishTarget {
  readonly namespace: string;
  /** Default: `<name>-ca-bundle`. */
  readonly name?: string;
  /** Default: `"ca.crt"`. */
  readonly key?: string;
  /** Adds `truststore.p12` or `truststore.jks`. Default: neither. */
  readonly keystores?: {
    readonly pkcs12?: boolean;
    readonly jks?: boolean;
    /** It guards no secret, and is not treated as one. Default: `"changeit"`. */
    readonly password?: string;
  };
}

/** Set `certificate` and `key`, or with cluster issuance `secretName`. */
export interface ExistingCa {
  /** The CA's certificate; for an intermediate, with its chain up to the root, in any order. */
  readonly certificate?: string | Uint8Array;
  /** Its private key. Default: the one in `certificate`. */
  readonly key?: string | Uint8Array;
  /** For an encrypted key. Default: none. */
  readonly password?: string;
  /** A Secret in the CA's namespace with `tls.crt`, `tls.key` and, for an intermediate, `ca.crt`. */
  readonly secretName?: string;
}
