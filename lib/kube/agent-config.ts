// What the declared objects tell the agent. Only its pod spec is trusted to say what may be signed.
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import type { Owner, Workload } from "../options/common";
import type { MeshSpec } from "../options/mesh";
import type { InjectOptions, WebhookSpec } from "../options/webhook";

export const CONFIG_VARIABLE = "CERTLOOM_CONFIG";
export const JOB_VARIABLE = "CERTLOOM_JOB";
export const TOKEN_FILE = "/var/run/secrets/certloom/token";

/** A CA in another stack. Its agent here has no Secret of the CA, and only watches this stack's leaves. */
export type RemoteCaSpec = CaSpec & { readonly remote?: true };
export type Authority = RemoteCaSpec | MeshSpec;

export function isMesh(authority: Authority): authority is MeshSpec {
  return "peers" in authority;
}

export interface SecretRef {
  readonly namespace: string;
  readonly name: string;
}

export type Task =
  /** The CronJob: everything. */
  | { readonly kind: "rotate" }
  /** A Job under cluster issuance: the CA or mesh, or with `certificate` one leaf. */
  | { readonly kind: "issue"; readonly certificate?: CertificateSpec }
  /** A Job that injects and restarts once the Secret exists, with this checksum where the deployment knows it. */
  | {
      readonly kind: "follow";
      readonly secret?: SecretRef;
      readonly inject?: InjectOptions;
      readonly checksum?: string;
    };

export interface AgentConfig {
  readonly authority: Authority;
  readonly task: Task;
}

/** The `registration.json` of a ConfigMap in the CA's namespace. It only points. */
export interface Registration {
  readonly secret: SecretRef;
  /** Under cluster issuance, the Job whose pod spec says what to issue. */
  readonly job?: string;
  readonly inject?: InjectOptions;
}
export const REGISTRATION_KEY = "registration.json";

/** The `certloom/policy` annotation of a leaf's Secret. It has no say in what a renewed leaf asserts. */
export interface LeafPolicy {
  readonly name: string;
  readonly renewBefore: number;
  readonly service?: string;
  readonly keepsKey?: boolean;
  readonly restart?: readonly Workload[];
  readonly owner?: Owner;
}

export function leafPolicy({ name, renewBefore, service, privateKey, restart, owner }: CertificateSpec): LeafPolicy {
  return {
    name,
    renewBefore,
    service,
    keepsKey: privateKey ? true : undefined,
    restart: restart.length > 0 ? restart : undefined,
    owner: owner?.uid ? undefined : owner,
  };
}

/** Without keys, and without what only shapes the declared objects. */
export function authorityForAgent(authority: Authority): Authority {
  const rotation = authority.rotation && { ...authority.rotation, image: "", pod: {} };
  const common = { rotation, encryption: undefined, monitoring: authority.monitoring && {} };
  return isMesh(authority) ? { ...authority, ...common } : { ...authority, ...common, from: undefined };
}

export function certificateForAgent(certificate: CertificateSpec): CertificateSpec {
  const { validating: _validating, mutating: _mutating, inject: _inject, ...rest } = certificate as WebhookSpec;
  return rest;
}
