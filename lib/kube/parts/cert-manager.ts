// Leaves the issuing to cert-manager, under the same Secret name.
import { formatDuration, HOUR, SECOND, YEAR } from "../../formats/duration";
import type { CertificateSpec } from "../../options/certificate";
import { hasNames } from "../../options/identity";
import { labelName, objectName } from "../../options/naming";
import { conflict, invalid } from "../../options/schema";
import { serviceNames } from "../../options/service-names";
import { commonNameOf } from "../../x509/subject";
import { type Body, metadataFor } from "../objects";
import { type Part, part } from "./part";

export const CERTIFICATE_REQUEST = "certificate";

/** cert-manager's own webhook refuses anything shorter. */
const MINIMUMS = { validFor: HOUR, renewBefore: 300 * SECOND };

/** Argo CD prunes an object that has one of these and is not in git. */
const TRACKING_LABELS = ["app.kubernetes.io/instance", "argocd.argoproj.io/instance"];

/** What cert-manager is to put on the Secret. */
export function secretTemplate(spec: CertificateSpec, inherited: CertificateSpec["labels"] = {}): object | undefined {
  const labels = Object.entries({ ...inherited, ...spec.labels }).filter(([key]) => !TRACKING_LABELS.includes(key));
  const fields = Object.entries({
    labels: { ...Object.fromEntries(labels), ...spec.secretLabels },
    annotations: { ...spec.annotations, ...spec.secretAnnotations },
  });
  const used = fields.filter(([, values]) => Object.keys(values).length > 0);
  return used.length > 0 ? Object.fromEntries(used) : undefined;
}

export function certManagerInjection({ namespace, name }: CertificateSpec): Record<string, string> {
  return { "cert-manager.io/inject-ca-from": `${namespace}/${objectName(name)}` };
}

export function certManagerParts({ issuerRef }: { readonly issuerRef?: unknown }): Part<CertificateSpec>[] {
  const certificate = part(CERTIFICATE_REQUEST, "Certificate", leafRequest);
  if (issuerRef) return [certificate];
  return [
    part("self-signed-issuer", "Issuer", (spec) => named(spec, "-self-signed", { selfSigned: {} })),
    part("issuer-certificate", "Certificate", (spec) =>
      named(spec, "-issuer", {
        isCA: true,
        commonName: `${labelName(spec.name, 61)} CA`,
        secretName: issuerName(spec),
        duration: goDuration(Math.max(10 * YEAR, 3 * spec.validFor)),
        // cert-manager cannot overlap two roots. With its key kept, old leaves verify under the renewed one.
        privateKey: { ...keyOptions(spec), rotationPolicy: "Never" },
        issuerRef: { name: objectName(`${spec.name}-self-signed`), kind: "Issuer" },
      }),
    ),
    part("issuer", "Issuer", (spec) => named(spec, "-issuer", { ca: { secretName: issuerName(spec) } })),
    certificate,
  ];
}

const issuerName = ({ name }: CertificateSpec): string => objectName(`${name}-issuer`);

function named(component: CertificateSpec, suffix: string, spec: object): Body {
  return { metadata: metadataFor(component, component.namespace, objectName(component.name + suffix)), spec };
}

