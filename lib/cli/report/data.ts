// The report as programs read it: JSON and Prometheus text.
import { printable } from "../../errors";
import { formatTime } from "../../formats/duration";
import { formatMetrics, type Metric, type Sample } from "../../formats/prometheus";
import { certificateJson } from "../certificate-json";
import type { Item } from "./item";

export function itemJson({ place, certificate, chain, bundle, stated, renewAt, findings }: Item): object {
  const end = (certificate ?? stated)?.notAfter;
  return {
    ...place,
    notAfter: end && formatTime(end),
    renewAt: renewAt && formatTime(renewAt),
    issuer: certificate?.issuer.text ?? stated?.issuer,
    certificate: certificate && certificateJson(certificate),
    chain: chain?.map(certificateJson),
    bundle: bundle?.map(certificateJson),
    findings,
  };
}

export function itemMetrics(items: readonly Item[], unusableInputs: number): string {
  const spans = items
    .filter(({ isDormant }) => !isDormant)
    .flatMap(({ place, certificate, stated, renewAt, bundle = [] }) => [
      ...(stated ? [{ labels: { ...place }, notBefore: undefined, notAfter: stated.notAfter, renewAt }] : []),
      ...(certificate ? [certificate, ...bundle] : bundle).map((each) => ({
        labels: { ...place, subject: each.subject.text, fingerprint: each.fingerprint },
        notBefore: each.notBefore,
        notAfter: each.notAfter,
        renewAt: each === certificate ? renewAt : undefined,
      })),
    ]);
  const times = (field: "notBefore" | "notAfter" | "renewAt"): Sample[] =>
    spans.flatMap(({ labels, [field]: value }) => (value ? { labels, value } : []));
  const gauge = (name: string, help: string, samples: Sample[]): Metric => ({
    name: `certloom_inspect_${name}`,
    type: "gauge",
    help,
    samples: samples.map(({ labels = {}, value }) => ({
      // The output may go to a terminal as well as to Prometheus.
      labels: Object.fromEntries(Object.entries(labels).map(([label, text]) => [label, text && printable(text)])),
      value,
    })),
  });
  const problems = items.map(({ place, findings }) => ({
    labels: { ...place },
    value: findings.filter(({ level }) => level === "problem").length,
  }));
  return formatMetrics([
    gauge("not_before_timestamp_seconds", "When the certificate starts.", times("notBefore")),
    gauge("not_after_timestamp_seconds", "When the certificate ends.", times("notAfter")),
    gauge("renew_at_timestamp_seconds", "When the certificate is due for renewal.", times("renewAt")),
    gauge("problems", "How many problems certloom check would report for the item.", problems),
    gauge("unusable_inputs", "How many inputs could not be read.", [{ value: unusableInputs }]),
  ]);
}
