import { normalizeDnsName } from "../x509/names";
import type { CertificateSpec } from "./certificate";

export function servicesOf({
  service,
  otherServices = [],
}: Pick<CertificateSpec, "service" | "otherServices">): string[] {
  return service ? [service, ...otherServices] : [];
}

/** The four names of each Service, from the shortest form to the longest. */
export function serviceNames(
  spec: Pick<CertificateSpec, "service" | "otherServices" | "namespace" | "clusterDomain">,
): string[] {
  return servicesOf(spec).flatMap((service) => {
    const inCluster = `${service}.${spec.namespace}.svc`;
    return [service, `${service}.${spec.namespace}`, inCluster, normalizeDnsName(`${inCluster}.${spec.clusterDomain}`)];
  });
}

/** The form by which the API server calls each Service. */
export function calledNames(spec: CertificateSpec): string[] {
  return servicesOf(spec).map((service) => `${service}.${spec.namespace}.svc`);
}
