// One run of the agent: its client, its log and Events, and how it carries on after a failure.
import { randomBytes } from "node:crypto";
import timers from "node:timers/promises";
import { CertloomError, messageOf } from "../errors";
import { formatTime } from "../formats/duration";
import { describeRef, kindOf, type ObjectRef, refOf } from "../kube/objects";
import type { Reason } from "../plan/checks";
import { type Api, hasStatus, type LiveObject } from "./client/api";
import { backoff } from "./client/http";
import type { Logger } from "./log";

const CONFLICT_ATTEMPTS = 10;

/** The CA or a statement has changed since this pass read it. The whole pass starts again. */
export class StateChangedError extends CertloomError {
  constructor() {
    super("STATE_BUSY", "other agents keep changing the CA. Make sure that all have the same options.");
  }
}

/** The object does not exist, or the right to it does not. Either may still be on its way. */
export function isAbsence(error: unknown): boolean {
  return hasStatus(error, 403, 404) || isMissingTarget(error);
}

export function isMissingTarget(error: unknown): boolean {
  return CertloomError.is(error) && error.code === "TARGET_NOT_FOUND";
}

export class Run {
  /** What went wrong without stopping the run. */
  readonly failures: unknown[] = [];
  /** Called before a Secret or ConfigMap is stored. It throws where what this pass read no longer holds. */
  beforeStore?: (object: ObjectRef) => Promise<void>;

  constructor(
    readonly api: Api,
    readonly log: Logger,
    readonly signal?: AbortSignal,
    /** The source of its Events. */
    readonly component = "certloom",
  ) {}

  /** Logs, and records an Event. An Event that cannot be recorded stops nothing. */
  async event(
    subject: LiveObject | ObjectRef,
    type: "Normal" | "Warning",
    reason: string,
    message: string,
  ): Promise<void> {
    const ref = "metadata" in subject ? refOf(subject) : subject;
    this.log(type === "Normal" ? "info" : "warn", message, { reason, object: describeRef(ref) });
    const time = formatTime(Date.now());
    const name = `${ref.name.slice(0, 200).replace(/\W+$/, "")}.${randomBytes(8).toString("hex")}`;
    const event = {
      ...kindOf("Event"),
      metadata: { namespace: ref.namespace, name },
      involvedObject: { ...ref, uid: "metadata" in subject ? subject.metadata.uid : undefined },
      source: { component: this.component },
      type,
      reason,
      message: message.slice(0, 1024),
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    await this.api.create(event).catch((error: unknown) => this.log("warn", messageOf(error)));
  }

  /** One Event for each reason that the planner acted on. */
  async recordReasons(subject: LiveObject, reasons: readonly Reason[]): Promise<void> {
    for (const { code, message } of reasons) {
      await this.event(
        subject,
        ["Distrusted", "KeyMismatch", "Unreadable", "Expired"].includes(code) ? "Warning" : "Normal",
        code,
        message,
      );
    }
  }

  /** Runs `work` so that its failure fails the run in the end, but stops nothing else. */
  async isolated<T>(subject: string | undefined, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await this.retryingConflicts(work);
    } catch (error) {
      if (error instanceof StateChangedError || this.signal?.aborted) throw error;
      this.fail(error, subject);
      return undefined;
    }
  }

  /** Like {@link isolated}, for work on what the caller has read. A conflict goes to the caller, to read again. */
  async tolerating<T>(subject: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (hasStatus(error, 409) || this.signal?.aborted) throw error;
      this.fail(error, subject);
      return undefined;
    }
  }

  /** A run whose failures are logged, but are not this one's. */
  nonFatal(): Run {
    const log: Logger = (level, ...rest) => this.log(level === "error" ? "warn" : level, ...rest);
    return new Run(this.api, log, this.signal, this.component);
  }

  fail(error: unknown, subject?: string): void {
    this.failures.push(error);
    this.log("error", messageOf(error), { code: CertloomError.is(error) ? error.code : undefined, object: subject });
  }

  /** `work` must read afresh what it writes. */
  retryingConflicts<T>(work: () => Promise<T>): Promise<T> {
    return this.retrying(work, (error, attempt) => hasStatus(error, 409) && attempt < CONFLICT_ATTEMPTS, 20);
  }

  /** For a whole pass, which starts again when another agent gets to the CA first. */
  retryingPass<T>(work: () => Promise<T>): Promise<T> {
    const isRace = (error: unknown): boolean => error instanceof StateChangedError || hasStatus(error, 409);
    return this.retrying(work, (error, attempt) => isRace(error) && attempt < CONFLICT_ATTEMPTS, 20);
  }

  /**
   * Repeats the pass, for up to `timeout`, while it misses objects or rights that are deployed with this Job. Only the
   * failures of the last attempt count.
   */
  async waitingForObjects(timeout: number, pass: (run: Run) => Promise<void>): Promise<void> {
    const deadline = performance.now() + timeout;
    for (let attempt = 1; ; attempt++) {
      const errorLines: Parameters<Logger>[] = [];
      const log: Logger = (...line) => (line[0] === "error" ? errorLines.push(line) : this.log(...line));
      const run = new Run(this.api, log, this.signal, this.component);
      await run
        .retryingPass(() => pass(run))
        .catch((error: unknown) => {
          this.signal?.throwIfAborted();
          run.fail(error);
        });
      const absence = run.failures.find(isAbsence);
      if (!absence || performance.now() >= deadline) {
        this.failures.push(...run.failures);
        for (const line of errorLines) this.log(...line);
        return;
      }
      if (attempt === 1) this.log("info", `Waiting: ${messageOf(absence)}`);
      await timers.setTimeout(backoff(attempt, 200), undefined, { signal: this.signal });
    }
  }

  private async retrying<T>(
    work: () => Promise<T>,
    again: (error: unknown, attempt: number) => boolean,
    pause: number,
  ): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        if (!again(error, attempt)) throw error;
        await timers.setTimeout(backoff(attempt, pause), undefined, { signal: this.signal });
      }
    }
  }
}
