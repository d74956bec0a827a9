// An admission webhook with its own CA: the Deployment, its Service, the certificate and the webhook configuration.
import { App, Chart } from "cdk8s";
import * as kplus from "cdk8s-plus-28";
import { WebhookTLS } from "certloom/cdk8s";

const namespace = "policy";
const name = "policy-webhook";

const app = new App();
const chart = new Chart(app, "policy", { namespace });
new kplus.Namespace(chart, "namespace", { metadata: { name: namespace } });

const tls = new WebhookTLS(chart, "hook", {
  service: name,
  validating: [
    {
      name: "ingresses.policy.example.com",
      path: "/validate",
      rules: [
        {
          apiGroups: ["networking.k8s.io"],
          apiVersions: ["v1"],
          operations: ["CREATE", "UPDATE"],
          resources: ["ingresses"],
        },
      ],
    },
  ],
  // Rolls the pods when the certificate changes. Leave it out if your server reloads its files.
  restart: [{ kind: "Deployment", name }],
});

const deployment = new kplus.Deployment(chart, "server", {
  metadata: { name },
  containers: [
    {
      // Your image. It serves HTTPS on this port with tls.crt and tls.key from the mounted folder.
      image: "example/policy-webhook:1.0",
      portNumber: 8443,
      securityContext: { user: 65532 },
      volumeMounts: [
        { path: "/var/run/secrets/webhook", readOnly: true, volume: kplus.Volume.fromSecret(chart, "tls", tls.secret) },
      ],
    },
  ],
});
deployment.exposeViaService({ name, ports: [{ port: 443, targetPort: 8443 }] });

app.synth();

console.log(`CA           Secret ${namespace}/${tls.ca?.secretName}, valid until ${tls.ca?.notAfter}`);
console.log(`Certificate  Secret ${namespace}/${tls.secretName}, valid until ${tls.notAfter}`);
console.log(`Renewal      by any synth from ${tls.renewAt}`);
