// Options that are accepted, but most likely do not do what their author meant.
import { wildcardWarnings } from "../x509/wildcards";
import type { CaSpec } from "./ca";
import type { CertificateSpec } from "./certificate";
import type { CommonSpec } from "./common";
import { hasNames } from "./identity";
import type { MeshSpec } from "./mesh";

/** Labels and annotations on which kubernetes-replicator, Reflector, Config Syncer and their like copy a Secret. */
const REPLICATION = /replicat(or|e|ion)\b|reflect(or|ion)\b|^kubed\.appscode\.com\/sync$/;

export function certificateWarnings(spec: CertificateSpec): string[] {
  const warnings = wildcardWarnings(spec.dnsNames);
  if (!hasNames(spec) && !spec.isCA && !spec.external?.secretName && spec.usages.includes("server")) {
    warnings.push(
      'it has only a subject, which clients ignore in a server. Add a DNS name, or set usages: ["client"].',
    );
  }
  return warnings;
}

export function caWarnings(spec: CaSpec): string[] {
  const fix = "Move it to a certificate's secretLabels or secretAnnotations, and spread the bundle with publishTo.";
  return spec.keyInCluster
    ? replicationWarnings(spec, `${spec.secretName}, which holds the CA's private key`, fix)
    : [];
}

export function meshWarnings(spec: MeshSpec): string[] {
  const fix = "Move it to secretLabels or secretAnnotations, which mark only the peers' own Secrets.";
  return [
    ...wildcardWarnings(spec.peers.flatMap(({ dnsNames = [] }) => dnsNames)),
    ...(spec.keyInCluster ? replicationWarnings(spec, "that holds every peer's private keys", fix) : []),
  ];
}

function replicationWarnings(spec: CommonSpec, secret: string, fix: string): string[] {
  return (["labels", "annotations"] as const).flatMap((option) => {
    const [key] =
      Object.entries(spec[option]).find(([name, value]) => REPLICATION.test(name) && value !== "false") ?? [];
    return key ? [`${option} puts "${key}" also on the Secret ${secret}, so a replicator may copy that. ${fix}`] : [];
  });
}
