import { formatDuration } from "../formats/duration";

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount} ${amount === 1 ? noun : plural}`;
}

/** As in "in 29d4h" or "3h2m ago". */
export function relative(time: Date, now: number): string {
  const span = formatDuration(Math.abs(time.getTime() - now), 2);
  return time.getTime() > now ? `in ${span}` : `${span} ago`;
}

export function table(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number): number => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}
