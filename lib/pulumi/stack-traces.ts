/**
 * Runs constructors of resources. The SDK takes four stack traces for each of their properties, to be shown only if
 * PULUMI_DEBUG_PROMISE_LEAKS is set, and its runner maps every frame to its source.
 */
export function withoutStackTraces<T>(construct: () => T): T {
  if (process.env.PULUMI_DEBUG_PROMISE_LEAKS) return construct();
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return construct();
  } catch (error) {
    // A user's transformation may have thrown it.
    Error.stackTraceLimit = stackTraceLimit;
    if (error instanceof Error) Error.captureStackTrace(error);
    throw error;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}
