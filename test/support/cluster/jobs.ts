import { randomUUID } from "node:crypto";
import { kubectl } from "./apply";
import type { Cluster } from "./cluster";
import type { KubeObject } from "./objects";
import { type PodOptions, type PodRun, runPod } from "./pod";
import { ref } from "./refs";
import { waitFor } from "./wait";

/** "Complete" or "Failed" once the Job controller has said so. */
export function jobOutcome(job: KubeObject): "Complete" | "Failed" | undefined {
  const isFinal = ({ type, status }: KubeObject) => ["Complete", "Failed"].includes(type) && status === "True";
  return job.status?.conditions?.find(isFinal)?.type;
}

/** Waits for the Job controller to make a Pod. After a failed one, it backs off for ten seconds or more. */
async function pendingPodOf(cluster: Cluster, namespace: string, jobName: string): Promise<KubeObject> {
  const job = await cluster.api.get(ref.job(namespace, jobName));
  if (jobOutcome(job)) throw new Error(`The Job ${namespace}/${jobName} is already ${jobOutcome(job)}`);
  const selectors = {
    labelSelector: `batch.kubernetes.io/controller-uid=${job.metadata.uid}`,
    fieldSelector: "status.phase=Pending",
  };
  return waitFor(`a Pod of the Job ${namespace}/${jobName}`, async () => {
    const [pod] = await cluster.api.list(ref.pod(namespace), selectors);
    if (pod) return pod;
    // A Pod that admission refuses leaves only an Event.
    const fieldSelector = `involvedObject.uid=${job.metadata.uid},type=Warning`;
    const [warning] = await cluster.api.list(ref.event(namespace), { fieldSelector });
    if (warning) throw new Error(warning.message);
  });
}

export interface JobRun extends PodRun {
  /** The Job after its controller counted this Pod; see `jobOutcome`. */
  job: KubeObject;
}

/** Runs the Job's next Pod. If that fails and the Job has retries left, call it again for the next attempt. */
export async function runJob(cluster: Cluster, namespace: string, name: string, options?: PodOptions): Promise<JobRun> {
  const pod = await pendingPodOf(cluster, namespace, name);
  const counted = ({ status }: KubeObject) => (status.succeeded ?? 0) + (status.failed ?? 0);
  const before = await cluster.api.get(ref.job(namespace, name));
  const run = await runPod(cluster, pod, options);
  const job = await waitFor(`the Job ${namespace}/${name} to count its Pod`, async () => {
    const now = await cluster.api.get(before);
    const isOver = run.exitCode === 0 || now.status.failed > now.spec.backoffLimit;
    return jobOutcome(now) || (!isOver && counted(now) > counted(before)) ? now : undefined;
  });
  return { ...run, job };
}

export interface CronJobOptions extends PodOptions {
  /** Who makes the Job: `kubectl create job --from`, or the real CronJob controller. @default "kubectl" */
  via?: "kubectl" | "controller";
}

/** Runs a CronJob once, now. A Job that fails with retries left is deleted, so that no later run meets its Pods. */
export async function runCronJob(
  cluster: Cluster,
  namespace: string,
  name: string,
  options: CronJobOptions = {},
): Promise<JobRun> {
  const run = await runJob(cluster, namespace, await triggerCronJob(cluster, namespace, name, options.via), options);
  if (!jobOutcome(run.job)) await cluster.api.delete(run.job);
  return run;
}

/** Has a Job made from the CronJob, and returns its name. The controller makes at most one a minute. */
export async function triggerCronJob(
  cluster: Cluster,
  namespace: string,
  name: string,
  via: CronJobOptions["via"] = "kubectl",
): Promise<string> {
  if (via === "kubectl") {
    const jobName = `${name}-${randomUUID().slice(0, 8)}`;
    await kubectl(cluster, ["create", "job", jobName, `--from=cronjob/${name}`, `--namespace=${namespace}`]);
    return jobName;
  }

  // The controller has the real clock. It acts at once on a run that it seems to have missed in the past minute.
  const { api } = cluster;
  const cronJob = await api.get(ref.cronJob(namespace, name));
  const earlier = new Set((await api.list(ref.job(namespace))).map(({ metadata }) => metadata.uid));
  const lastScheduleTime = new Date(performance.timeOrigin + performance.now() - 120_000);
  await api.patch(cronJob, { spec: { schedule: "* * * * *", startingDeadlineSeconds: null } });
  try {
    await api.patch(cronJob, { status: { lastScheduleTime } }, { subresource: "status" });
    const isScheduled = ({ metadata }: KubeObject) =>
      metadata.ownerReferences?.[0]?.uid === cronJob.metadata.uid && !earlier.has(metadata.uid);
    const scheduled = async () => (await api.list(ref.job(namespace))).find(isScheduled);
    return (await waitFor(`a Job of the CronJob ${namespace}/${name}`, scheduled, { timeoutMs: 90_000 })).metadata.name;
  } finally {
    // The field managers go back too, or the next apply would meet a conflict that no user would have.
    const { schedule, startingDeadlineSeconds } = cronJob.spec;
    await api.patch(cronJob, { spec: { schedule, startingDeadlineSeconds } });
    await api.patch(cronJob, { metadata: { managedFields: cronJob.metadata.managedFields } });
  }
}
