import type * as croner from "croner";
import { CertloomError, messageOf, show } from "../errors";
import { DAY, YEAR } from "../formats/duration";
import { memoize } from "../x509/memo";

const MACROS = /^@(yearly|annually|monthly|weekly|daily|midnight|hourly)$/;
const NAMES = /jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|sun|mon|tue|wed|thu|fri|sat/gi;
const FIELD_ENDS = [59, 23, 31, 12, 6];
// Every pairing of weekday and date, and a leap day, comes round within this span.
const CALENDAR_SPAN = 12 * YEAR;
const START = Date.UTC(2024, 0, 1);

/** The longest time between two runs of a Kubernetes cron schedule, in UTC. */
export const longestGap = memoize((schedule): number => {
  const [minute, hour, ...days] = fieldsOf(schedule);
  const times = runsOf(schedule, `${minute} ${hour} * * *`, DAY);
  const dates = runsOf(schedule, `0 0 ${days.join(" ")}`, days.join("") === "***" ? 2 * DAY : CALENDAR_SPAN);
  if (dates.length < 2) throw unusable(schedule, "it never runs");
  const busySpan = (times.at(-1) ?? 0) - (times[0] ?? 0);
  return Math.max(widestStep(times), widestStep(dates) - busySpan);
});

/** The five fields in croner's dialect, without the extensions of croner that Kubernetes refuses. */
function fieldsOf(schedule: string): string[] {
  const macro = MACROS.exec(schedule)?.[1];
  if (macro) {
    const days = { yearly: "1 1 *", annually: "1 1 *", monthly: "1 * *", weekly: "* * 0" }[macro] ?? "* * *";
    return `0 ${macro === "hourly" ? "*" : 0} ${days}`.split(" ");
  }
  const fields = schedule.trim().split(/\s+/);
  const isStandard = fields.length === 5 && fields.every((field) => /^[\d*?,/-]+$/.test(field.replace(NAMES, "0")));
  if (!isStandard) throw unusable(schedule, "it is not five standard fields");
  if (/(^|[,-])7/.test(fields[4] ?? "")) throw unusable(schedule, "Sunday is 0, not 7");
  return fields.map((field, index) =>
    field.replaceAll("?", "*").replace(/(^|,)(\d+)\//g, `$1$2-${FIELD_ENDS[index]}/`),
  );
}

function runsOf(schedule: string, pattern: string, span: number): number[] {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- the default schedule needs no parser
  const { Cron } = require("croner") as typeof croner;
  const runs = [];
  try {
    const cron = new Cron(pattern, { utcOffset: 0 });
    for (let run = cron.nextRun(new Date(START - 1000)); run && +run < START + span; run = cron.nextRun(run)) {
      runs.push(+run);
    }
  } catch (error) {
    throw unusable(schedule, messageOf(error).replace(/^CronPattern: /, ""));
  }
  return runs;
}

function widestStep(times: readonly number[]): number {
  return times.reduce((widest, time, index) => Math.max(widest, time - (times[index - 1] ?? time)), 0);
}

function unusable(schedule: string, cause: string): CertloomError {
  const message = `${show(schedule)} is not a usable schedule: ${cause}. Write it as in "17 * * * *".`;
  return new CertloomError("INVALID_OPTION", message);
}
