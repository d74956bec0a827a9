// An idle `pulumi preview` as a whole process, with the built package and no loader.
import * as h from "../test/support/cluster";
import { openProject } from "../test/support/cluster/pulumi-project";
import { medians, type Sample, show, target } from "./measure";

export async function benchPreview(): Promise<void> {
  const cluster = await h.startCluster();
  await measure(cluster).finally(() => cluster.stop());
}

async function measure(cluster: h.Cluster): Promise<void> {
  const project = await openProject(cluster, { folder: "bench/stack" });
  async function deployed(name: string): Promise<() => Promise<Sample>> {
    await cluster.createNamespace(name);
    await project.pulumi("stack", "init", name);
    await project.pulumi("up", "--yes", "--skip-preview");
    return async () => {
      const start = performance.now();
      await project.pulumi("preview", "--stack", name, "--expect-no-changes");
      return { seconds: (performance.now() - start) / 1000, mebibytes: 0 };
    };
  }
  const { leaves, plain } = await medians(5, { leaves: await deployed("leaves"), plain: await deployed("plain") });
  console.log("\nIdle pulumi preview, whole process, median of 5");
  show("100 leaves with the CronJob", leaves);
  show("100 plain Secrets", plain);
  target("leaves / plain", leaves.seconds / plain.seconds, 2.5);
}
