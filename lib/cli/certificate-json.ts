import { formatTime } from "../formats/duration";
import type { Certificate } from "../x509/certificate";
import { isSelfSigned } from "../x509/chain";
import { permittedDomains } from "../x509/constraints";
import { mapNames } from "../x509/names";

export function roleOf(certificate: Certificate): "root" | "signing CA" | "peer" | "leaf" {
  if (isSelfSigned(certificate)) return certificate.isCa ? "root" : "peer";
  return certificate.isCa ? "signing CA" : "leaf";
}

/** A certificate as `--json` shows it in every command. */
export function certificateJson(certificate: Certificate): object {
  const { keyType, usages, keyUsages, maxPathLength, serialNumber, fingerprint } = certificate;
  return {
    role: roleOf(certificate),
    subject: certificate.subject.text,
    issuer: certificate.issuer.text,
    ...mapNames((kind) => certificate[kind]),
    notBefore: formatTime(certificate.notBefore),
    notAfter: formatTime(certificate.notAfter),
    keyType,
    usages,
    keyUsages,
    maxPathLength,
    permittedDnsDomains: certificate.nameConstraints && permittedDomains(certificate),
    serialNumber,
    fingerprint,
  };
}
