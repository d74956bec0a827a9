// Deploys server.mjs with its certificate and its webhook configuration.
import { ApiObject, App, Chart } from "cdk8s";
import { WebhookTLS } from "certloom/cdk8s";

const name = "owner-policy";
const labels = { app: name };
const app = new App();
const namespace = "policy";
const chart = new Chart(app, name, { namespace });
new ApiObject(chart, "namespace", { apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } });

const tls = new WebhookTLS(chart, "tls", {
  name,
  service: name,
  validating: [
    {
      name: "owner.policy.example.com",
      path: "/validate",
      rules: [
        { apiGroups: ["networking.k8s.io"], apiVersions: ["v1"], operations: ["CREATE"], resources: ["ingresses"] },
      ],
    },
  ],
});

new ApiObject(chart, "deployment", {
  apiVersion: "apps/v1",
  kind: "Deployment",
  metadata: { name },
  spec: {
    replicas: 2,
    selector: { matchLabels: labels },
    template: {
      metadata: { labels },
      spec: {
        containers: [
          {
            name,
            // Your image, with server.mjs and certloom in it.
            image: "example/owner-policy:1.0",
            readinessProbe: { tcpSocket: { port: 8443 } },
            volumeMounts: [tls.volumeMount()],
          },
        ],
        volumes: [tls.volume()],
      },
    },
  },
});

new ApiObject(chart, "service", {
  apiVersion: "v1",
  kind: "Service",
  metadata: { name },
  spec: { selector: labels, ports: [{ port: 443, targetPort: 8443 }] },
});

app.synth();
