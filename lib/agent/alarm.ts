// Where the deployment owns the keys, the agent is its alarm clock.
import { messageOf } from "../errors";
import type { Authority } from "../kube/agent-config";
import { ANNOTATION, describeRef, type ObjectRef, refOf } from "../kube/objects";
import type { Reason } from "../plan/checks";
import { formatTime } from "../x509/duration";
import type { LiveObject } from "./api";
import { annotate } from "./marks";
import type { Run } from "./run";
import { fire } from "./trigger";

export class Alarm {
  private readonly due: { secret: string; reason: string; message: string }[] = [];
  /** The first Secret seen, which remembers when the trigger last fired. */
  private home?: ObjectRef;

  constructor(
    private readonly run: Run,
    private readonly authority: Authority,
  ) {}

  /** Notes a Secret that is in the agent's care, with whatever is due for it. */
  async note(
    secret: LiveObject | ObjectRef,
    reasons: readonly (Reason | { code: "LastResort"; message: string })[],
  ): Promise<void> {
    const ref = "metadata" in secret ? refOf(secret) : secret;
    if ("metadata" in secret) this.home ??= ref;
    for (const { code, message } of reasons) {
      this.due.push({ secret: `${ref.namespace}/${ref.name}`, reason: code, message });
      await this.run.event(
        secret,
        "Warning",
        code,
        `Run the deployment again. Due for ${describeRef(ref)}: ${message}`,
      );
    }
  }

  /** Fires the trigger if anything is due, unless it has fired within the cooldown. */
  async ring(): Promise<void> {
    const { run, authority, due } = this;
    const { trigger, cooldown = 0 } = authority.rotation || {};
    if (due.length === 0 || !trigger) return;
    // The turn is taken before the trigger fires, so that of two agents only one fires.
    const turn = await run.retryingConflicts(() => this.takeTurn(cooldown));
    if (!turn) return run.log("info", "The trigger fired a short while ago, and is not fired again yet.");
    try {
      await fire(
        run,
        trigger,
        authority,
        JSON.stringify({ authority: `${authority.namespace}/${authority.name}`, due }),
      );
    } catch (error) {
      if (turn.home) await run.event(turn.home, "Warning", "TriggerFailed", messageOf(error));
      if (turn.home && !run.signal?.aborted) await annotate(run, turn.home, { [ANNOTATION.triggeredAt]: undefined });
      throw error;
    }
    if (turn.home) await run.event(turn.home, "Normal", "Triggered", "The deployment was asked to run again.");
  }

  private async takeTurn(cooldown: number): Promise<{ home?: LiveObject } | undefined> {
    const home = this.home && (await this.run.api.find(this.home));
    if (!home) return {};
    const now = Date.now();
    const { annotations, resourceVersion } = home.metadata;
    if (Math.abs(now - Date.parse(annotations?.[ANNOTATION.triggeredAt] ?? "")) < cooldown) return undefined;
    const metadata = { resourceVersion, annotations: { [ANNOTATION.triggeredAt]: formatTime(now) } };
    return { home: await this.run.api.patch(refOf(home), { metadata }) };
  }
}
