// The Jobs that ask the agent to issue. Where the deployment prunes, an old one is gone, and so are the rights over it.
import { type AgentConfig, type Authority, CONFIG_VARIABLE } from "../../kube/agent-config";
import { valueAt } from "../../kube/injection";
import { agentName } from "../../kube/names";
import { refTo } from "../../kube/objects";
import type { CertificateSpec } from "../../options/certificate";
import { hasStatus, type LiveObject } from "../client/api";
import type { Run } from "../run";

function unlessPruned<T>(reply: Promise<T>): Promise<T | undefined> {
  return reply.catch((error: unknown) => (hasStatus(error, 403) ? undefined : Promise.reject(error)));
}

function findJob(run: Run, { namespace }: Authority, name: string): Promise<LiveObject | undefined> {
  return unlessPruned(run.api.find(refTo("Job", namespace, name)));
}

export async function deleteJob(run: Run, { namespace }: Authority, name: string): Promise<void> {
  await unlessPruned(run.api.delete(refTo("Job", namespace, name)));
}

export async function hasSucceeded(run: Run, authority: Authority, name: string): Promise<boolean> {
  return Boolean(valueAt(await findJob(run, authority, name), ["status", "succeeded"]));
}

export async function specOfJob(run: Run, authority: Authority, name: string): Promise<CertificateSpec | undefined> {
  const pod = valueAt(await findJob(run, authority, name), ["spec", "template", "spec"]);
  if (valueAt(pod, ["serviceAccountName"]) !== agentName(authority)) return undefined;
  const variables = (valueAt(pod, ["containers", 0, "env"]) ?? []) as { name: string; value?: string }[];
  const { task } = JSON.parse(
    variables.find((each) => each.name === CONFIG_VARIABLE)?.value ?? "{}",
  ) as Partial<AgentConfig>;
  return task?.kind === "issue" ? task.certificate : undefined;
}

/**
 * A Job that starts late must not undo a newer one. It deletes itself, so that it runs if it is ever applied again.
 * Returns whether it did.
 */
export async function deleteIfSuperseded(
  run: Run,
  authority: Authority,
  name: string,
  otherJob?: string,
): Promise<boolean> {
  if (!otherJob || otherJob === name) return false;
  const [own, other] = await Promise.all([findJob(run, authority, name), findJob(run, authority, otherJob)]);
  if (!own || !other || own.metadata.creationTimestamp >= other.metadata.creationTimestamp) return false;
  run.log("info", `The newer Job ${otherJob} replaces this one.`);
  await deleteJob(run, authority, name);
  return true;
}
