// The main job through cdk8s. It prints the objects as JSON.
module.exports = function synth({ App, Chart }, { WebhookTLS }, kplus) {
  const chart = new Chart(new App(), "policy", { namespace: "policy" });
  const tls = new WebhookTLS(chart, "hook", { service: "hook", validating: [{ name: "hook.example.com" }] });
  const container = new kplus.Deployment(chart, "server").addContainer({ image: "server" });
  container.mount(tls.volumeMount().mountPath, kplus.Volume.fromSecret(chart, "tls", tls.secret));
  console.log(JSON.stringify(chart.toJson()));
};
