import type { Metric, Sample } from "../formats/prometheus";
import type { Contents } from "./contents";

export interface ReloadCounts {
  applied: number;
  refused: number;
  /** When the contents in use were loaded. */
  loadedAt: Date;
  isLatestGood: boolean;
}

export function describeReloads(source: string, contents: Contents, counts: ReloadCounts, closed: number): Metric[] {
  const { pair, trusted } = contents;
  const one = (value: Sample["value"] | undefined, labels?: Sample["labels"]): Sample[] =>
    value === undefined ? [] : [{ labels: { source, ...labels }, value }];
  const metric = (name: string, help: string, samples: Sample[]): Metric => ({
    name: `certloom_runtime_${name}`,
    type: name.endsWith("_total") ? "counter" : "gauge",
    help,
    samples,
  });
  const leaf = pair?.chain[0];
  const lastTrusted = trusted?.map(({ notAfter }) => notAfter).sort((a, b) => b.getTime() - a.getTime())[0];
  return [
    metric(
      "certificate_expiry_timestamp_seconds",
      "When the certificate in use expires.",
      one(leaf?.notAfter, { subject: leaf?.subject.text }),
    ),
    metric("bundle_expiry_timestamp_seconds", "When the last trusted certificate expires.", one(lastTrusted)),
    metric("bundle_certificates", "How many roots or pins are trusted.", one(trusted?.length)),
    metric("reloads_total", "Changes seen, by whether all of the change could be used.", [
      ...one(counts.applied, { result: "applied" }),
      ...one(counts.refused, { result: "refused" }),
    ]),
    metric("last_reload_successful", "0 while the latest change is refused, else 1.", one(Number(counts.isLatestGood))),
    metric("loaded_timestamp_seconds", "When what is in use was loaded.", one(counts.loadedAt)),
    metric("untrusted_connections_closed_total", "Connections closed because trust was withdrawn.", one(closed)),
  ];
}
