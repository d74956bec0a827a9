// A cdk8s app for tests in real processes. It prints the manifests of one WebhookTLS for each argument.
const { App, Chart } = require("cdk8s");
const { WebhookTLS } = require("certloom/cdk8s");

const app = new App();
const chart = new Chart(app, "shop", { namespace: "web" });
for (const name of process.argv.slice(2)) {
  new WebhookTLS(chart, name, { service: name, encryption: JSON.parse(process.env.ENCRYPTION ?? "null") });
}
process.stdout.write(app.synthYaml());
