// Records what this release stores, with throwaway keys, into test/fixtures/upgrade/<version>.
import fs from "node:fs";
import path from "node:path";
import { brotliCompressSync } from "node:zlib";
import * as constructs from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import { version } from "../../package.json";
import * as h from "../support/cluster";
import { cdk8sApp, dataOfSecrets, fixtures, namespace, pulumiProgram } from "./programs";

const folder = path.join(fixtures, version);
const write = (name: string, value: unknown) =>
  fs.writeFileSync(path.join(folder, name), `${JSON.stringify(value, undefined, 2)}\n`);
// Two rounds, so that each CA has a retired root and a link.
const ROUNDS = [{ rotationId: "1" }, { rotationId: "2" }];

async function onCluster(record: (cluster: h.Cluster) => Promise<void>) {
  const cluster = await h.startCluster();
  await cluster.createNamespace(namespace);
  await record(cluster).finally(() => cluster.stop());
}

function recordStateFile() {
  const stateFile = path.join(folder, "certloom.state.json");
  const [, last] = ROUNDS.map((round) => h.synth(cdk8sApp(constructs, round), { stateFile }));
  // A synth also leaves notes for its own checkout.
  fs.rmSync(path.join(folder, ".certloom"), { recursive: true, force: true });
  write("recorded.json", {
    at: new Date().toISOString(),
    constructs: last.result,
    secrets: dataOfSecrets(last.objects),
  });
}

async function recordCheckpoint(cluster: h.Cluster) {
  const stack = await h.createStack(cluster);
  for (const round of ROUNDS) await stack.up(pulumiProgram(components, round));
  const withoutPaths = (name: string, value: unknown) =>
    ["sourcePosition", "stackTrace"].includes(name) ? undefined : value;
  fs.writeFileSync(
    path.join(folder, "checkpoint.json.br"),
    brotliCompressSync(JSON.stringify(await stack.automation.exportStack(), withoutPaths)),
  );
}

async function recordAgentSecrets(cluster: h.Cluster) {
  for (const round of ROUNDS) {
    await h.apply(cluster, h.synth(cdk8sApp(constructs, { ...round, issuance: "cluster" })).yaml, "server");
    const kubelet = h.startKubelet(cluster, { namespace });
    await kubelet.jobsFinished().finally(() => kubelet.stop());
  }
  const { stdout } = await h.kubectl(cluster, ["get", "secrets", "--namespace", namespace, "--output", "json"]);
  const portable = ({ metadata: { name, labels, annotations }, ...rest }) => ({
    ...rest,
    metadata: { name, namespace, labels, annotations },
  });
  write("agent-secrets.json", JSON.parse(stdout).items.map(portable));
}

async function main() {
  if (fs.existsSync(folder)) throw new Error(`${version} is recorded already. Raise the package's version first.`);
  fs.mkdirSync(folder, { recursive: true });
  recordStateFile();
  await onCluster(recordCheckpoint);
  await onCluster(recordAgentSecrets);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
