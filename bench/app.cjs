// Usage: app.cjs OUTDIR COUNT | app.cjs OUTDIR OBJECTS.json
// Synthesises that many leaves with certloom, or the objects in the file with cdk8s alone.
const fs = require("node:fs");
const { ApiObject, App, Chart } = require("cdk8s");

const [outdir, input] = process.argv.slice(2);
const app = new App({ outdir });
const chart = new Chart(app, "bench", { namespace: "bench" });
if (input.endsWith(".json")) {
  for (const object of JSON.parse(fs.readFileSync(input, "utf8"))) new ApiObject(chart, object.metadata.name, object);
} else {
  const { SelfSignedCA, ServingCert } = require("certloom/cdk8s");
  const ca = new SelfSignedCA(chart, "root", { rotation: false });
  for (let index = 0; index < Number(input); index++) new ServingCert(chart, `s${index}`, { ca, service: `s${index}` });
}
app.synth();
