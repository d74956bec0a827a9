import { CertloomError, show } from "../errors";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365 * DAY;
const UNITS: Record<string, number> = { y: YEAR, d: DAY, h: HOUR, m: MINUTE, s: SECOND };

/** A span of time: `"10y"`, `"90d"`, `"1h30m"`, `"0s"` (a year is 365 days), or a cdk8s `Duration`. */
export type Duration = string | { toMilliseconds(): number };

/** The span in milliseconds, rounded to whole seconds as certificates are. */
export function parseDuration(duration: Duration): number {
  let span = NaN;
  if (typeof duration === "string" && /^(\d{1,12}(\.\d{1,9})?[ydhms]){1,5}$/.test(duration.trim())) {
    const parts = [...duration.matchAll(/([\d.]+)(\w)/g)];
    span = parts.reduce((sum, [, count, unit = ""]) => sum + Number(count) * (UNITS[unit] ?? NaN), 0);
  } else if (typeof duration === "object" && typeof duration?.toMilliseconds === "function") {
    span = duration.toMilliseconds();
  }
  if (!(span >= 0 && span <= 1000 * YEAR)) {
    throw new CertloomError(
      "INVALID_OPTION",
      `${show(duration)} is not a duration of at most 1000y. Write numbers with the units y, d, h, m (minutes) or s, as in "90d" or "1h30m".`,
    );
  }
  return Math.round(span / SECOND) * SECOND;
}

/** The span in its largest units, as in "1y30d". `precision` keeps only that many of them. */
export function formatDuration(span: number, precision = Infinity): string {
  const parts = [];
  for (const [unit, size] of Object.entries(UNITS)) {
    if (span >= size) parts.push(`${Math.floor(span / size)}${unit}`);
    span %= size;
  }
  return parts.slice(0, precision).join("") || "0s";
}

/** RFC 3339, in whole seconds. */
export function formatTime(time: Date | number): string {
  return `${new Date(time).toISOString().slice(0, 19)}Z`;
}
