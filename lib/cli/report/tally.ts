// How much was judged, how much was left out, and what that comes to.
import { count } from "../words";
import type { Finding, Item, Unit } from "./item";

type Counts = Record<`${Unit}s`, number>;

export interface Tally {
  readonly checked: Omit<Counts, "values">;
  readonly unchecked: Counts;
  /** Whether nothing was left out. */
  readonly isComplete: boolean;
  readonly problems: number;
  readonly warnings: number;
}

/** A certificate counts as one with its chain. What was judged only in part counts as left out. */
export function tallyOf(items: readonly Item[]): Tally {
  const findings = items.flatMap((item) => item.findings);
  const left = (unit: Unit): number => findings.filter(({ unchecked }) => unchecked === unit).length;
  const at = (wanted: Finding["level"]): number => findings.filter(({ level }) => level === wanted).length;
  const judged = (unit: "certificate" | "bundle"): number =>
    items.filter((item) => item[unit] && !item.isDormant && !item.findings.some(({ unchecked }) => unchecked === unit))
      .length;
  return {
    checked: {
      certificates: judged("certificate"),
      keys: items.reduce((sum, { keys = 0 }) => sum + keys, 0),
      bundles: judged("bundle"),
    },
    unchecked: { certificates: left("certificate"), keys: left("key"), bundles: left("bundle"), values: left("value") },
    isComplete: !findings.some(({ unchecked }) => unchecked),
    problems: at("problem"),
    warnings: at("warning"),
  };
}

export function isSound({ isComplete, problems, warnings }: Tally): boolean {
  return isComplete && problems + warnings === 0;
}

export function closingLine(tally: Tally): string {
  const { checked, unchecked, isComplete, problems, warnings } = tally;
  const judged = `Checked ${listOf(Object.entries(checked))}`;
  if (isSound(tally)) return `${judged}: all sound.`;
  const verdict = [problems > 0 ? count(problems, "problem") : "no problems"];
  if (warnings > 0) verdict.push(count(warnings, "warning"));
  const left = Object.entries(unchecked).filter(([, amount]) => amount > 0);
  return `${judged}: ${verdict.join(", ")}.${isComplete ? "" : ` Not checked: ${listOf(left)}.`}`;
}

function listOf(counts: readonly [plural: string, amount: number][]): string {
  const parts = counts.map(([plural, amount]) => count(amount, plural.slice(0, -1)));
  return new Intl.ListFormat("en-GB").format(parts);
}
