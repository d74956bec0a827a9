// Plain Kubernetes objects, and the labels and annotations that certloom puts on them.
import type { CommonSpec } from "../options/common";

export interface OwnerReference {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
}

export interface Metadata {
  readonly name: string;
  readonly namespace?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly ownerReferences?: readonly OwnerReference[];
}

export interface Kind {
  readonly apiVersion: string;
  readonly kind: string;
}

/** An object without its kind. */
export interface Body {
  readonly metadata: Metadata;
  readonly data?: Readonly<Record<string, string>>;
  readonly binaryData?: Readonly<Record<string, string>>;
  readonly [field: string]: unknown;
}

export interface KubeObject extends Kind, Body {}

export interface ObjectRef extends Kind {
  readonly namespace?: string;
  readonly name: string;
}

const RBAC = "rbac.authorization.k8s.io/v1";
const ADMISSION = "admissionregistration.k8s.io/v1";
const API_VERSIONS = {
  Secret: "v1",
  ConfigMap: "v1",
  ServiceAccount: "v1",
  Event: "v1",
  Job: "batch/v1",
  CronJob: "batch/v1",
  Deployment: "apps/v1",
  StatefulSet: "apps/v1",
  DaemonSet: "apps/v1",
  Role: RBAC,
  RoleBinding: RBAC,
  ClusterRole: RBAC,
  ClusterRoleBinding: RBAC,
  ValidatingWebhookConfiguration: ADMISSION,
  MutatingWebhookConfiguration: ADMISSION,
  ValidatingAdmissionPolicy: ADMISSION,
  ValidatingAdmissionPolicyBinding: ADMISSION,
  CustomResourceDefinition: "apiextensions.k8s.io/v1",
  APIService: "apiregistration.k8s.io/v1",
  ClusterTrustBundle: "certificates.k8s.io/v1",
  Certificate: "cert-manager.io/v1",
  Issuer: "cert-manager.io/v1",
  PrometheusRule: "monitoring.coreos.com/v1",
  Stack: "pulumi.com/v1",
};
export type KindName = keyof typeof API_VERSIONS;

export function kindOf(kind: KindName): Kind {
  return { apiVersion: API_VERSIONS[kind], kind };
}

export function refTo(kind: KindName, namespace: string | undefined, name: string): ObjectRef {
  return { ...kindOf(kind), namespace, name };
}

export function refOf({ apiVersion, kind, metadata }: KubeObject): ObjectRef {
  return { apiVersion, kind, namespace: metadata.namespace, name: metadata.name };
}

export function describeRef({ kind, namespace, name }: ObjectRef): string {
  return `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
}

export function groupOf({ apiVersion }: Kind): string {
  return apiVersion.includes("/") ? apiVersion.replace(/\/.*/, "") : "";
}

/** The resource name, by the rule that Kubernetes and its code generators follow. */
export function pluralOf({ kind }: Kind): string {
  const name = kind.toLowerCase();
  if (/[^aeiou]y$/.test(name)) return `${name.slice(0, -1)}ies`;
  return /(s|x|z|ch|sh)$/.test(name) ? `${name}es` : `${name}s`;
}

export const MANAGED_BY = { "app.kubernetes.io/managed-by": "certloom" } as const;

export const LABEL = {
  /** On a registration, which is a statement from outside the CA's own: the CA that it is for. */
  ca: "certloom/ca",
  deletionProtection: "certloom/deletion-protection",
} as const;

export const ANNOTATION = {
  notAfter: "certloom/not-after",
  renewAt: "certloom/renew-at",
  issuer: "certloom/issuer",
  /** A {@link SecretRole}. */
  role: "certloom/role",
  /** `<namespace>/<name>` of the CA or mesh whose agent watches this Secret. */
  authority: "certloom/authority",
  /** What the agent must know of a leaf that the deployment issued. */
  policy: "certloom/policy",
  /** On a certificate's Role: `<namespace>/<name>` of the statement that asks for it. */
  statement: "certloom/statement",
  // Only the agent writes the rest.
  status: "certloom/status",
  lastResort: "certloom/last-resort",
  triggeredAt: "certloom/triggered-at",
  rotationId: "certloom/rotation-id",
  applied: "certloom/applied",
} as const;

export type SecretRole = "ca" | "certificate" | "mesh" | "peer";

/** The values of `certloom/status`. The renewal window has three thirds: due, overdue and expiring. */
export type Status = "ok" | "due" | "overdue" | "expiring" | "expired" | "invalid";

export type Labelled = Pick<CommonSpec, "labels" | "annotations">;

export function metadataFor(
  spec: Labelled,
  namespace: string | undefined,
  name: string,
  own: Partial<Metadata> = {},
): Metadata {
  return {
    ...own,
    name,
    namespace,
    labels: { ...spec.labels, ...MANAGED_BY, ...own.labels },
    annotations: mergeAnnotations(spec.annotations, own.annotations),
  };
}

export const ARGO_SYNC_OPTIONS = "argocd.argoproj.io/sync-options";

/** For an object that may pass the 256 KiB that a client-side apply can copy into an annotation. */
export const SERVER_SIDE_APPLY = { [ARGO_SYNC_OPTIONS]: "ServerSideApply=true" };

/** Later values win, except that Argo CD's list of options is joined. */
export function mergeAnnotations(...sets: Metadata["annotations"][]): Record<string, string> {
  const merged = Object.assign({}, ...sets) as Record<string, string>;
  if (merged[ARGO_SYNC_OPTIONS] === undefined) return merged;
  const syncOptions = new Set(sets.flatMap((set) => set?.[ARGO_SYNC_OPTIONS]?.split(",") ?? []));
  return { ...merged, [ARGO_SYNC_OPTIONS]: [...syncOptions].join(",") };
}

export function toBase64(value: string | Buffer): string {
  return Buffer.from(value).toString("base64");
}

/** One value of a Secret, or the empty string. */
export function secretText(secret: Pick<Body, "data"> | undefined, key: string): string {
  return Buffer.from(secret?.data?.[key] ?? "", "base64").toString();
}
