// Three peers that pin each other's certificates. There is no CA.
import { ApiObject, App, Chart } from "cdk8s";
import { PeerAuthMesh } from "certloom/cdk8s";

const names = ["gateway", "ledger", "audit"];
const app = new App();
const chart = new Chart(app, "bank", { namespace: "bank" });

const mesh = new PeerAuthMesh(chart, "mesh", {
  // Trust works in both directions, so audit neither serves gateway nor calls it.
  peers: ["gateway", "ledger", { name: "audit", trusts: ["ledger"] }],
});

for (const name of names) {
  const peer = mesh.peer(name);
  const labels = { app: name };
  const others = names.filter((other) => other !== name).map((other) => `${other}=${other}:8443`);
  const container = {
    name,
    // Your image, with peer.mjs and certloom in it.
    image: "example/mesh-peer:1.0",
    env: [{ name: "PEERS", value: others.join() }],
    volumeMounts: [peer.volumeMount()],
  };
  new ApiObject(chart, name, {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name },
    spec: {
      selector: { matchLabels: labels },
      template: { metadata: { labels }, spec: { containers: [container], volumes: [peer.volume()] } },
    },
  });
  new ApiObject(chart, `${name}-service`, {
    apiVersion: "v1",
    kind: "Service",
    metadata: { name },
    spec: { selector: labels, ports: [{ port: 8443 }] },
  });
}

app.synth();
