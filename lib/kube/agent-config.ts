// What the declared objects tell the agent, apart from statements.
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import type { Owner, Workload } from "../options/common";
import type { MeshSpec } from "../options/mesh";
import type { WebhookSpec } from "../options/webhook";
import type { KeyLayout } from "./key-files";
import type { Named } from "./names";

export const CONFIG_VARIABLE = "CERTLOOM_CONFIG";
/** The pod's own namespace and ServiceAccount, from the kubelet. */
export const NAMESPACE_VARIABLE = "CERTLOOM_POD_NAMESPACE";
export const ACCOUNT_VARIABLE = "CERTLOOM_POD_ACCOUNT";
export const WAIT_VARIABLE = "CERTLOOM_WAIT";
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

/** The one thing that is trusted to say what may be signed: whoever can write a pod's spec can read the CA anyway. */
export interface AgentConfig {
  readonly authority: Named;
  /** A ConfigMap in the authority's namespace, and the hash of the statement that it must hold. */
  readonly statement: { readonly name: string; readonly hash: string };
  /** Absent in the CronJob. */
  readonly job?: { readonly name: string; readonly stage: number };
}

/** The `certloom/policy` annotation of a leaf's Secret. It has no say in what a renewed leaf asserts. */
export interface LeafPolicy extends KeyLayout {
  readonly name: string;
  readonly renewBefore: number;
  readonly service?: string;
  readonly otherServices?: readonly string[];
  readonly calledAs?: readonly string[];
  readonly keepsKey?: boolean;
  /** Of the key's entry in the keystores. */
  readonly alias?: string;
  readonly restart?: readonly Workload[];
  readonly owner?: Owner;
}

export function leafPolicy(spec: CertificateSpec & Pick<WebhookSpec, "calledAs">): LeafPolicy {
  const { name, renewBefore, service, privateKey, reuseKey, keyEncoding, extraFiles, keystores, restart, owner } = spec;
  return {
    name,
    renewBefore,
    service,
    otherServices: spec.otherServices,
    calledAs: spec.calledAs,
    keepsKey: privateKey ? true : reuseKey,
    keyEncoding,
    extraFiles,
    alias: keystores?.alias,
    restart: restart.length > 0 ? restart : undefined,
    owner: owner?.uid ? undefined : owner,
  };
}

/** Without keys, and without what only shapes the declared objects. */
export function authorityForAgent(authority: Authority): Authority {
  const rotation = authority.rotation && { ...authority.rotation, image: "", pod: {} };
  const encryption = authority.encryption?.sealedSecrets && {
    sealedSecrets: { certificate: "", scope: "strict" as const },
  };
  const common = { rotation, encryption, monitoring: authority.monitoring && {} };
  return isMesh(authority) ? { ...authority, ...common } : { ...authority, ...common, from: undefined };
}

export function certificateForAgent(certificate: CertificateSpec): CertificateSpec {
  const { validating: _validating, mutating: _mutating, inject: _inject, ...rest } = certificate as WebhookSpec;
  return rest;
}
