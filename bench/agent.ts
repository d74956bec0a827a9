// The agent's process against a real API server: its first run, and an idle one.
import fs from "node:fs";
import { Chart } from "cdk8s";
import { SelfSignedCA, ServingCert } from "certloom/cdk8s";
import * as h from "../test/support/cluster";
import { medians, probe, readProbe, type Sample, show, target } from "./measure";

const MEMORY_LIMIT = 256;

const pod = {
  files: { "/probe/probe.cjs": fs.readFileSync(probe, "utf8") },
  env: { NODE_OPTIONS: "--require /probe/probe.cjs" },
};

function sampleOf(run: h.PodRun): Sample {
  if (run.exitCode !== 0) throw new Error(run.stdout + run.stderr);
  return readProbe(run.stderr);
}

async function measure(cluster: h.Cluster, issuance: "deployment" | "cluster", leaves: number) {
  const namespace = await cluster.createNamespace(`${issuance}-${leaves}`);
  const { objects } = h.synth((app) => {
    const chart = new Chart(app, "bench", { namespace });
    const ca = new SelfSignedCA(chart, "root", { issuance });
    for (let index = 0; index < leaves; index++) new ServingCert(chart, `s${index}`, { ca, service: `s${index}` });
  });
  await h.apply(cluster, objects, "server");
  const job = objects.find(({ kind }) => kind === "Job");
  const runCronJob = () => h.runCronJob(cluster, namespace, "root-rotation", pod);
  const first = sampleOf(await (job ? h.runJob(cluster, namespace, job.metadata.name, pod) : runCronJob()));

  const audit = await h.startAudit(cluster);
  const { idle } = await medians(3, { idle: async () => sampleOf(await runCronJob()) });
  console.log(`\nThe agent's process, ${leaves} leaves, ${issuance} issuance`);
  show("first run", first);
  show("idle, median of 3", idle);
  target("writes when idle", (await audit.writes(h.serviceAccountUser(namespace, "root-rotation"))).length, 0);
  return { first, idle };
}

export async function benchAgent(): Promise<void> {
  for (const issuance of ["cluster", "deployment"] as const) {
    const cluster = await h.startCluster();
    try {
      const small = await measure(cluster, issuance, 200);
      target("first run, seconds", small.first.seconds, 10);
      target("idle, seconds", small.idle.seconds, 2);
      target("idle, MiB", small.idle.mebibytes, 80);
      const large = await measure(cluster, issuance, 2000);
      target("first run / that of 200", large.first.seconds / small.first.seconds, 12);
      target("idle / that of 200", large.idle.seconds / small.idle.seconds, 12);
      target("most MiB", Math.max(large.first.mebibytes, large.idle.mebibytes), MEMORY_LIMIT);
    } finally {
      await cluster.stop();
    }
  }
}
