// A service with a private certificate, for Argo CD. The cluster makes the keys, so the output can be committed.
import { App, Chart } from "cdk8s";
import { Deployment, Volume } from "cdk8s-plus-28";
import { SelfSignedCA, ServingCert } from "certloom/cdk8s";

const app = new App({ outdir: "manifests" });
const chart = new Chart(app, "orders", { namespace: "orders" });

const ca = new SelfSignedCA(chart, "orders", {
  issuance: "cluster",
  // Clients mount the ConfigMap orders-ca-bundle.
  publishTo: [{ namespace: "orders" }],
});
const tls = new ServingCert(chart, "api", {
  ca,
  service: "api",
  restart: [{ kind: "Deployment", name: "api" }],
});

const api = new Deployment(chart, "server", { metadata: { name: "api" } });
api
  .addContainer({ image: "example/orders:1.0", portNumber: 8443, securityContext: { user: 65532 } })
  .mount("/var/run/secrets/tls", Volume.fromSecret(chart, "tls", tls.secret), { readOnly: true });
api.exposeViaService({ name: "api" });

app.synth();