function leafRequest(spec: CertificateSpec): Body {
  requireSupported(spec);
  const { subject, keystores } = spec;
  const some = (values: string | readonly string[] = []): string[] | undefined =>
    values.length > 0 ? [values].flat() : undefined;
  const store = (create?: boolean): object | undefined => {
    const { name, key = "password" } = keystores?.passwordSecret ?? {};
    return create ? { create, passwordSecretRef: { name, key } } : undefined;
  };
  const { commonName, exact, ...attributes } = subject;
  return named(spec, "", {
    secretName: spec.secretName,
    secretTemplate: secretTemplate(spec),
    issuerRef: spec.external?.certManager?.issuerRef ?? { name: issuerName(spec), kind: "Issuer" },
    dnsNames: some([...new Set([...serviceNames(spec), ...spec.dnsNames])]),
    ipAddresses: some(spec.ipAddresses),
    uris: some(spec.uris),
    emailAddresses: some(spec.emails),
    isCA: spec.isCA,
    literalSubject: exact?.literal,
    commonName: exact ? undefined : commonName,
    subject:
      Object.keys(attributes).length === 0
        ? undefined
        : {
            organizations: some(subject.organization),
            organizationalUnits: some(subject.organizationalUnit),
            countries: some(subject.country),
            provinces: some(subject.province),
            localities: some(subject.locality),
            streetAddresses: some(subject.streetAddress),
            postalCodes: some(subject.postalCode),
            serialNumber: some(subject.serialNumber)?.[0],
          },
    duration: goDuration(spec.validFor),
    renewBefore: goDuration(spec.renewBefore),
    privateKey: {
      ...keyOptions(spec),
      encoding: spec.keyEncoding ? "PKCS1" : "PKCS8",
      rotationPolicy: spec.reuseKey ? "Never" : "Always",
    },
    additionalOutputFormats: outputFormats(spec),
    usages: [
      "digital signature",
      ...(spec.isCA ? ["cert sign", "crl sign"] : []),
      ...(spec.keyType.startsWith("rsa") && !spec.isCA ? ["key encipherment"] : []),
      ...spec.usages.map((usage) => `${usage} auth`),
    ],
    keystores: keystores && {
      pkcs12: keystores.pkcs12 ? { ...store(true), profile: "Modern2023" } : undefined,
      jks: keystores.jks ? { ...store(true), alias: keystores.alias } : undefined,
    },
  });
}

/** cert-manager has two formats, each under a fixed name. Its DER is in the encoding of `tls.key`. */
function outputFormats({ extraFiles, keyEncoding = "pkcs8" }: CertificateSpec): object[] | undefined {
  if (!extraFiles) return undefined;
  return Object.entries(extraFiles).map(([name, format]) => {
    if (name === "tls-combined.pem" && format === "combined") return { type: "CombinedPEM" };
    if (name === "key.der" && format === `${keyEncoding}-der`) return { type: "DER" };
    const fix = `cert-manager writes only { "tls-combined.pem": "combined", "key.der": "${keyEncoding}-der" }. Use those, or keyEncoding.`;
    throw conflict(`extraFiles.${name} "${format}"`, "external.certManager", fix);
  });
}

function requireSupported(spec: CertificateSpec): void {
  if (spec.keystores?.alias && spec.keystores.pkcs12) {
    throw conflict(
      "keystores.alias",
      "pkcs12 under external.certManager",
      "cert-manager names only a JKS entry. Use jks.",
    );
  }
  if (!hasNames(spec) && !commonNameOf(spec.subject)) {
    throw invalid("subject", spec.subject.exact?.literal, "cert-manager needs a common name or another name. Add one.");
  }
  for (const option of ["validFor", "renewBefore"] as const) {
    if (spec[option] >= MINIMUMS[option]) continue;
    const fix = `cert-manager needs at least "${formatDuration(MINIMUMS[option])}". Raise it.`;
    throw invalid(option, formatDuration(spec[option]), fix);
  }
  const { serialNumber } = spec.subject;
  if ([serialNumber].flat().length > 1) {
    throw invalid("subject.serialNumber", serialNumber, "cert-manager takes only one. Remove the others.");
  }
}

function keyOptions({ keyType }: CertificateSpec): object {
  const [family = "", size] = keyType.split(/-p?/);
  return { algorithm: size ? family.toUpperCase() : "Ed25519", size: size && Number(size), encoding: "PKCS8" };
}

/** As Go prints it, so that the stored object does not differ from the manifest. */
function goDuration(span: number): string {
  const seconds = (span % HOUR) / SECOND;
  return `${span >= HOUR ? `${Math.floor(span / HOUR)}h` : ""}${Math.floor(seconds / 60)}m${seconds % 60}s`;
}
