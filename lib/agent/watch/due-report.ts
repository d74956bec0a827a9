// Where the deployment owns the keys, the agent reports what is due and fires the trigger that runs it again.

import { CertloomError, messageOf } from "../../errors";
import { formatTime } from "../../formats/duration";
import type { Authority } from "../../kube/agent-config";
import { ANNOTATION, describeRef, type ObjectRef, refOf } from "../../kube/objects";
import type { Reason } from "../../plan/checks";
import type { LiveObject } from "../client/api";
import { annotate } from "../patches";
import type { Run } from "../run";
import { fire, TriggerError } from "./trigger";

export const SECRET_IS_GONE: Reason = { code: "Missing", message: "it does not exist. With Pulumi, run up --refresh." };
export const SECRET_IS_DAMAGED: Reason = {
  code: "Unreadable",
  message: "it is damaged. With Pulumi, run up --refresh.",
};
export const NOT_PINNED: Reason = { code: "TrustChanged", message: "it is not pinned." };

/** With these, handshakes fail now or at the next start of a pod. Anything else is only due. */
const BROKEN = ["Missing", "Unreadable", "KeyMismatch", "Expired", "NotYetValid"];

/** Follows the time of a firing that failed, but may have started a run. */
const UNCONFIRMED = "unconfirmed";

/** Either this agent may fire, with the Secret that says so, or one has fired within the cooldown. */
interface Cooldown {
  readonly cooldownSecret?: LiveObject;
  readonly earlier?: { readonly time: string; readonly isUnconfirmed: boolean };
}

export class DueReport {
  private readonly due = new Map<string, { secret: string; reason: string; message: string }>();
  /** Remembers when the trigger last fired: the Secret of the CA or mesh, or failing that the first by name. */
  private cooldownSecret?: { readonly ref: ObjectRef; readonly rank: string };

  constructor(
    private readonly run: Run,
    private readonly authority: Authority,
  ) {}

  /** Notes a Secret that is in the agent's care, with whatever is due for it. */
  async add(
    secret: LiveObject | ObjectRef,
    reasons: readonly (Reason | { code: "LastResort"; message: string })[],
  ): Promise<void> {
    const ref = "metadata" in secret ? refOf(secret) : secret;
    if ("metadata" in secret) {
      const isOfAuthority = ["ca", "mesh"].includes(secret.metadata.annotations?.[ANNOTATION.role] ?? "");
      const rank = isOfAuthority ? "" : describeRef(ref);
      if (!this.cooldownSecret || rank < this.cooldownSecret.rank) this.cooldownSecret = { ref, rank };
    }
    for (const reason of reasons) {
      const { code, message } = reason;
      const entry = { secret: `${ref.namespace}/${ref.name}`, reason: code, message };
      const key = JSON.stringify(entry);
      // After a conflict, a Secret is read and noted again.
      if (this.due.has(key)) continue;
      this.due.set(key, entry);
      await this.run.event(
        secret,
        "Warning",
        code,
        `Run the deployment again. Due for ${describeRef(ref)}: ${message}`,
      );
      if (BROKEN.includes(code) || reason === NOT_PINNED) {
        this.run.fail(
          new CertloomError("STATE_DAMAGED", `${describeRef(ref)} cannot serve: ${message} Run the deployment again.`),
        );
      }
    }
  }

  /** Fires the trigger if anything is due, unless it has fired within the cooldown. */
  async fireTrigger(): Promise<void> {
    const { run, authority } = this;
    const due = [...this.due.values()];
    const { trigger, cooldown = 0 } = authority.rotation || {};
    if (due.length === 0 || !trigger) return;
    // The cooldown starts first, so that of two agents only one fires. Where that write is refused, as by a webhook
    // whose certificate has expired, firing too often is the lesser harm.
    const { cooldownSecret, earlier } =
      (await run.isolated("the trigger's cooldown", () => this.startCooldown(cooldown))) ?? {};
    if (earlier?.isUnconfirmed) {
      // Otherwise the Job's next attempt would succeed, and hide the failure.
      const message = `the trigger failed at ${earlier.time}, but may have started a run, so it waits for the cooldown. The Event TriggerFailed has the cause.`;
      throw new CertloomError("TRIGGER_FAILED", message);
    }
    if (earlier) return run.log("info", `The trigger fired at ${earlier.time}, and is not fired again yet.`);
    const report = JSON.stringify({ authority: `${authority.namespace}/${authority.name}`, due });
    try {
      await fire(run, trigger, authority, report);
    } catch (error) {
      if (cooldownSecret && !run.signal?.aborted) await this.recordFailure(cooldownSecret, error);
      throw error;
    }
    if (cooldownSecret) {
      await run.event(cooldownSecret, "Normal", "Triggered", "The deployment was asked to run again.");
    } else run.log("info", "The deployment was asked to run again.", { reason: "Triggered" });
  }

  private async startCooldown(cooldown: number): Promise<Cooldown> {
    const cooldownSecret = this.cooldownSecret && (await this.run.api.find(this.cooldownSecret.ref));
    if (!cooldownSecret) return {};
    const now = Date.now();
    const { annotations, resourceVersion } = cooldownSecret.metadata;
    const [time = "", outcome] = annotations?.[ANNOTATION.triggeredAt]?.split(" ") ?? [];
    if (Math.abs(now - Date.parse(time)) < cooldown) {
      return { earlier: { time, isUnconfirmed: outcome === UNCONFIRMED } };
    }
    const metadata = { resourceVersion, annotations: { [ANNOTATION.triggeredAt]: formatTime(now) } };
    return { cooldownSecret: await this.run.api.patch(refOf(cooldownSecret), { metadata }) };
  }

  /** Ends the cooldown where nothing was started. */
  private async recordFailure(cooldownSecret: LiveObject, error: unknown): Promise<void> {
    const { run } = this;
    await run.event(cooldownSecret, "Warning", "TriggerFailed", messageOf(error));
    const time = cooldownSecret.metadata.annotations?.[ANNOTATION.triggeredAt];
    const mark = error instanceof TriggerError && error.mayHaveFired ? `${time} ${UNCONFIRMED}` : undefined;
    await run.isolated(describeRef(refOf(cooldownSecret)), () =>
      annotate(run, cooldownSecret, { [ANNOTATION.triggeredAt]: mark }),
    );
  }
}
