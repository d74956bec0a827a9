// A workload rolls when its pod template changes, so the template carries the checksum of what it mounts.
import { changeAt, valueAt } from "./injection";
import { checksumAnnotation, type Named } from "./names";

const TEMPLATE_ANNOTATIONS = ["spec", "template", "metadata", "annotations"];

export function withChecksum<T>(workload: T, component: Named, checksum: unknown): T {
  const annotate = (annotations: unknown): object => ({
    ...(annotations as object),
    [checksumAnnotation(component)]: checksum,
  });
  return changeAt(workload, TEMPLATE_ANNOTATIONS, annotate);
}

/** The checksum that the workload last rolled for. */
export function rolledFor(workload: object, component: Named): unknown {
  return valueAt(workload, [...TEMPLATE_ANNOTATIONS, checksumAnnotation(component)]);
}
