import { readFileSync } from "node:fs";
import * as k8s from "@pulumi/kubernetes";
import { WebhookTLS } from "certloom/pulumi";

const namespace = new k8s.core.v1.Namespace("policy", { metadata: { name: "policy" } }).metadata.name;
const name = "policy-webhook";
const labels = { app: name };

// The Secrets hook-ca and hook-tls, a ValidatingWebhookConfiguration with its caBundle, and a rotation CronJob.
const tls = new WebhookTLS("hook", {
  namespace,
  service: name,
  restart: [{ kind: "Deployment", name }],
  validating: [
    {
      name: "owners.policy.example.com",
      path: "/validate",
      rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["services"] }],
      namespaceSelector: { matchLabels: { "policy.example.com/enforce": "true" } },
    },
  ],
});

const mount = tls.volumeMount();
const container = {
  name: "server",
  image: "node:24-alpine",
  command: ["node", "--eval", readFileSync(`${__dirname}/server.js`, "utf8")],
  env: [{ name: "TLS_FOLDER", value: mount.mountPath }],
  readinessProbe: { tcpSocket: { port: 8443 } },
  volumeMounts: [mount],
};

new k8s.apps.v1.Deployment(name, {
  metadata: { namespace, name },
  spec: {
    replicas: 2,
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: { containers: [container], volumes: [tls.volume()] } },
  },
});

new k8s.core.v1.Service(name, {
  metadata: { namespace, name },
  spec: { selector: labels, ports: [{ port: 443, targetPort: 8443 }] },
});

export const { notAfter, renewAt, caBundle } = tls;
