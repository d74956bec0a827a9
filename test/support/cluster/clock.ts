import { createRequire } from "node:module";
import path from "node:path";

export const clockPreload = path.join(import.meta.dirname, "shift-clock.cjs");
const { shiftClock } = createRequire(import.meta.url)(clockPreload);

/** Lengths of time in milliseconds, for `clockShift` options: `days(-340)` is 340 days ago. */
export const minutes = (count: number) => count * 60_000;
export const hours = (count: number) => count * minutes(60);
export const days = (count: number) => count * hours(24);

/**
 * Runs `action` with `Date` shifted in this whole process, until it returns or its promise settles.
 * Shifts add up, so two may nest but must not overlap otherwise. The API server keeps the real time.
 */
export function withClockShift<T>(milliseconds: number, action: () => T): T {
  if (milliseconds === 0) return action();
  const restore = shiftClock(milliseconds);
  let result;
  try {
    result = action();
    return result instanceof Promise ? (result.finally(restore) as T) : result;
  } finally {
    if (!(result instanceof Promise)) restore();
  }
}

/** Environment variables that shift `Date` in a child Node process. */
export function clockShiftEnv(milliseconds: number, preload = clockPreload): Record<string, string> {
  return { NODE_OPTIONS: `--require ${JSON.stringify(preload)}`, TEST_CLOCK_SHIFT: String(milliseconds) };
}
