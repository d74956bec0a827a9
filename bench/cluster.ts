// On the real engines: the agent's idle run, and an idle preview.
import fs from "node:fs";
import * as k8s from "@pulumi/kubernetes";
import { Chart } from "cdk8s";
import * as cdk8s from "certloom/cdk8s";
import * as components from "certloom/pulumi";
import * as h from "../test/support/cluster";
import { medians, probe, readProbe, type Sample, show, target } from "./measure";

const names = (count: number): string[] => Array.from({ length: count }, (_, index) => `s${index}`);

async function onCluster(work: (cluster: h.Cluster) => Promise<void>): Promise<void> {
  const cluster = await h.startCluster();
  await work(cluster).finally(() => cluster.stop());
}

export const benchAgent = (): Promise<void> =>
  onCluster(async (cluster) => {
    for (const issuance of ["deployment", "cluster"] as const) {
      const namespace = await cluster.createNamespace(issuance);
      const { yaml } = h.synth((app) => {
        const chart = new Chart(app, "bench", { namespace });
        const ca = new cdk8s.SelfSignedCA(chart, "root", { issuance });
        for (const service of names(10)) new cdk8s.ServingCert(chart, service, { ca, service });
      });
      await h.apply(cluster, yaml, "server");
      if (issuance === "cluster") {
        const kubelet = h.startKubelet(cluster, { namespace });
        await kubelet.jobsFinished().finally(() => kubelet.stop());
      }

      const audit = await h.startAudit(cluster);
      const pod = {
        files: { "/probe/probe.cjs": fs.readFileSync(probe, "utf8") },
        env: { NODE_OPTIONS: "--require /probe/probe.cjs" },
      };
      const { idle } = await medians(5, {
        idle: async () => {
          const run = await h.runCronJob(cluster, namespace, "root-rotation", pod);
          if (run.exitCode !== 0) throw new Error(run.stdout + run.stderr);
          return readProbe(run.stderr);
        },
      });
      console.log(`\nIdle agent with ten certificates, ${issuance} issuance, whole process, median of 5`);
      target("seconds", idle.seconds, 1);
      target("MiB", idle.mebibytes, 80);
      target("writes", (await audit.writes(h.serviceAccountUser(namespace, "root-rotation"))).length, 0);
    }
  });

export const benchPreview = (): Promise<void> =>
  onCluster(async (cluster) => {
    async function deployed(name: string, program: (namespace: string) => void): Promise<() => Promise<Sample>> {
      const namespace = await cluster.createNamespace(name);
      const stack = await h.createStack(cluster, { name });
      await stack.up(() => program(namespace));
      return async () => {
        const start = performance.now();
        const { changeSummary } = await stack.automation.preview();
        if (Object.keys(changeSummary).join() !== "same") throw new Error(`The preview of ${name} is not idle`);
        return { seconds: (performance.now() - start) / 1000, mebibytes: 0 };
      };
    }
    const leaves = (rotation: boolean) => (namespace: string) => {
      const ca = new components.SelfSignedCA("root", { namespace, rotation });
      for (const service of names(100)) new components.ServingCert(service, { ca, namespace, service });
    };
    const data = {
      "tls.crt": btoa("c".repeat(700)),
      "tls.key": btoa("k".repeat(240)),
      "ca.crt": btoa("r".repeat(600)),
    };
    const results = await medians(3, {
      unwatched: await deployed("unwatched", leaves(false)),
      watched: await deployed("watched", leaves(true)),
      plain: await deployed("plain", (namespace) => {
        for (const name of names(100)) new k8s.core.v1.Secret(name, { metadata: { namespace, name }, data });
      }),
    });
    console.log("\nIdle pulumi preview of 100 leaves, median of 3");
    show("certloom, rotation: false", results.unwatched);
    show("certloom, with the CronJob", results.watched);
    show("100 plain Secrets", results.plain);
    target("rotation: false / plain", results.unwatched.seconds / results.plain.seconds, 3);
    target("with the CronJob / plain", results.watched.seconds / results.plain.seconds, 3);
  });
