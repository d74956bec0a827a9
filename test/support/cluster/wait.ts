import { setTimeout as sleep } from "node:timers/promises";

/** Polls until `check` returns something truthy, and returns that. A throw counts as "not yet". */
export async function waitFor<T>(
  what: string,
  check: () => T | Promise<T>,
  {
    timeoutMs = 60_000,
    intervalMs = 100,
    signal,
  }: { timeoutMs?: number; intervalMs?: number; signal?: AbortSignal } = {},
): Promise<NonNullable<T>> {
  // Not Date.now(), which tests shift.
  const deadline = performance.now() + timeoutMs;
  let lastError: string;
  do {
    signal?.throwIfAborted();
    try {
      const value = await check();
      if (value) return value;
      lastError = "";
    } catch (error) {
      lastError = `: ${error}`;
    }
    await sleep(intervalMs);
  } while (performance.now() < deadline);
  throw new Error(`Gave up after ${timeoutMs} ms waiting for ${what}${lastError}`);
}
