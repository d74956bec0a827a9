import { setTimeout as sleep } from "node:timers/promises";
import { admit, deny, isTlsFailure, type Probe } from "./admission";
import type { Cluster } from "./cluster";
import { waitFor } from "./wait";

export interface LoadOptions {
  /** @default 2 */
  concurrency?: number;
  /** The pause between one worker's requests, which leaves the cores to the engines. @default 20 */
  pauseMs?: number;
  /** @default 100_000 */
  maxRequests?: number;
  /** @default 600_000 */
  maxDurationMs?: number;
}

export interface LoadReport {
  made: number;
  failed: number;
  /** Those of `failed` that `isTlsFailure` accepts. The rest are expected while the API server restarts. */
  failedOnTls: number;
  /** How often each failure's text occurred. */
  failures: Record<string, number>;
}

export interface Load {
  /** The counts so far. */
  report: LoadReport;
  /** Waits for this many further requests, so that the present state is sure to have been tried. @default 10 */
  more(count?: number): Promise<void>;
  /** Rejects if the load had reached a bound before, since what happened after that was not tested. */
  stop(): Promise<LoadReport>;
}

/**
 * Sends dry-run creates through a validating webhook until it is stopped; call `waitForWebhook` first. Every other one
 * must be denied, so a webhook that is skipped or fails open counts as failed.
 */
export function startLoad(cluster: Cluster, probe: Probe, options: LoadOptions = {}): Load {
  const { concurrency = 2, pauseMs = 20, maxRequests = 100_000, maxDurationMs = 600_000 } = options;
  const report: LoadReport = { made: 0, failed: 0, failedOnTls: 0, failures: {} };
  const deadline = performance.now() + maxDurationMs;
  const bounded = new AbortController();
  let sent = 0;
  let stopping = false;

  async function work() {
    for (; !stopping; await sleep(pauseMs)) {
      if (sent >= maxRequests || performance.now() > deadline) {
        return bounded.abort(new Error(`The load reached its bound after ${sent} requests, before it was stopped`));
      }
      const [send, expected] = sent++ % 2 === 0 ? [admit, "admitted"] : [deny, "denied"];
      const { outcome, message } = await send(cluster, probe);
      report.made++;
      if (outcome === expected) continue;
      const text = message || "admitted without the webhook's verdict";
      report.failed++;
      if (isTlsFailure(text)) report.failedOnTls++;
      report.failures[text] = (report.failures[text] ?? 0) + 1;
    }
  }
  const workers = Promise.all(Array.from({ length: concurrency }, work));

  async function halt() {
    stopping = true;
    await workers;
  }
  cluster.defer(halt);

  return {
    report,
    async more(count = 10) {
      const target = sent + count;
      await waitFor(`${count} more admission requests`, () => report.made >= target, { signal: bounded.signal });
    },
    async stop() {
      await halt();
      bounded.signal.throwIfAborted();
      return report;
    },
  };
}
