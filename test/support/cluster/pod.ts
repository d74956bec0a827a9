import fs from "node:fs";
import { ApiError } from "./api";
import { type ApiProxyOptions, type ProxiedRequest, startApiProxy } from "./api-proxy";
import type { Cluster } from "./cluster";
import { spawnContainer } from "./container";
import type { KubeObject } from "./objects";
import { layOutPod, type PodExtras } from "./pod-layout";
import { type CommandResult, outcomeOf } from "./processes";
import { waitFor } from "./wait";

export interface PodOptions extends PodExtras {
  /** Sends the Pod's API requests through a proxy, which fills `requests`. `{}` only records them. */
  proxy?: ApiProxyOptions;
  /** Kills the process once the API server has accepted this many of its writes, before it hears of the last. */
  killAfterWrite?: number;
  /** Kills the process after this long. @default 120_000 */
  timeoutMs?: number;
}

export interface PodRun extends CommandResult {
  pod: KubeObject;
  /** Empty without `proxy` or `killAfterWrite`. */
  requests: ProxiedRequest[];
}

export interface RunningPod {
  pid: number;
  /** @default "SIGKILL" */
  kill(signal?: NodeJS.Signals): void;
  /** Settles once the process has ended and the Pod's status says so. */
  done: Promise<PodRun>;
}

/**
 * Plays the kubelet for a Pod that exists in the cluster: its one container's command runs with the Pod's volumes,
 * variables, user and token, and with this machine's Node in place of the image. A container is never restarted in
 * place; the Pod fails, and its Job makes another. It is for tests that shift the clock, watch requests or kill the
 * agent, and knows only what the agent's Pod needs. ../kubelet runs any other.
 */
export async function startPod(cluster: Cluster, pod: KubeObject, options: PodOptions = {}): Promise<RunningPod> {
  const { containers, initContainers } = pod.spec;
  if (containers.length > 1 || initContainers?.length || !containers[0].command) {
    throw new Error(`Cannot run ${pod.metadata.name}: it must have just one container, with a command`);
  }
  const [, field] = /"(envFrom|fsGroup|subPath|supplementalGroups|workingDir)":/.exec(JSON.stringify(pod.spec)) ?? [];
  if (field) throw new Error(`Cannot run ${pod.metadata.name}: ${field} needs a real kubelet`);
  const { killAfterWrite, timeoutMs = 120_000 } = options;
  const proxy =
    (options.proxy || killAfterWrite) &&
    (await startApiProxy(cluster, {
      ...options.proxy,
      afterWrite(count, request) {
        options.proxy?.afterWrite?.(count, request);
        if (count === killAfterWrite) kill();
      },
    }));

  const dir = cluster.tempDir("pod");
  const apiServer = proxy || { host: "127.0.0.1", port: cluster.port };
  const layOut = () => layOutPod(cluster, pod, { ...options, dir, apiServer });
  const spec = await waitFor(`the volumes and variables of ${pod.metadata.name}`, layOut, { timeoutMs: 30_000 });
  const startedAt = new Date();
  await reportStatus(cluster, pod, "Running", { running: { startedAt } });

  const child = spawnContainer(dir, spec);
  function kill(signal: NodeJS.Signals = "SIGKILL") {
    if (!child.pid || child.exitCode !== null || child.signalCode !== null) return;
    // The kubelet asks the first process to stop, but kills all of them.
    process.kill(signal === "SIGKILL" ? -child.pid : child.pid, signal);
  }
  const timer = setTimeout(kill, timeoutMs);

  async function finish(): Promise<PodRun> {
    const result = await outcomeOf(child).finally(() => clearTimeout(timer));
    fs.rmSync(dir, { recursive: true, force: true });
    const { exitCode } = result;
    const terminated = { exitCode, reason: exitCode === 0 ? "Completed" : "Error", startedAt, finishedAt: new Date() };
    await reportStatus(cluster, pod, exitCode === 0 ? "Succeeded" : "Failed", { terminated });
    if (proxy) await proxy.stop();
    return { ...result, pod, requests: proxy ? proxy.requests : [] };
  }
  const done = finish();
  cluster.defer(() => {
    kill();
    return Promise.allSettled([done]);
  });
  return { pid: child.pid!, kill, done };
}

/** Runs a Pod to its end; see `startPod`. A failing command is a result, not an error. */
export async function runPod(cluster: Cluster, pod: KubeObject, options: PodOptions = {}): Promise<PodRun> {
  return (await startPod(cluster, pod, options)).done;
}

async function reportStatus(cluster: Cluster, pod: KubeObject, phase: string, state: object): Promise<void> {
  const [{ name, image }] = pod.spec.containers;
  const containerStatuses = [{ name, image, imageID: "", ready: phase === "Running", restartCount: 0, state }];
  const report = () =>
    cluster.api.patch(
      pod,
      { status: { phase, containerStatuses } },
      { subresource: "status", fieldManager: "kubelet" },
    );
  // Tried again, since the API server may be restarting. A Pod that was deleted has no status to report.
  await waitFor(`the status of ${pod.metadata.name} to be accepted`, () =>
    report().catch((error) => (error instanceof ApiError && error.status === 404) || Promise.reject(error)),
  );
}
