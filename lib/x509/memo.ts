/** Remembers the last few results. A run uses one issuer many times, and importing its key costs more than signing. */
export function memoize<T>(compute: (input: string) => T): (input: string) => T {
  const results = new Map<string, T>();
  return (input) => {
    if (results.has(input)) return results.get(input) as T;
    if (results.size >= 64) results.clear();
    const result = compute(input);
    results.set(input, result);
    return result;
  };
}
