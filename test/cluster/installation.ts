// One cdk8s app in a namespace of its own, with the means to deploy it and to run its agent.
import { X509Certificate } from "node:crypto";
import path from "node:path";
import { Chart } from "cdk8s";
import { WebhookTLS, type WebhookTLSProps } from "certloom/cdk8s";
import { expect, onTestFinished } from "vitest";
import * as h from "../support/cluster";

export interface RunOptions extends h.PodOptions {
  /** Kills the agent after this many writes. Events do not count, as no later run depends on one. */
  killAfter?: number;
}

export const certificatesIn = (pem: string) =>
  (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (each) => new X509Certificate(each),
  );

export function succeeded(run: h.PodRun): h.PodRun {
  expect(run.exitCode, run.stdout + run.stderr).toBe(0);
  expect(run.stdout + run.stderr).not.toContain("PRIVATE KEY");
  return run;
}

/** Lifetimes under which a clock in the past can drive many rotations, all valid at the API server's real time. */
export const rotatingEvery = (days: number, lifetime = 2000) => ({
  validFor: `${lifetime}d`,
  renewBefore: `${lifetime - days}d`,
});

/** Calls `attempt` with 1, 2, ... until the agent outlives that many writes. Returns how often it was killed. */
export async function killAfterEachWrite(attempt: (killAfter: number) => Promise<h.PodRun[]>): Promise<number> {
  for (let killAfter = 1; killAfter <= 20; killAfter++) {
    if ((await attempt(killAfter)).every(({ exitCode }) => exitCode === 0)) return killAfter - 1;
  }
  throw new Error("The agent never finished");
}

export class Installation {
  /** What the agent's clock and the synth's are shifted by. */
  clock = 0;
  /** What was last deployed. */
  objects: h.KubeObject[] = [];
  private readonly stateFile: string;

  private constructor(
    readonly cluster: h.Cluster,
    readonly namespace: string,
    readonly port: number,
    readonly mode: h.ApplyMode,
  ) {
    this.stateFile = path.join(cluster.tempDir("state"), "certloom.state.json");
  }

  static async create(cluster: h.Cluster, namespace: string, mode: h.ApplyMode = "server") {
    if (!(await cluster.api.find(h.ref.namespace(namespace)))) await cluster.createNamespace(namespace);
    return new Installation(cluster, namespace, await h.freePort(), mode);
  }

  synth(define: (chart: Chart) => unknown): h.KubeObject[] {
    const options = { stateFile: this.stateFile, clockShift: this.clock };
    return h.synth((app) => define(new Chart(app, "app", { namespace: this.namespace })), options).objects;
  }

  /** A webhook entry that sees only this namespace's probes. */
  entry(name = "a") {
    const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": this.namespace } };
    return { name: `${name}.example.com`, rules: h.probeRules, namespaceSelector, timeoutSeconds: 30 };
  }

  /** The WebhookTLS "hook", by default under cluster issuance. */
  hook(props: Partial<WebhookTLSProps> = {}, more?: (chart: Chart) => unknown): h.KubeObject[] {
    const usual = { service: "hook", port: this.port, issuance: "cluster", validating: [this.entry()] } as const;
    return this.synth((chart) => [new WebhookTLS(chart, "hook", { ...usual, ...props }), more?.(chart)]);
  }

  /** Flux also prunes. */
  async apply(objects: h.KubeObject[]): Promise<h.Change[]> {
    const changes = await h.apply(this.cluster, objects, this.mode);
    if (this.mode === "flux" && this.objects.length > 0) await h.fluxPrune(this.cluster, this.objects, objects);
    this.objects = objects;
    return changes;
  }

  async deploy(objects: h.KubeObject[]): Promise<h.PodRun[]> {
    await this.apply(objects);
    return (await this.runJobs()).map(succeeded);
  }

  declared(kind: string): h.KubeObject[] {
    return this.objects.filter((object) => object.kind === kind);
  }

  /** Runs the Jobs that have not finished, all at once, as a cluster would. */
  async runJobs(options: h.PodOptions = {}): Promise<h.PodRun[]> {
    const jobs = await Promise.all(this.declared("Job").map((job) => this.cluster.api.get(job)));
    const open = jobs.filter((job) => !h.jobOutcome(job)).map(({ metadata }) => metadata);
    const all = { clockShift: this.clock, env: { CERTLOOM_WAIT: "60s" }, ...options };
    return Promise.all(open.map(({ namespace, name }) => h.runJob(this.cluster, namespace, name, all)));
  }

