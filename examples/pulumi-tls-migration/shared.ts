// What the program has both before and after the move.
import * as k8s from "@pulumi/kubernetes";
import type * as pulumi from "@pulumi/pulumi";
import * as tls from "@pulumi/tls";

export const namespace = "policy";
export const service = "policy-webhook";

export function declareCa() {
  const key = new tls.PrivateKey("ca", { algorithm: "RSA" });
  const certificate = new tls.SelfSignedCert("ca", {
    privateKeyPem: key.privateKeyPem,
    subject: { commonName: "Policy CA" },
    isCaCertificate: true,
    allowedUses: ["cert_signing"],
    validityPeriodHours: 5 * 365 * 24,
  });
  return { certificate: certificate.certPem, key: key.privateKeyPem };
}

export function declareConfiguration(bundle: pulumi.Output<string>) {
  const webhook = {
    name: "ingresses.policy.example.com",
    clientConfig: { service: { namespace, name: service, path: "/validate" }, caBundle: bundle.apply(btoa) },
    rules: [
      { apiGroups: ["networking.k8s.io"], apiVersions: ["v1"], operations: ["CREATE"], resources: ["ingresses"] },
    ],
    sideEffects: "None",
    admissionReviewVersions: ["v1"],
  };
  return new k8s.admissionregistration.v1.ValidatingWebhookConfiguration("policy", { webhooks: [webhook] });
}
