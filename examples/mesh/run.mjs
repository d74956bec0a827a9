// Stands in for a cluster: runs each Deployment of dist/ on loopback, and updates its volume after every synth.
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { createInterface } from "node:readline";
import { Yaml } from "cdk8s";

const manifest = "dist/bank.k8s.yaml";
if (!fs.existsSync(manifest)) {
  console.error(`There is no ${manifest}. Run "node app.mjs" first.`);
  process.exit(1);
}
const volumes = fs.mkdtempSync(path.join(os.tmpdir(), "mesh-"));
process.on("exit", () => fs.rmSync(volumes, { recursive: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());

/** Writes the volume of each Deployment, and returns their names. */
function deliver() {
  const objects = Yaml.load(manifest);
  const dataOf = (kind, { name }) => objects.find((each) => each.kind === kind && each.metadata.name === name).data;
  const deployments = objects.filter(({ kind }) => kind === "Deployment");
  for (const { metadata, spec } of deployments) {
    const folder = path.join(volumes, metadata.name);
    fs.mkdirSync(folder, { recursive: true });
    for (const { secret, configMap } of spec.template.spec.volumes[0].projected.sources) {
      const data = secret ? dataOf("Secret", secret) : dataOf("ConfigMap", configMap);
      for (const [file, value] of Object.entries(data)) {
        fs.writeFileSync(path.join(folder, file), value, secret ? "base64" : "utf8");
      }
    }
  }
  return deployments.map(({ metadata }) => metadata.name);
}

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => net.createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

const names = deliver();
fs.watchFile(manifest, { interval: 250 }, ({ size }) => size > 0 && deliver());

const ports = await freePorts(names.length);
const addresses = names.map((name, index) => `${name}=127.0.0.1:${ports[index]}`);
for (const [index, name] of names.entries()) {
  const env = {
    TLS_DIR: path.join(volumes, name),
    HOST: "127.0.0.1",
    PORT: String(ports[index]),
    PEERS: addresses.toSpliced(index, 1).join(),
  };
  const peer = spawn(process.execPath, [path.join(import.meta.dirname, "peer.mjs")], { env, stdio: [0, "pipe", 2] });
  createInterface(peer.stdout).on("line", (line) => console.log(`${name} ${line}`));
  process.on("exit", () => peer.kill());
}
