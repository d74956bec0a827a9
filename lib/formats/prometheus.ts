// The Prometheus text format, version 0.0.4.

/** The Content-Type to serve metrics with. */
export const METRICS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export interface Sample {
  /** Names are ours; values may be anyone's text. Undefined values are left out. */
  readonly labels?: Readonly<Record<string, string | undefined>>;
  /** A date is written in seconds since the epoch. */
  readonly value: number | Date;
}

export interface Metric {
  readonly name: string;
  readonly type: "gauge" | "counter";
  readonly help: string;
  readonly samples: readonly Sample[];
}

/**
 * Metrics of one name are merged, and a repeated series keeps its last value, since Prometheus refuses both kinds of
 * repetition. A metric without samples is left out.
 */
export function formatMetrics(metrics: readonly Metric[]): string {
  const families = new Map<string, Map<string, string>>();
  for (const { name, type, help, samples } of metrics) {
    if (samples.length === 0) continue;
    const lines =
      families.get(name) ??
      new Map([
        [`# HELP ${name}`, help.replace(/[\\\n]/g, escape)],
        [`# TYPE ${name}`, type],
      ]);
    for (const { labels, value } of samples) lines.set(name + formatLabels(labels), formatValue(value));
    families.set(name, lines);
  }
  return [...families.values()].flatMap((lines) => [...lines].map((line) => `${line.join(" ")}\n`)).join("");
}

function formatLabels(labels: Sample["labels"] = {}): string {
  const pairs = Object.entries(labels).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${value.replace(/[\\"\n]/g, escape)}"`,
  );
  return pairs.length > 0 ? `{${pairs.sort().join(",")}}` : "";
}

function formatValue(value: number | Date): string {
  if (typeof value !== "number") return String(Math.floor(value.getTime() / 1000));
  if (value === Infinity) return "+Inf";
  return value === -Infinity ? "-Inf" : String(value);
}

function escape(char: string): string {
  return char === "\n" ? "\\n" : `\\${char}`;
}
