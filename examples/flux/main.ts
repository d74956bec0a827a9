// A service with a private certificate, for Flux. Its Secrets are encrypted with SOPS, so the output can be committed.
import fs from "node:fs";
import { App, Chart } from "cdk8s";
import * as kplus from "cdk8s-plus-28";
import { SelfSignedCA, ServingCert } from "certloom/cdk8s";

const app = new App({ outdir: "manifests" });
const chart = new Chart(app, "billing", { namespace: "billing" });
new kplus.Namespace(chart, "namespace", { metadata: { name: "billing" } });

const ca = new SelfSignedCA(chart, "billing", {
  encryption: { sops: { age: [fs.readFileSync("recipient.txt", "utf8")] } },
  // Only a synth signs, so the cluster does not need the CA's key.
  keyInCluster: false,
  publishTo: [{ namespace: "billing" }],
});
const tls = new ServingCert(chart, "ledger", {
  ca,
  service: "ledger",
  validFor: "90d",
  restart: [{ kind: "Deployment", name: "ledger" }],
});

const volumeMounts = [{ path: "/var/run/secrets/tls", volume: kplus.Volume.fromSecret(chart, "tls", tls.secret) }];
new kplus.Deployment(chart, "server", {
  metadata: { name: "ledger" },
  containers: [{ image: "example/ledger:1.0", portNumber: 8443, securityContext: { user: 65532 }, volumeMounts }],
}).exposeViaService({ name: "ledger" });

app.synth();
