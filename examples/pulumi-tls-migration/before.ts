import * as k8s from "@pulumi/kubernetes";
import * as tls from "@pulumi/tls";
import { declareCa, declareConfiguration, namespace, service } from "./shared";

const ca = declareCa();
const key = new tls.PrivateKey("server", { algorithm: "RSA" });
const request = new tls.CertRequest("server", {
  privateKeyPem: key.privateKeyPem,
  dnsNames: [`${service}.${namespace}.svc`],
});
const certificate = new tls.LocallySignedCert("server", {
  certRequestPem: request.certRequestPem,
  caCertPem: ca.certificate,
  caPrivateKeyPem: ca.key,
  allowedUses: ["server_auth", "digital_signature", "key_encipherment"],
  validityPeriodHours: 365 * 24,
});
const secret = new k8s.core.v1.Secret("server", {
  metadata: { namespace, name: "policy-webhook-cert" },
  type: "kubernetes.io/tls",
  stringData: { "tls.crt": certificate.certPem, "tls.key": key.privateKeyPem },
});

export const configuration = declareConfiguration(ca.certificate).metadata.name;
export const secretName = secret.metadata.name;
