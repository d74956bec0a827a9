// The `publishTo` option: objects that get a CA's trust bundle.
import { dataKey, dnsLabel, kubeName, password } from "./common";
import { objectName } from "./naming";
import { conflict, flag, list, missing, object, oneOf } from "./schema";

export interface PublishTarget {
  /** Default: `"ConfigMap"`. */
  readonly kind?: "ConfigMap" | "Secret" | "ClusterTrustBundle";
  /** Required, except for a ClusterTrustBundle. */
  readonly namespace?: string;
  /** Default: `<name>-ca-bundle`, or for a ClusterTrustBundle `<name>.<namespace>-ca-bundle`. */
  readonly name?: string;
  /** The name of the bundle's file. Default: `"ca.crt"`. */
  readonly key?: string;
  /** Of a ClusterTrustBundle. Default: `"certificates.k8s.io/v1"`, which Kubernetes serves from 1.37. */
  readonly apiVersion?: "certificates.k8s.io/v1" | "certificates.k8s.io/v1beta1" | "certificates.k8s.io/v1alpha1";
  /** Adds `truststore.p12` or `truststore.jks`. Default: neither. */
  readonly keystores?: {
    readonly pkcs12?: boolean;
    readonly jks?: boolean;
    /** It guards no secret, and is not treated as one. Default: `"changeit"`. */
    readonly password?: string;
  };
}

export interface PublishSpec extends PublishTarget {
  readonly name: string;
  readonly key: string;
}

export const publishTo = list(
  object({
    kind: oneOf("ConfigMap", "Secret", "ClusterTrustBundle"),
    namespace: dnsLabel,
    name: kubeName,
    key: dataKey,
    apiVersion: oneOf("certificates.k8s.io/v1", "certificates.k8s.io/v1beta1", "certificates.k8s.io/v1alpha1"),
    keystores: object({ pkcs12: flag, jks: flag, password }),
  }),
);

interface Publisher {
  readonly name: string;
  readonly namespace: string;
  /** Its Secrets with private keys, which a bundle must not be written into. */
  readonly secretNames: readonly (string | undefined)[];
}

export function publishSpecs(targets: readonly PublishTarget[], ca: Publisher): PublishSpec[] {
  return targets.map((target, index) => {
    const path = `publishTo[${index}]`;
    const isClusterWide = target.kind === "ClusterTrustBundle";
    if (isClusterWide) {
      const stray = (["namespace", "keystores"] as const).find((option) => target[option]);
      if (stray) {
        throw conflict(
          `${path}.${stray}`,
          'kind "ClusterTrustBundle"',
          "That is one PEM text for the whole cluster. Remove it.",
        );
      }
    } else if (!target.namespace) {
      throw missing(`${path}.namespace`);
    } else if (target.apiVersion) {
      throw conflict(
        `${path}.apiVersion`,
        `kind "${target.kind ?? "ConfigMap"}"`,
        "It is for a ClusterTrustBundle. Remove it.",
      );
    }
    const stem = isClusterWide ? `${ca.name}.${ca.namespace}` : ca.name;
    const spec = { name: objectName(`${stem}-ca-bundle`), key: "ca.crt", ...target };
    if (spec.kind === "Secret" && spec.namespace === ca.namespace && ca.secretNames.includes(spec.name)) {
      throw conflict(`${path}.name "${spec.name}"`, "the Secret that holds the CA's key", "Choose another name.");
    }
    return spec;
  });
}
