// The options that every component has, and the parsers that several share.
import { CertloomError } from "../errors";
import { type Duration, formatDuration, parseDuration, SECOND } from "../formats/duration";
import { joinPem } from "../x509/certificate";
import { KEY_TYPES, type KeyType } from "../x509/keys";
import { readMaterial } from "../x509/material";
import { normalizeDnsName, normalizeIpAddress } from "../x509/names";
import type { Subject, SubjectSpec } from "../x509/subject";
import { type Context, withSource } from "./levels";
import { DNS_LABEL, DNS_SUBDOMAIN, kebabCase } from "./naming";
import {
  anyText,
  conflict,
  flag,
  invalid,
  list,
  matching,
  missing,
  object,
  oneOf,
  type Parsed,
  type Parser,
  record,
  refined,
  required,
  setOf,
  text,
  where,
} from "./schema";
import { subject } from "./subject";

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
  /** Attributes, or the exact name in RFC 4514 form. Default: only a common name, derived from the names. */
  readonly subject?: Subject | string;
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

/** Metadata for the Secret that a workload mounts, and for no other object. */
export interface SecretMetadataOptions {
  /** Default: none. */
  readonly secretLabels?: Readonly<Record<string, string>>;
  /** Put a replicator's annotation here. Default: none. */
  readonly secretAnnotations?: Readonly<Record<string, string>>;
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

export const dnsLabel = matching(DNS_LABEL, "Use at most 63 lower-case letters, digits and inner hyphens.");
export const kubeName = matching(DNS_SUBDOMAIN, "Use at most 253 lower-case letters, digits, inner hyphens and dots.");
export const dataKey = matching(/^(?!\.\.|\.$)[\w.-]{1,253}$/, "Use letters, digits, dots, hyphens and underscores.");
export const dnsNames = setOf(refined(text, normalizeDnsName));
export const ipAddresses = setOf(refined(text, normalizeIpAddress));
export const domain = refined(text, (name) => normalizeDnsName(name.replace(/^\*?\./, "")));
export const secretKeyRef = object({ name: required(kubeName), key: dataKey });
export const workloads = list(
  object({ kind: required(oneOf("Deployment", "StatefulSet", "DaemonSet")), name: required(kubeName) }),
);

export const duration = refined(
  where<Duration>(() => true, ""),
  parseDuration,
);

/** PEM or DER. A wrong value is not shown, as it may be a key. */
export const fileContents: Parser<string | Uint8Array> = (value, path) => {
  if (typeof value === "string" || ArrayBuffer.isView(value)) return value as string | Uint8Array;
  throw new CertloomError("INVALID_OPTION", `${path} is not a string or bytes. Pass the file's contents.`);
};

export const trustBundle = refined(fileContents, (contents) => {
  const { certificates, keys } = readMaterial(contents);
  if (certificates.length > 0 && keys.length === 0) return joinPem(certificates);
  throw new CertloomError("INVALID_OPTION", "it must hold certificates and no private key. Pass only the roots.");
});

export const password: Parser<string> = (value, path) => {
  if (typeof value === "string" && value !== "") return value;
  throw new CertloomError("INVALID_OPTION", `${path} is empty or not a string. Pass the password as text.`);
};

const metadataKey = where<string>(
  (key) => /^([a-z0-9][a-z0-9.-]{0,252}\/)?[A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?$/.test(String(key)),
  'Use at most 63 letters, digits, "-", "_" and ".", after an optional domain and "/".',
);
const ownKey: Parser<string> = (key, path) => {
  if (String(key).startsWith("certloom/")) throw invalid(path, key, 'Keys under "certloom/" are reserved: rename it.');
  return metadataKey(key, path);
};
export const labels = record(
  ownKey,
  matching(/^([A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?)?$/, 'Use at most 63 letters, digits and inner "-", "_" or ".".'),
);
export const annotations = record(ownKey, anyText);

export const SECRET_METADATA_FIELDS = { secretLabels: labels, secretAnnotations: annotations };

export const POLICY_FIELDS = {
  labels,
  annotations,
  keyType: oneOf(...KEY_TYPES),
  validFor: duration,
  renewBefore: duration,
  subject,
  deletionPolicy: oneOf("Delete", "Retain"),
  deletionProtection: flag,
};

export const COMMON_FIELDS = {
  ...POLICY_FIELDS,
  name: text,
  namespace: dnsLabel,
  rotationId: text,
  owner: object({
    apiVersion: required(matching(/^([a-z0-9.-]+\/)?[a-z0-9]+$/, 'Write it as in "apps/v1".')),
    kind: required(matching(/^[A-Z][A-Za-z0-9]*$/, 'Write it as in "Deployment".')),
    name: required(matching(/^[^/%\s]+$/, "Use the object's name.")),
    uid: text,
  }),
};

/** Times are in milliseconds. Every spec is plain JSON. */
export interface CommonSpec {
  readonly name: string;
  readonly namespace: string;
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  readonly keyType: KeyType;
  readonly validFor: number;
  readonly renewBefore: number;
  readonly subject: SubjectSpec;
  readonly rotationId?: string;
  readonly deletionPolicy: "Delete" | "Retain";
  readonly deletionProtection: boolean;
  readonly owner?: Owner;
}

export function commonSpec(
  values: Parsed<typeof COMMON_FIELDS>,
  own: object,
  context: Context,
  lifetimes: { validFor: number; renewBefore: number },
): CommonSpec {
  const named = (option: string): string => withSource(option, own, context.levels);
  const namespace = values.namespace ?? (context.namespace && dnsLabel(context.namespace, "the chart's namespace"));
  if (!namespace) throw missing("namespace", "Names in certificates depend on it. Set it here, or on the cdk8s chart.");

  const validFor = values.validFor ?? lifetimes.validFor;
  const renewBefore = values.renewBefore ?? Math.min(lifetimes.renewBefore, Math.floor(validFor / 3 / SECOND) * SECOND);
  if (validFor < 3 * SECOND) throw invalid(named("validFor"), formatDuration(validFor), 'Use at least "3s".');
  if (renewBefore === 0 || renewBefore >= validFor) {
    const fix = `It must be above zero and shorter than ${named("validFor")}, which is "${formatDuration(validFor)}".`;
    throw invalid(named("renewBefore"), formatDuration(renewBefore), fix);
  }

  const { deletionPolicy = "Delete", deletionProtection = false, owner } = values;
  if (owner && (deletionPolicy === "Retain" || deletionProtection)) {
    const keeping = deletionProtection ? named("deletionProtection") : `${named("deletionPolicy")} "Retain"`;
    throw conflict("owner", keeping, "An owner takes its Secrets with it. Remove one of the two.");
  }
  return {
    name: values.name ?? kebabCase(context.id),
    namespace,
    labels: values.labels ?? {},
    annotations: values.annotations ?? {},
    keyType: values.keyType ?? "ecdsa-p256",
    validFor,
    renewBefore,
    subject: values.subject ?? {},
    rotationId: values.rotationId,
    deletionPolicy,
    deletionProtection,
    owner,
  };
}
