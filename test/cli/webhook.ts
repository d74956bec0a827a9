// A small chart's worth of objects around one webhook, with every value open to change.
import { stringify } from "yaml";
import { toBase64 } from "../../lib/kube/objects";
import { createLeaf, createRootCa, createSigningCa, type Identity, type LeafOptions } from "../../lib/toolkit";
import { joinPem } from "../../lib/x509/certificate";

export const HOST = "hook.policy.svc";
export const root = createRootCa({ subject: { commonName: "Root" } });
export const signing = createSigningCa({ issuer: root, subject: { commonName: "Signing" } });
export const stranger = createRootCa({ subject: { commonName: "Stranger" } });

export interface Pair {
  cert: string;
  key: string;
}

export const pairOf = ({ certificate, chain, key }: Identity): Pair => ({
  cert: joinPem([certificate, ...chain]),
  key,
});
export const issue = (options: Partial<LeafOptions> = {}) =>
  pairOf(createLeaf({ issuer: signing, dnsNames: [HOST], ...options }));

export const encoded = (values: Record<string, string | Buffer>) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [name, toBase64(value)]));

export function secret(name: string, values: Record<string, string | Buffer>, namespace = "policy") {
  return { apiVersion: "v1", kind: "Secret", metadata: { name, namespace }, data: encoded(values) };
}

export function tlsSecret(name: string, { cert, key }: Pair, namespace = "policy") {
  return { ...secret(name, { "tls.crt": cert, "tls.key": key }, namespace), type: "kubernetes.io/tls" };
}

/** `caBundle` is in base64. */
export function webhook(caBundle: string | undefined, service = { name: "hook", namespace: "policy" }) {
  return {
    apiVersion: "admissionregistration.k8s.io/v1",
    kind: "ValidatingWebhookConfiguration",
    metadata: { name: "hook" },
    webhooks: [{ name: "a.example.org", clientConfig: { service, caBundle } }],
  };
}

/** A Service, and the Deployment behind it. */
export function workload(secretNames: string[], { name, namespace } = { name: "hook", namespace: "policy" }) {
  const labels = { app: name };
  const volumes = secretNames.map((secretName) => ({ name: secretName, secret: { secretName } }));
  const template = { metadata: { labels }, spec: { containers: [{ name: "server" }], volumes } };
  return [
    { apiVersion: "v1", kind: "Service", metadata: { name, namespace }, spec: { selector: labels } },
    { apiVersion: "apps/v1", kind: "Deployment", metadata: { name, namespace }, spec: { template } },
  ];
}

/** Something sound to stand beside what is broken. */
export const bystander = tlsSecret("bystander", issue({ issuer: stranger, dnsNames: ["www.example.org"] }), "web");
export const yaml = (objects: object[]) =>
  objects.map((each) => stringify(each, { aliasDuplicateObjects: false })).join("---\n");
