// A cdk8s app in a namespace of its own, with the means to deploy it again and to run its agent.
import { X509Certificate } from "node:crypto";
import path from "node:path";
import { Chart } from "cdk8s";
import { vi } from "vitest";
import * as h from "./cluster";

/** How old a certificate of the default lifetime is when it is due, and when the last resort may renew it. */
export const DUE = h.days(340);
export const LAST_CHANCE = h.days(360);

export interface LogLine {
  time: string;
  level: string;
  message: string;
  reason?: string;
  code?: string;
  object?: string;
}

export interface AgentRun extends h.PodRun {
  log: LogLine[];
  /** The reasons of the Events that it logged. */
  reasons: string[];
  errors: string[];
}

/** Throws unless all the output is JSON lines without a private key. */
export function withLog<Run extends h.PodRun>(run: Run): Run & AgentRun {
  if (run.stderr || /PRIVATE KEY|LS0tLS1CRUdJTi/.test(run.stdout)) throw new Error(run.stderr + run.stdout);
  const log: LogLine[] = run.stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  const errors = log.filter(({ level }) => level === "error").map(({ message }) => message);
  return { ...run, log, reasons: log.flatMap(({ reason }) => reason ?? []), errors };
}

export type WatchedApp = Awaited<ReturnType<typeof watchedApp>>;

/** Its CA or mesh must be named "app". */
export async function watchedApp(cluster: h.Cluster, namespace: string, labels?: Record<string, string>) {
  await cluster.createNamespace(namespace, labels);
  const stateFile = path.join(cluster.tempDir("state"), "certloom.state.json");
  const { api } = cluster;

  /** The API server keeps the real time, so a story starts `ago` in the past. */
  function synth<T>(define: (chart: Chart) => T, ago = 0) {
    // What a synth tells its user would bury the tests' own output.
    const notices = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    try {
      return h.synth((app) => define(new Chart(app, "chart", { namespace })), { stateFile, clockShift: -ago });
    } finally {
      notices.mockRestore();
    }
  }

  async function deploy<T>(define: (chart: Chart) => T, ago = 0, mode: h.ApplyMode = "server") {
    const synthesis = synth(define, ago);
    await h.apply(cluster, synthesis.yaml, mode);
    return synthesis;
  }

  /** A Pod from the CronJob's template, which spares the wait for two controllers. */
  async function agentPod() {
    const { metadata, spec } = (await api.get(h.ref.cronJob(namespace, "app-rotation"))).spec.jobTemplate.spec.template;
    const pod = { apiVersion: "v1", kind: "Pod", metadata: { ...metadata, namespace, generateName: "agent-" }, spec };
    return api.create(pod);
  }

  const runAgent = async (options?: h.PodOptions) => withLog(await h.runPod(cluster, await agentPod(), options));

  /** Two agents that have both sent their first PATCH before either hears back. */
  async function raceAgents(options?: h.PodOptions) {
    const waiting: (() => void)[] = [];
    async function intercept({ method }: h.ProxiedRequest) {
      if (method !== "PATCH" || waiting.length === 2) return;
      await new Promise<void>((resolve) => waiting.push(resolve) === 2 && waiting.forEach((release) => release()));
    }
    return Promise.all([1, 2].map(() => runAgent({ ...options, proxy: { intercept } })));
  }

  const secret = (name: string) => api.get(h.ref.secret(namespace, name));
  return {
    namespace,
    synth,
    deploy,
    agentPod,
    runAgent,
    raceAgents,
    secret,
    leaf: async (name: string) => new X509Certificate(h.secretText(await secret(name))["tls.crt"]!),
    events: (reason: string) => api.list(h.ref.event(namespace), { fieldSelector: `reason=${reason}` }),
  };
}
