import type { Duration } from "../../formats/duration";
import type { KeyType } from "../../x509/keys";
import type { Subject } from "../../x509/subject";

/** Policy, which every component takes and which defaults may set. */
export interface PolicyOptions {
  /** Added to every object, beside `app.kubernetes.io/managed-by: certloom`. Default: none. */
  readonly labels?: Readonly<Record<string, string>>;
  /** Added to every object. Default: none. */
  readonly annotations?: Readonly<Record<string, string>>;
  /** Default: `"ecdsa-p256"`. */
  readonly keyType?: KeyType;
  /** The lifetime. Default: `"10y"` for a CA, `"1y"` otherwise. */
  readonly validFor?: Duration;
  /** How long before its end it is renewed. Default: `"1y"` for a CA, `"30d"` otherwise, and at most a third of `validFor`. */
  readonly renewBefore?: Duration;
  /** Default: only a common name, derived from the names. */
  readonly subject?: Subject;
  /** `"Retain"` leaves the Secrets when the component is removed. Default: `"Delete"`. */
  readonly deletionPolicy?: "Delete" | "Retain";
  /** Has the API server refuse to delete the Secrets. Needs Kubernetes 1.30. Default: `false`. */
  readonly deletionProtection?: boolean;
}

export interface CommonOptions extends PolicyOptions {
  /** What the objects are named after. Default: the construct id or resource name, in kebab case. */
  readonly name?: string;
  /** Default: in cdk8s, the chart's. Required otherwise. */
  readonly namespace?: string;
  /** Any new value rotates once. Removing it does nothing. Default: none. */
  readonly rotationId?: string;
  /** The object whose deletion also deletes the Secrets. Default: none. */
  readonly owner?: Owner;
}

export interface Owner {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  /** Default: the agent looks it up. */
  readonly uid?: string;
}

/** One value in a Secret. */
export interface SecretKeyRef {
  readonly name: string;
  /** Default: `"token"` for a trigger, `"password"` for a keystore. */
  readonly key?: string;
}

/** A workload in the component's namespace. */
export interface Workload {
  readonly kind: "Deployment" | "StatefulSet" | "DaemonSet";
  readonly name: string;
}

/** A part of a Kubernetes object, which is passed on as it is. */
export type KubeValue = Readonly<Record<string, unknown>>;
