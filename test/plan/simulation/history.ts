// Decades of what people do to a deployment, and the one rule that judges them: what is in service and what replaces
// it accept each other, in both directions.
import fc from "fast-check";
import type { Reason } from "../../../lib/plan/checks";
import { certificates, DAY, HOUR, inDate, MINUTE, START } from "../support";

/** How long replaced files stay in service. It is under every `propagation` that a history sets. */
const DELIVERY = 50 * MINUTE;
const SKEWS = { "fast clock": 3 * DAY, "slow clock": -3 * DAY };

/** All that may excuse a failed handshake, each in the words of docs/concepts/rotation.md. */
export const EXCUSES = {
  accepted: "You set `distrust` or `dropRoots`",
  expired: "A certificate expired between two runs",
  overstayed: "No run was applied for a whole `overlap`",
  unapplied: "A first stage was not applied",
  early: "A run on a fast clock made a certificate",
  miscounted: "A wrong clock ended a wait early",
  undone: "You reverted a run that replaced a distrusted or expired certificate",
};
type Excuse = keyof typeof EXCUSES;

/** What one pod has mounted. */
export interface Files {
  readonly served: string;
  readonly bundle: string;
}

export type Judge = (served: string, bundle: string, now: number) => boolean;

export interface Outcome<State> {
  readonly state: State;
  readonly pods: readonly Files[];
  readonly reasons: readonly Reason[];
  /** Between the two stages of a change. */
  readonly isStaged: boolean;
  readonly overlap: number;
}

/** A program: its options, the ways to edit them, and one run of it. */
export interface Program<Options, State> {
  readonly options: Options;
  /** Every run that adds to the bundle is the first stage of a later change, as a mesh pins its successors. */
  readonly pinsAhead?: boolean;
  readonly edits: fc.Arbitrary<object>;
  edit(options: Options, edit: object, state: State): Options;
  run(options: Options, state: State | undefined, now: number): Outcome<State>;
  /** The options with the explicit choice that this refusal names, if it names one. */
  accept?(options: Options, refusal: Error): Options | undefined;
}

const ACCIDENTS = ["fast clock", "slow clock", "not applied", "state reverted", "commit reverted", "earlier options"];

export function histories(edits: fc.Arbitrary<object>, seed: number, numRuns: number) {
  const step = fc.record({
    wait: fc.constantFrom(
      MINUTE,
      20 * MINUTE,
      20 * MINUTE,
      2 * HOUR,
      2 * DAY,
      25 * DAY,
      60 * DAY,
      170 * DAY,
      400 * DAY,
    ),
    edit: fc.oneof({ weight: 1, arbitrary: fc.constant({}) }, { weight: 2, arbitrary: edits }),
    accident: fc.constantFrom(...Array(14).fill("none"), ...ACCIDENTS),
    chance: fc.nat(999),
  });
  return fc.sample(fc.array(step, { minLength: 120, maxLength: 120 }), { seed, numRuns, unbiased: true });
}
type History = ReturnType<typeof histories>[number];

/** The output of one applied run. */
interface Applied {
  readonly pods: readonly Files[];
  readonly step: number;
  /** When the last pod has given it up. */
  until: number;
  /** Why it may fail against what was applied before it. */
  readonly excuse?: Excuse;
  /** Its clock was fast, or it is in the stage that replaces what a fast clock made. */
  readonly mayBeEarly?: boolean;
  /** Its clock was slow, so it could not see what had expired. */
  readonly mayBeExpired?: boolean;
}

const has = ({ reasons }: Outcome<unknown>, ...codes: string[]) => reasons.some(({ code }) => codes.includes(code));
const differ = (before: Outcome<unknown>, after: Outcome<unknown>, file: keyof Files) =>
  after.pods.some((files, index) => files[file] !== before.pods[index][file]);

export class Simulation<Options, State> {
  /** Handshakes, reasons, accidents and excuses, by name. */
  readonly counts: Record<string, number> = {};
  now = START;
  private options: Options;
  private last: Outcome<State>;
  private lastCommit: { options: Options; last: Outcome<State> };
  private readonly earlierOptions: Options[] = [];
  private inService: Applied[];
  private appliedAt = START;
  /** From runs that were not applied, for the next one that is. */
  private pendingExcuse?: Excuse;
  /** For a second stage that comes before the first has been delivered. */
  private stage?: { excuse: Excuse; until: number };
  /** The last run found a certificate distrusted or expired. */
  private wasBroken = false;
  private readonly story: string[] = [];

  constructor(
    private readonly program: Program<Options, State>,
    private readonly judge: Judge,
  ) {
    this.options = program.options;
    this.last = program.run(this.options, undefined, START);
    this.lastCommit = { options: this.options, last: this.last };
    this.inService = [{ pods: this.last.pods, step: 0, until: Infinity }];
  }

  play(history: History): this {
    for (const step of history) {
      this.now += step.wait;
      this.story.push(
        `${this.story.length + 1}. after ${step.wait / MINUTE}m, ${step.accident}: ${JSON.stringify(step.edit)}`,
      );
      this.count(step.accident);
      this.deploy(step);
      this.requireHandshakes();
    }
    return this;
  }

