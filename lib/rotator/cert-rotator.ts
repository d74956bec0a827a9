// Keeps a CA and a serving certificate from inside an operator's own process.
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Api, inClusterConnection } from "../agent/client/api";
import type { Logger } from "../agent/log";
import { isMissingTarget, Run } from "../agent/run";
import { about, CertloomError, messageOf, printable } from "../errors";
import { formatDuration, MINUTE, SECOND } from "../formats/duration";
import { formatMetrics } from "../formats/prometheus";
import { certificateIn, hasExpired } from "../x509/certificate";
import { deleteSecrets, reconcile, type Reconciled } from "./cluster";
import { CurrentCertificate } from "./current-certificate";
import { readMount, readMountByOwner } from "./mount";
import type { BootstrapOptions, CertRotatorOptions, ServingValues } from "./options";
import { leafUnit } from "./ownership";
import { abortSignal, callback, resolveBootstrap, resolveRotator, type RotatorSpec } from "./spec";
import { type CheckCounts, describeRotator, inSpan, withSpanIds } from "./telemetry";

const SUBJECT = "CertRotator";
const FILE_POLL = 100;
const LONGEST_RETRY = 5 * MINUTE;
const RIGHTS_ADVICE = "Give the ServiceAccount the rights that docs/tasks/cert-rotator.md lists.";

/**
 * Issues, renews and injects a server's certificate from inside its own process. Any number of replicas may run one
 * with the same options, without leader election.
 */
export class CertRotator {
  readonly #spec: RotatorSpec;
  readonly #source: string;
  readonly #log: Logger;
  readonly #counts: CheckCounts = { checks: { succeeded: 0, failed: 0 } };
  readonly #current = new CurrentCertificate();
  #issued?: Reconciled;
  #isStandingAside = false;
  #failuresInARow = 0;
  #loop?: AbortController;
  #queue: Promise<unknown> = Promise.resolve();

  /** Checks the options, and does nothing else. */
  constructor(options: CertRotatorOptions) {
    this.#spec = about(SUBJECT, () => resolveRotator(options));
    this.#source = `${this.#spec.certificate.namespace}/${this.#spec.certificate.secretName}`;
    this.#log = withSpanIds(this.#spec.logger);
  }

