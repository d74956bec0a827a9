// Wiring that a synth or a preview accepts, and that fails in the cluster.
import { type Fields, fieldsOf, textOf } from "../formats/json";
import type { CertificateSpec } from "../options/certificate";
import { servicesOf } from "../options/service-names";
import type { ServiceRef } from "./injection";
import type { Caller, Wiring } from "./wiring";

/** Apart from the callers, what these warnings are drawn from. */
export const WIRED_KINDS = [
  "Deployment",
  "StatefulSet",
  "DaemonSet",
  "Rollout",
  "Pod",
  "Job",
  "Service",
  "Secret",
  "Certificate",
];

function serviceRefs(spec: CertificateSpec): ServiceRef[] {
  return servicesOf(spec).map((name) => ({ namespace: spec.namespace, name }));
}

function describe({ kind, metadata }: Fields): string {
  return `${textOf(kind)} ${textOf(fieldsOf(metadata).name)}`;
}

/** Two writers of one Secret undo each other's work, and the bundle fits only one of them. */
export function otherWriters(wiring: Wiring, { namespace, secretName, external }: CertificateSpec): string[] {
  return (external?.secretName ? [] : wiring.writersOf({ namespace, name: secretName })).map(
    (writer) =>
      `${describe(writer)} writes the Secret ${secretName} too. Remove it, or use ManifestTLS in place of this ` +
      "component, which replaces it.",
  );
}

/** For the pods behind a webhook's Services that mount a certificate, but not ours. */
export function otherSecrets(wiring: Wiring, spec: CertificateSpec): string[] {
  return serviceRefs(spec).flatMap((service) => {
    const mounted = wiring.secretsBehind(service);
    return wiring.workloadsBehind(service).flatMap((workload) => {
      if (workload.secrets.some(({ secretName }) => secretName === spec.secretName)) return [];
      const theirs = mounted.filter((use) => use.workload === workload && use.tls && use.volume !== undefined);
      const names = [...new Set(theirs.map(({ secretName }) => secretName))];
      if (names.length === 0) return [];
      return (
        `${describe(workload.object)}, behind the Service ${service.name}, mounts the Secret ${names.join(" and ")}, ` +
        `but this certificate is in ${spec.secretName}. Set secretName to the one that the server reads.`
      );
    });
  });
}

/** `callers` are those that no component serves. */
export function nearMisses(callers: readonly Caller[], spec: CertificateSpec): string[] {
  return callers.flatMap(({ object, service: called, field }) => {
    if (!called || field.caBundle) return [];
    const near = serviceRefs(spec).find(({ namespace, name }) =>
      name === called.name
        ? namespace !== called.namespace
        : namespace === called.namespace && areAlike(name, called.name),
    );
    if (!near) return [];
    return (
      `${describe(object)} has no bundle and calls the Service ${called.namespace}/${called.name}, but this ` +
      `certificate is for ${near.namespace}/${near.name}. Correct service or namespace, if it is meant for that caller.`
    );
  });
}

/** Helm, kustomize and cdk8s put words before and after a name. */
function areAlike(first: string, second: string): boolean {
  return `-${first}-`.includes(`-${second}-`) || `-${second}-`.includes(`-${first}-`);
}