  private deploy({ edit, accident, chance }: History[number]): void {
    if (accident === "commit reverted") this.options = this.lastCommit.options;
    if (accident.endsWith("reverted")) {
      if (this.wasBroken) this.pendingExcuse = "undone";
      this.last = this.lastCommit.last;
    }
    this.earlierOptions.push(this.options);
    let wanted = this.options;
    if (accident === "earlier options") wanted = this.earlierOptions.at(-1 - (chance % 10)) ?? wanted;
    else if (!accident.endsWith("reverted")) wanted = this.program.edit(wanted, edit, this.last.state);

    const skew = SKEWS[accident] ?? 0;
    this.lastCommit = { options: this.options, last: this.last };
    const before = this.last;
    const outcome = (this.last = this.runOrUndo(wanted, this.now + skew, { accepts: chance % 2 === 0 }));
    this.story.push(`${this.story.pop()} -> ${outcome.reasons.map(({ code }) => code)}`);
    for (const { code } of outcome.reasons) this.count(code);

    const hadExpired = before.pods.some(({ served }) => Date.parse(certificates(served)[0].validTo) <= this.now + skew);
    this.wasBroken = hadExpired || has(outcome, "Distrusted");
    const startsStage =
      (outcome.isStaged || this.program.pinsAhead) && (has(outcome, "Staged") || differ(before, outcome, "bundle"));
    if (startsStage && skew < 0) this.stage = { excuse: "miscounted", until: Infinity };
    this.pendingExcuse ??= this.excuseFor(before, outcome, skew);
    if (accident !== "not applied") this.apply(outcome, skew);
    else if (startsStage) this.stage = { excuse: "unapplied", until: Infinity };
  }

  private apply(outcome: Outcome<State>, skew: number): void {
    for (const each of this.inService) each.until = Math.min(each.until, this.now + DELIVERY);
    const dates = { mayBeEarly: skew > 0 || outcome.isStaged, mayBeExpired: skew < 0 };
    this.inService.push({
      pods: outcome.pods,
      step: this.story.length,
      until: Infinity,
      excuse: this.pendingExcuse,
      ...dates,
    });
    this.pendingExcuse = undefined;
    if (this.stage) this.stage.until = Math.min(this.stage.until, this.now + DELIVERY);
    this.appliedAt = this.now;
  }

  /** After a refusal, which has written nothing, the user makes the choice that it names or takes the edit back. */
  private runOrUndo(wanted: Options, now: number, { accepts }: { accepts: boolean }): Outcome<State> {
    try {
      const outcome = this.program.run(wanted, this.last.state, now);
      this.options = wanted;
      return outcome;
    } catch (error) {
      if (error.name !== "CertloomError") throw error;
      this.count(error.code);
      const hasEdit = wanted !== this.options;
      const accepted = accepts || !hasEdit ? this.program.accept?.(wanted, error) : undefined;
      if (!accepted && !hasEdit) throw this.failure(`the program is stuck: ${error.message}`);
      return this.runOrUndo(accepted ?? this.options, now, { accepts: false });
    }
  }

  private excuseFor(before: Outcome<State>, outcome: Outcome<State>, skew: number): Excuse | undefined {
    if (has(outcome, "Distrusted")) return "accepted";
    const endsStage = (before.isStaged || this.program.pinsAhead) && differ(before, outcome, "served");
    if (endsStage && this.stage && this.now < this.stage.until) return this.stage.excuse;
    if (endsStage && skew > 0) return "miscounted";
    if (!has(outcome, "OverlapEnded")) return undefined;
    if (this.now - this.appliedAt >= outcome.overlap) return "overstayed";
    return skew > 0 ? "miscounted" : undefined;
  }

  private requireHandshakes(): void {
    this.inService = this.inService.filter(({ until }) => this.now < until);
    const pods = this.inService.flatMap((applied, index) =>
      applied.pods.map((files) => ({ ...files, applied, index })),
    );
    for (const server of pods) {
      for (const client of pods) {
        this.count("handshakes");
        if (this.judge(server.served, client.bundle, this.now)) continue;
        const [from, to] = [Math.min(server.index, client.index), Math.max(server.index, client.index)];
        const excuse =
          this.inService.slice(from + 1, to + 1).find(({ excuse }) => excuse)?.excuse ??
          this.excuseOfDates(server.served, server.applied) ??
          this.excuseOfDates(client.served, client.applied);
        if (excuse) {
          this.count(excuse);
          continue;
        }
        const names = (pem) =>
          certificates(pem).map((each) => `${each.subject} by ${each.issuer}`.replaceAll("\n", " "));
        const sides = `served in ${server.applied.step}: ${names(server.served)}\nbundle of ${client.applied.step}: ${names(client.bundle)}`;
        throw this.failure(`a handshake failed\n${sides}`);
      }
    }
  }

  /** The latest run has no excuse for what it has left expired, or not yet valid on a clock that is right. */
  private excuseOfDates(served: string, { step, mayBeEarly, mayBeExpired }: Applied): Excuse | undefined {
    const [leaf] = certificates(served);
    if (inDate(leaf, this.now)) return undefined;
    if (this.now < Date.parse(leaf.validFrom)) return mayBeEarly ? "early" : undefined;
    return step < this.story.length || mayBeExpired ? "expired" : undefined;
  }

  private count(name: string): void {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  private failure(message: string): Error {
    return new Error(`${message}\n${this.story.slice(-8).join("\n")}`);
  }
}