  /** The certificate to serve now. It exists once `bootstrap` has resolved. */
  get current(): ServingValues {
    if (this.#current.values) return this.#current.values;
    throw new CertloomError("OUTPUT_UNAVAILABLE", `${SUBJECT}: there is no certificate yet. Await bootstrap() first.`);
  }

  /** Whether the last check found someone else's certificate at `mountPath`. `current` is then that one. */
  get isStandingAside(): boolean {
    return this.#isStandingAside;
  }

  /** Calls `listener` each time `current` changes. Returns a function that unsubscribes. */
  onChange(listener: (values: ServingValues) => void): () => void {
    about(SUBJECT, () => callback()(listener, "the listener of onChange"));
    return this.#current.subscribe(listener);
  }

  /**
   * Ensures the CA and the server's Secret, and delivers the bundle. Any failure rejects it, except for an injection
   * target that does not exist yet, which `start` keeps trying.
   */
  async bootstrap(options: BootstrapOptions = {}): Promise<ServingValues> {
    const { wait, signal } = about(`${SUBJECT}: bootstrap`, () => resolveBootstrap(options, this.#spec));
    const check = async (): Promise<void> => {
      const fatal = (await this.#check(signal)).filter((error) => !isMissingTarget(error));
      if (fatal.length > 0) throw fatal[0];
    };
    return inSpan("bootstrap", async () => {
      await check();
      if (wait) await inSpan("wait", () => this.#awaitFiles(wait.folder, wait.timeout, check, signal));
      return this.current;
    });
  }

  /** Checks until `signal` aborts or `cleanup` is called, and then resolves. A check that fails is logged and repeated. */
  async start(signal: AbortSignal): Promise<void> {
    about(SUBJECT, () => abortSignal(signal, "the argument of start"));
    if (this.#loop) throw new CertloomError("STATE_BUSY", `${SUBJECT}: start was called twice. Abort the first.`);
    const loop = new AbortController();
    this.#loop = loop;
    const stop = (): void => loop.abort();
    setMaxListeners(0, loop.signal);
    signal.addEventListener("abort", stop);
    try {
      while (!signal.aborted) {
        await sleep(this.#pause(), undefined, { signal: loop.signal });
        await this.#check(loop.signal, { root: true });
      }
    } catch (error) {
      if (!loop.signal.aborted) throw error;
    } finally {
      signal.removeEventListener("abort", stop);
      this.#loop = undefined;
    }
  }

  /** Ends `start`, and deletes the two Secrets, unless they are gone already or are someone else's. */
  async cleanup(): Promise<void> {
    this.#loop?.abort();
    const remove = async (): Promise<void> => {
      if (this.#isStandingAside) return;
      await this.#withRun(undefined, (run) => deleteSecrets(run, this.#spec));
      this.#issued = undefined;
    };
    await this.#enqueue(() => inSpan("cleanup", remove));
  }

  /** Prometheus text, of this rotator and of any others in the process. */
  metrics(...others: CertRotator[]): string {
    const describe = (rotator: CertRotator): ReturnType<typeof describeRotator> =>
      describeRotator(rotator.#source, rotator.#counts, {
        current: rotator.#current,
        issuer: rotator.#issued?.issuer,
        renewBefore: rotator.#spec.certificate.renewBefore,
        isStandingAside: rotator.#isStandingAside,
      });
    return formatMetrics([this, ...others].flatMap(describe));
  }

  /** Replicas that started together drift apart, so that they seldom race. */
  #pause(): number {
    const failures = this.#failuresInARow;
    if (failures === 0 && !this.#current.values) return 0;
    const retry = failures > 0 ? Math.min(LONGEST_RETRY, SECOND * 2 ** (failures - 1)) : Infinity;
    return Math.min(retry, this.#spec.checkInterval) * (0.9 + Math.random() / 10);
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  async #withRun(signal: AbortSignal | undefined, work: (run: Run) => Promise<void>): Promise<void> {
    const api = new Api(this.#spec.connection ?? inClusterConnection(), signal, RIGHTS_ADVICE);
    try {
      await work(new Run(api, this.#log, signal, this.#spec.component));
    } finally {
      api.close();
    }
  }

  /** Returns what went wrong, which is logged already. It rejects only when `signal` aborts. */
  async #check(signal: AbortSignal | undefined, { root = false } = {}): Promise<unknown[]> {
    const failures: unknown[] = [];
    const check = async (): Promise<void> => {
      try {
        signal?.throwIfAborted();
        await this.#checkOnce(signal, failures);
      } catch (error) {
        signal?.throwIfAborted();
        failures.unshift(error);
        this.#log("error", messageOf(error), { code: CertloomError.is(error) ? error.code : undefined });
      }
      this.#failuresInARow = failures.length > 0 ? this.#failuresInARow + 1 : 0;
      this.#counts.checks[failures.length > 0 ? "failed" : "succeeded"]++;
      // Thrown so that the span is marked.
      if (failures.length > 0) throw failures[0];
      this.#counts.lastSuccess = new Date();
    };
    const attributes = { "certloom.secret": this.#source };
    try {
      await this.#enqueue(() => inSpan("check", check, { root, attributes }));
    } catch {
      signal?.throwIfAborted();
    }
    return failures;
  }

  async #checkOnce(signal: AbortSignal | undefined, failures: unknown[]): Promise<void> {
    const { mountPath, certificate, onBundle } = this.#spec;
    const wasForeign = this.#isStandingAside;
    const { own, foreign } = mountPath ? readMountByOwner(mountPath, leafUnit(certificate), { wasForeign }) : {};
    if (foreign) {
      this.#serveForeign(foreign);
      return;
    }
    this.#isStandingAside = false;

    await this.#withRun(signal, async (run) => {
      const serve = async (issued: Reconciled): Promise<void> => {
        this.#issued = issued;
        const { values } = issued;
        await run.isolated("onChange", async () => this.#current.offer(values));
        if (onBundle) await run.isolated("onBundle", () => inSpan("hook", async () => onBundle(values.ca)));
      };
      await run.retryingPass(() => {
        run.failures.length = 0;
        return reconcile(run, this.#spec, this.#issued?.values ?? own, serve);
      });
      failures.push(...run.failures);
    });
  }

  #serveForeign(values: ServingValues): void {
    const certificate = certificateIn(values.cert);
    const fields = { issuer: certificate.issuer.text };
    if (!this.#isStandingAside) {
      this.#log("info", "Someone else's certificate is mounted, so nothing is issued.", fields);
    }
    if (hasExpired(certificate, Date.now())) this.#log("warn", "The mounted certificate has expired.", fields);
    this.#isStandingAside = true;
    this.#issued = undefined;
    this.#current.offer(values);
  }

  async #awaitFiles(folder: string, timeout: number, check: () => Promise<void>, signal?: AbortSignal): Promise<void> {
    const deadline = performance.now() + timeout;
    let seen = "";
    for (;;) {
      signal?.throwIfAborted();
      const { cert, key } = readMount(folder);
      // The kubelet may skip this certificate for a newer one from another replica.
      if (cert !== seen && cert !== this.current.cert) await check();
      seen = cert;
      if (cert === this.current.cert && key === this.current.key) return;
      if (performance.now() >= deadline) break;
      await sleep(FILE_POLL);
    }
    throw new CertloomError(
      "TIMED_OUT",
      `${SUBJECT}: ${printable(folder)} holds ${seen ? "another" : "no"} certificate after ${formatDuration(timeout)}. ` +
        `Mount the Secret ${this.#source} there, as optional and without subPath.`,
    );
  }
}
