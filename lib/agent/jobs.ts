// The Jobs of statements. Where the deployment prunes, an old one is gone, and so are the rights over it.
import { valueAt } from "../kube/injection";
import type { Named } from "../kube/names";
import { refTo } from "../kube/objects";
import { hasStatus, type LiveObject } from "./client/api";
import { mapConcurrently } from "./concurrency";
import { Run } from "./run";

function unlessPruned<T>(reply: Promise<T>): Promise<T | undefined> {
  return reply.catch((error: unknown) => (hasStatus(error, 403) ? undefined : Promise.reject(error)));
}

export function findJob(run: Run, { namespace }: Named, name: string): Promise<LiveObject | undefined> {
  return unlessPruned(run.api.find(refTo("Job", namespace, name)));
}

export async function deleteJob(run: Run, { namespace }: Named, name: string): Promise<void> {
  await unlessPruned(run.api.delete(refTo("Job", namespace, name)));
}

export async function hasSucceeded(run: Run, authority: Named, name: string): Promise<boolean> {
  return Boolean(valueAt(await findJob(run, authority, name), ["status", "succeeded"]));
}

/** A failed Job keeps an app unhealthy for good. Once its work is done it goes, and the sync tool runs it again. */
export async function deleteFailedJobs(run: Run, authority: Named, names: readonly string[]): Promise<void> {
  await mapConcurrently(names, async (name) => {
    const job = await findJob(run, authority, name);
    const conditions = (valueAt(job, ["status", "conditions"]) ?? []) as { type: string; status: string }[];
    const hasFailed = conditions.some(({ type, status }) => type === "Failed" && status === "True");
    // Pulumi replaces it by itself, but only if it finds it.
    if (!hasFailed || job?.metadata.annotations?.["pulumi.com/replaceUnready"]) return;
    await deleteJob(run, authority, name);
    run.log("info", `The failed Job ${name} is deleted, as this run has done its work.`);
  });
}
