// A CertRotator's spans, log and metrics. Without a registered SDK, the OpenTelemetry API does nothing.
import { type Attributes, isSpanContextValid, SpanStatusCode, trace } from "@opentelemetry/api";
import type { Logger } from "../agent/log";
import { messageOf } from "../errors";
import type { Metric, Sample } from "../formats/prometheus";
import { renewalTime } from "../plan/checks";
import { type Certificate, certificateIn } from "../x509/certificate";
import type { CurrentCertificate } from "./current-certificate";

/** With `root`, the span starts a trace of its own. */
export function inSpan<T>(
  name: string,
  work: () => Promise<T>,
  options: { attributes?: Attributes; root?: boolean } = {},
): Promise<T> {
  return trace.getTracer("certloom").startActiveSpan(`certloom.rotator.${name}`, options, async (span) => {
    try {
      return await work();
    } catch (error) {
      span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
      throw error;
    } finally {
      span.end();
    }
  });
}

/** Adds the ids of the active span, under the names that OpenTelemetry gives them in logs. */
export function withSpanIds(log: Logger): Logger {
  return (level, message, fields) => {
    const ids = trace.getActiveSpan()?.spanContext();
    const isTraced = ids && isSpanContextValid(ids);
    log(level, message, isTraced ? { ...fields, trace_id: ids.traceId, span_id: ids.spanId } : fields);
  };
}

export interface CheckCounts {
  readonly checks: { succeeded: number; failed: number };
  lastSuccess?: Date;
}

export interface InService {
  readonly current: CurrentCertificate;
  /** The CA's certificate. Absent where the rotator stands aside. */
  readonly issuer?: Certificate;
  readonly renewBefore: number;
  readonly isStandingAside: boolean;
}

export function describeRotator(source: string, counts: CheckCounts, inService: InService): Metric[] {
  const { current, issuer, renewBefore, isStandingAside } = inService;
  const certificate = current.values && certificateIn(current.values.cert);
  const gauge = (name: string, help: string, value: Sample["value"] | undefined): Metric => ({
    name: `certloom_rotator_${name}`,
    type: "gauge",
    help,
    samples: value === undefined ? [] : [{ labels: { source }, value }],
  });
  const counter = (name: string, help: string, counts: Record<string, number>): Metric => ({
    name: `certloom_rotator_${name}_total`,
    type: "counter",
    help,
    samples: Object.entries(counts).map(([result, value]) => ({ labels: { source, result }, value })),
  });
  const renewAt = certificate && !isStandingAside ? new Date(renewalTime(certificate, renewBefore)) : undefined;
  return [
    gauge("certificate_expiry_timestamp_seconds", "When the certificate in memory expires.", certificate?.notAfter),
    gauge("certificate_renewal_timestamp_seconds", "When it is due for renewal.", renewAt),
    gauge("ca_expiry_timestamp_seconds", "When the CA expires.", issuer?.notAfter),
    gauge("loaded_timestamp_seconds", "When what is in memory was loaded.", current.loadedAt),
    counter("reloads", "Changes handed to the listeners, by whether all took them.", current.reloads),
    counter("checks", "Checks, by whether every step succeeded.", counts.checks),
    gauge("last_success_timestamp_seconds", "When a check last succeeded.", counts.lastSuccess),
    gauge("standing_aside", "1 while someone else's certificate is mounted, else 0.", Number(isStandingAside)),
  ];
}
