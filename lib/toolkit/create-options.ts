import type { Duration } from "../formats/duration";
import type { Certificate } from "../x509/certificate";
import type { KeyUsage } from "../x509/extensions";
import type { KeyType } from "../x509/keys";
import type { Subject } from "../x509/subject";
import type { ClockOptions } from "./arguments";
import type { Contents, Credentials } from "./credentials";

/** A certificate that was just made, with its key. A CA's can be passed on as `issuer`. */
export interface Identity extends Credentials {
  readonly certificate: Certificate;
  readonly chain: readonly Certificate[];
  readonly key: string;
}

/** What every kind of certificate takes. */
export interface CertificateOptions extends ClockOptions {
  /** Attributes, or the exact name in RFC 4514 form. Default: that of `namesFrom`, else the first name as common name. A CA has no default. */
  readonly subject?: Subject | string;
  /** Default: none. A wildcard is written `*.example.org`, and international names are converted. */
  readonly dnsNames?: readonly string[];
  /** Default: none. */
  readonly ipAddresses?: readonly string[];
  /** Default: none. */
  readonly uris?: readonly string[];
  /** Default: none. */
  readonly emails?: readonly string[];
  /** A certificate whose names to copy. Names given here are added. Default: none. */
  readonly namesFrom?: Certificate;
  /** Default: `"ecdsa-p256"`. */
  readonly keyType?: KeyType;
  /** Your own private key, unencrypted, in PEM or DER. Default: a new key of `keyType`. */
  readonly key?: Contents;
  /** The lifetime, cut short where the issuer ends earlier. Default: `"10y"` for a root, `"5y"` for a signing CA, else `"1y"`. */
  readonly validFor?: Duration;
  /** The exact start, from which `validFor` then counts. Default: five minutes ago, for clocks that are slow. */
  readonly notBefore?: Date;
  /** The exact end, in place of `validFor`. Default: none. */
  readonly notAfter?: Date;
  /**
   * Extended key usages: `server`, `client`, `codeSigning`, `emailProtection`, `timeStamping`, `ocspSigning`, `any`, or
   * a dotted identifier. An empty list sets no limit. Default: `server` for a leaf, both it and `client` for a peer, and
   * no limit for a CA.
   */
  readonly usages?: readonly string[];
  /** Default: `digitalSignature`, with `keyEncipherment` for an RSA leaf, or `keyCertSign` and `cRLSign` for a CA. */
  readonly keyUsages?: readonly KeyUsage[];
}

export interface RootCaOptions extends CertificateOptions {
  /** How many CAs may stand below it. Default: any number for a root, 0 for a signing CA. */
  readonly maxPathLength?: number;
  /** It may vouch only for DNS names in these domains. Default: no limit. */
  readonly permittedDnsDomains?: readonly string[];
}

export interface LeafOptions extends CertificateOptions {
  /** The CA that signs, with its key: one made here, or what `readCredentials` returns. */
  readonly issuer: Credentials;
}

export interface SigningCaOptions extends RootCaOptions, LeafOptions {}

export interface PeerOptions extends CertificateOptions {
  /** Its common name and, where it can be one, its first DNS name or IP address. */
  readonly name: string;
}
