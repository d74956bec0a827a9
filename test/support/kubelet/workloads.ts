// Waiting for what the real node runs.
import { kubectl } from "../cluster/apply";
import type { Cluster } from "../cluster/cluster";
import { jobOutcome } from "../cluster/jobs";
import type { KubeObject } from "../cluster/objects";
import { ref } from "../cluster/refs";
import { waitFor } from "../cluster/wait";

/** Containers start slowly when many share two cores. */
const timeoutMs = 150_000;

/** Like `waitFor`, but the error also tells the state, the warnings and the logs of the namespace's pods. */
export async function waitIn<T>(cluster: Cluster, namespace: string, what: string, check: () => Promise<T>) {
  try {
    return await waitFor(what, check, { timeoutMs, intervalMs: 500 });
  } catch (error) {
    throw new Error(`${(error as Error).message}\n${await describePods(cluster, namespace)}`, { cause: error });
  }
}

async function describePods(cluster: Cluster, namespace: string): Promise<string> {
  const pods = await cluster.api.list(ref.pod(namespace));
  const logs = pods.map(({ metadata }) => `logs --prefix --tail=20 ${metadata.name}`);
  let text = "";
  for (const command of ["get pods", "events --types=Warning", ...logs]) {
    const args = [...command.split(" "), `--namespace=${namespace}`];
    const { stdout, stderr } = await kubectl(cluster, args, { allowFailure: true });
    text += stdout + stderr;
  }
  return text;
}

/** Waits until every Job in the namespace has ended. Rejects if one has failed, or has needed a second attempt. */
export async function jobsSucceeded(cluster: Cluster, namespace: string): Promise<void> {
  const jobs = await waitIn(cluster, namespace, `the Jobs in ${namespace}`, async () => {
    const all = await cluster.api.list(ref.job(namespace));
    return all.every(jobOutcome) ? all : undefined;
  });
  const failed = jobs.find((job) => jobOutcome(job) === "Failed" || job.status.failed);
  if (failed) throw new Error(`The Job ${failed.metadata.name} failed\n${await describePods(cluster, namespace)}`);
}

/** Waits until the Deployment's pods are all of its latest template and ready, and the earlier ones are gone. */
export function rolledOut(cluster: Cluster, namespace: string, name: string): Promise<KubeObject[]> {
  return waitIn(cluster, namespace, `the rollout of ${namespace}/${name}`, async () => {
    const { metadata, spec, status } = await cluster.api.get(ref.deployment(namespace, name));
    const labels = Object.entries(spec.selector.matchLabels).map((pair) => pair.join("="));
    const pods = await cluster.api.list(ref.pod(namespace), { labelSelector: labels.join() });
    const counts = [status.updatedReplicas, status.availableReplicas, pods.length];
    const isDone = status.observedGeneration === metadata.generation && counts.every((n) => n === spec.replicas);
    return isDone ? pods : undefined;
  });
}
