import { isRecord } from "../options/schema";

/** A copy whose JSON depends on its contents alone, and not on the order in which its fields were set. */
export function sortKeys<T>(value: T): T {
  if (Array.isArray(value)) return value.map(sortKeys) as T;
  if (!isRecord(value)) return value;
  const names = Object.keys(value).sort();
  return Object.fromEntries(names.map((name) => [name, sortKeys(value[name])])) as T;
}

export function canonicalJson(value: unknown): string {
  return JSON.stringify(sortKeys(value));
}
