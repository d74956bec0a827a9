/**
 * Runs the constructor of a resource. The SDK takes four stack traces for each of its properties, to be shown only if
 * PULUMI_DEBUG_PROMISE_LEAKS is set, and its runner maps every frame to its source.
 */
export function withShortStackTraces<T>(construct: () => T): T {
  if (process.env.PULUMI_DEBUG_PROMISE_LEAKS) return construct();
  const { stackTraceLimit } = Error;
  // One frame still says where a user's transformation has thrown.
  Error.stackTraceLimit = 1;
  try {
    return construct();
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}