  /** Runs the pod of a Job or CronJob directly, which spares the Job controller's pause after a failure. */
  async runPodOf(workload: h.KubeObject, { killAfter, ...options }: RunOptions = {}): Promise<h.PodRun> {
    const { spec } = (workload.spec.jobTemplate ?? workload).spec.template;
    const metadata = { namespace: workload.metadata.namespace, generateName: "agent-" };
    const pod = await this.cluster.api.create({ apiVersion: "v1", kind: "Pod", metadata, spec });
    let writes = 0;
    const afterWrite = (_: number, { url }: h.ProxiedRequest) => {
      if (!url.includes("/events") && ++writes === killAfter) running.kill();
    };
    const running = await h.startPod(this.cluster, pod, { clockShift: this.clock, proxy: { afterWrite }, ...options });
    const run = await running.done;
    await this.cluster.api.delete(pod);
    return run;
  }

  tryCron(options?: RunOptions): Promise<h.PodRun> {
    return this.runPodOf(this.declared("CronJob")[0]!, options);
  }

  /** Moves the clock on, and runs the CronJob to success. */
  async cron(later = 0): Promise<h.PodRun> {
    this.clock += later;
    return succeeded(await this.tryCron());
  }

  async expectIdle(): Promise<void> {
    const { requests } = await this.cron();
    expect(requests.length).toBeGreaterThan(0);
    expect(requests.filter(({ method }) => method !== "GET").map(({ url }) => url)).toEqual([]);
  }

  async secret(name = "hook-tls"): Promise<Record<string, string>> {
    return h.secretText(await this.cluster.api.get(h.ref.secret(this.namespace, name)));
  }

  async secretNames(): Promise<string[]> {
    return (await this.cluster.api.list(h.ref.secret(this.namespace))).map(({ metadata }) => metadata.name);
  }

  async deleteSecrets(...names: string[]): Promise<void> {
    for (const name of names) await this.cluster.api.delete(h.ref.secret(this.namespace, name));
  }

  async leaf(name?: string): Promise<X509Certificate> {
    return new X509Certificate((await this.secret(name))["tls.crt"]!);
  }

  async roots(): Promise<string[]> {
    return certificatesIn((await this.secret())["ca.crt"]!).map((root) => root.fingerprint256);
  }

  get configuration() {
    return h.ref.validatingWebhooks(`hook.${this.namespace}`);
  }

  async injected(): Promise<string> {
    return atob((await this.cluster.api.get(this.configuration)).webhooks[0].clientConfig.caBundle ?? "");
  }

  async wipeInjected(): Promise<void> {
    if (!(await this.injected())) return;
    const remove = [{ op: "remove", path: "/webhooks/0/clientConfig/caBundle" }];
    await this.cluster.api.patch(this.configuration, remove, { type: "json" });
  }

  /** Each as "<type> <reason> <object's name>". */
  async events(): Promise<string[]> {
    const events = await this.cluster.api.list(h.ref.event(this.namespace), { fieldSelector: "source=certloom" });
    return events.map(({ type, reason, involvedObject }) => `${type} ${reason} ${involvedObject.name}`);
  }

  /** Starts the webhook's server until the test ends, and waits until the API server trusts it. */
  async serve(): Promise<h.Webhook> {
    const { cluster, namespace, port } = this;
    const server = await h.startWebhook(cluster, { namespace, secretName: "hook-tls", service: "hook", port });
    onTestFinished(() => server.stop());
    await this.works();
    return server;
  }

  works(): Promise<void> {
    return h.waitForWebhook(this.cluster, this.namespace);
  }

  /** Runs `work` under admission load, of which nothing may fail. `deliver` tries the old files, then the new. */
  async withoutFailures(server: h.Webhook, work: (deliver: () => Promise<void>) => Promise<void>): Promise<void> {
    const load = h.startLoad(this.cluster, this.namespace, { concurrency: 1, pauseMs: 60 });
    const deliver = async () => {
      await load.more(2);
      await server.deliver();
      await load.more(2);
    };
    try {
      await work(deliver);
      await deliver();
    } finally {
      await load.stop();
    }
    expect(load.report.failures).toEqual({});
  }
}
