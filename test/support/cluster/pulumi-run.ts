import type { EngineEvent, OutputMap } from "@pulumi/pulumi/automation";
import { withClockShift } from "./clock";
import type { KubeObject } from "./objects";

export interface Step {
  /** "same", "create", "update", "replace", "delete", "refresh" and so on. */
  op: string;
  type: string;
  name: string;
  urn: string;
  /** The properties that differ. */
  diffs: string[];
}

export interface PulumiResult {
  /** All that the command printed, with detailed diffs. */
  output: string;
  events: EngineEvent[];
  steps: Step[];
  /** The steps that are not "same": empty for an idle run. After a refresh, those that found a difference. */
  changes: Step[];
  /** The engine's count for each operation, as `{ same: 3, update: 1 }`. */
  summary: Record<string, number>;
  /** The stack's outputs after an `up`, secrets revealed. */
  outputs: KubeObject;
}

type Operation = (common: {
  onEvent(event: EngineEvent): void;
  color: "never";
}) => Promise<{ stdout: string; stderr: string; outputs?: OutputMap }>;

/** Runs one operation of the Automation API, and gathers what it reported. */
export async function observe(clockShift: number, operation: Operation): Promise<PulumiResult> {
  const events: EngineEvent[] = [];
  // A failing program rejects promises that nobody awaits, some after Pulumi has removed its own listener. The
  // operation rejects too, so vitest need not fail the whole run, which it does when it is the only listener.
  const ignore = () => {};
  process.on("unhandledRejection", ignore);
  try {
    const start = () => operation({ onEvent: (event) => events.push(event), color: "never" });
    const { stdout, stderr, outputs = {} } = await withClockShift(clockShift, start);
    const steps = stepsOf(events);
    return {
      output: `${stdout}\n${stderr}`,
      events,
      steps,
      changes: steps.filter(({ op }) => op !== "same"),
      summary: { ...events.findLast(({ summaryEvent }) => summaryEvent)?.summaryEvent?.resourceChanges },
      outputs: Object.fromEntries(Object.entries(outputs).map(([name, { value }]) => [name, value])),
    };
  } finally {
    process.off("unhandledRejection", ignore);
  }
}

function stepsOf(events: EngineEvent[]): Step[] {
  return events.flatMap(({ resourcePreEvent }) => {
    if (!resourcePreEvent) return [];
    const { urn } = resourcePreEvent.metadata;
    // Only the event that ends a refresh says what it found.
    const ending = events.find(({ resOutputsEvent }) => resOutputsEvent?.metadata.urn === urn)?.resOutputsEvent;
    const { op, type, diffs } = (resourcePreEvent.metadata.op === "refresh" && ending ? ending : resourcePreEvent)
      .metadata;
    return { op, type, urn, name: urn.split("::").slice(3).join("::"), diffs: diffs ?? [] };
  });
}
