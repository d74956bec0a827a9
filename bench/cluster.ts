// An idle preview on the real engines.
import * as k8s from "@pulumi/kubernetes";

import * as components from "certloom/pulumi";
import * as h from "../test/support/cluster";
import { medians, type Sample, show, target } from "./measure";

const names = (count: number): string[] => Array.from({ length: count }, (_, index) => `s${index}`);

async function onCluster(work: (cluster: h.Cluster) => Promise<void>): Promise<void> {
  const cluster = await h.startCluster();
  await work(cluster).finally(() => cluster.stop());
}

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
