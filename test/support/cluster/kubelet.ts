import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster } from "./cluster";
import { jobOutcome } from "./jobs";
import type { KubeObject } from "./objects";
import { type PodOptions, type PodRun, type RunningPod, startPod } from "./pod";
import { ref } from "./refs";
import { waitFor } from "./wait";

export interface KubeletOptions {
  /** @default every namespace */
  namespace?: string;
  /** How to run each Pod. */
  pod?: PodOptions | ((pod: KubeObject) => PodOptions);
}

export interface Kubelet {
  /** The Pods that have ended, in that order. */
  runs: PodRun[];
  /** Waits until every Job is complete or has failed for good, and returns `runs`. */
  jobsFinished(timeoutMs?: number): Promise<PodRun[]>;
  /** Kills the Pods that still run. Rejects if a Pod could not be started. */
  stop(): Promise<void>;
}

/** Runs every pending Pod in the background, as `pulumi up` needs when it waits for a Job. Not beside `runJob`. */
export function startKubelet(cluster: Cluster, { namespace, pod: options }: KubeletOptions = {}): Kubelet {
  const runs: PodRun[] = [];
  const taken = new Set<string>();
  const active = new Set<Promise<void>>();
  const started: RunningPod[] = [];
  const failure = new AbortController();
  let stopping = false;

  async function runOne(pod: KubeObject) {
    try {
      const running = await startPod(cluster, pod, typeof options === "function" ? options(pod) : options);
      started.push(running);
      if (stopping) running.kill();
      runs.push(await running.done);
    } catch (error) {
      // A Pod that was deleted while it waited for its volumes is no fault.
      const current = await cluster.api.find(pod).catch(() => pod);
      if (current && !current.metadata.deletionTimestamp) failure.abort(error);
    }
  }

  async function poll() {
    for (; !stopping; await sleep(200)) {
      // The API server may be restarting; the next round will see the same Pods.
      const pods = await cluster.api
        .list(ref.pod(namespace), { fieldSelector: "status.phase=Pending" })
        .catch(() => []);
      for (const pod of pods.filter(({ metadata }) => !taken.has(metadata.uid) && !metadata.deletionTimestamp)) {
        taken.add(pod.metadata.uid);
        const task: Promise<void> = runOne(pod).finally(() => active.delete(task));
        active.add(task);
      }
    }
  }
  const polling = poll();

  async function jobsFinished(timeoutMs = 120_000) {
    async function finished() {
      const open = (await cluster.api.list(ref.job(namespace))).filter((job) => !jobOutcome(job));
      if (open.length === 0) return active.size === 0;
      const failed = runs.findLast(({ exitCode }) => exitCode !== 0);
      const output = failed ? `; ${failed.pod.metadata.name} failed with:\n${failed.stdout}${failed.stderr}` : "";
      throw new Error(`still open: ${open.map(({ metadata }) => metadata.name).join(", ")}${output}`);
    }
    await waitFor("the Jobs to finish", finished, { timeoutMs, signal: failure.signal });
    return runs;
  }

  async function stop() {
    if (stopping) return;
    stopping = true;
    await polling;
    for (const pod of started) pod.kill();
    await Promise.all(active);
    failure.signal.throwIfAborted();
  }
  cluster.defer(stop);
  return { runs, jobsFinished, stop };
}
