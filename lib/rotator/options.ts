import type { Connection } from "../agent/client/api";
import type { Logger } from "../agent/log";
import type { Duration } from "../formats/duration";
import type { CaOptions } from "../options/ca";
import type { PublishTarget } from "../options/publish";
import type { CertificateOptions } from "../options/certificate";
import type { Owner } from "../options/common";
import type { InjectOptions } from "../options/webhook";

type Lifetime = "keyType" | "validFor" | "renewBefore" | "rotationId";
type LeafOption = Lifetime | "secretName" | "clusterDomain" | "dnsNames" | "ipAddresses" | "usages" | "hmacKey";

/** As on a `SelfSignedCA`. */
export type RotatorCaOptions = Pick<CaOptions, Lifetime | "secretName" | "overlap" | "propagation" | "distrust">;

/** What it shares with a `ServingCert` means the same, and is about the server's certificate. */
export interface CertRotatorOptions extends Pick<CertificateOptions, LeafOption> {
  /** The Service in front of the server. It gives `<svc>`, `<svc>.<ns>`, `<svc>.<ns>.svc` and the full name. Required. */
  readonly service: string;
  /** Of the Service and the Secrets. Required. */
  readonly namespace: string;
  /** What the Secrets are named after. Default: `service`. */
  readonly name?: string;
  /** The organization in the subject of both certificates. Default: none. */
  readonly organization?: string;
  /** Added to every object, beside `app.kubernetes.io/managed-by: certloom`. Default: none. */
  readonly labels?: Readonly<Record<string, string>>;
  /** Added to every object. Default: none. */
  readonly annotations?: Readonly<Record<string, string>>;
  /** The object whose deletion also deletes both Secrets. Default: none. */
  readonly owner?: Owner;
  /** The source of its Events. Default: `"certloom"`. */
  readonly component?: string;
  /** The CA's Secret name, lifetime and rotation. Default: those of a `SelfSignedCA`. */
  readonly caOptions?: RotatorCaOptions;
  /** ConfigMaps that get the trust bundle. Default: none. */
  readonly publishTo?: readonly PublishTarget[];
  /** Objects whose entries for the Service get the trust bundle. Default: none. */
  readonly inject?: InjectOptions;
  /** Where the server's Secret is mounted. Someone else's certificate there makes it stand aside. Default: no folder is read. */
  readonly mountPath?: string;
  /** The longest time between two checks. Default: `"1h"`. */
  readonly checkInterval?: Duration;
  /** Called with the PEM trust bundle after each reconcile, changed or not. If it throws, the check is repeated. Default: none. */
  readonly onBundle?: (caBundle: string) => unknown;
  /** Default: JSON lines on standard output. */
  readonly logger?: Logger;
  /** Default: the API server and ServiceAccount of the pod. */
  readonly connection?: Connection;
}

export interface BootstrapOptions {
  /** Also waits until `mountPath` holds the certificate: for 5 minutes if `true`, else for this long. Default: `false`. */
  readonly waitForFiles?: boolean | Duration;
  /** Ends it with the signal's reason. Default: none. */
  readonly signal?: AbortSignal;
}

/** What a server needs. It fits `https.createServer`, and `fromMemory` of `certloom/runtime`. */
export interface ServingValues {
  /** The certificate and its chain, in PEM. */
  readonly cert: string;
  /** The private key, in PEM. */
  readonly key: string;
  /** The trust bundle, in PEM. Absent only where someone else's certificate is mounted without `ca.crt`. */
  readonly ca?: string;
  /** Present with the option `hmacKey`, or beside someone else's certificate. */
  readonly hmacKey?: Buffer;
}
