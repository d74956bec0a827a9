// Small writes to objects that the deployment owns.
import { ANNOTATION, refOf, type Status } from "../kube/objects";
import { renewalTime } from "../plan/checks";
import type { Certificate } from "../x509/certificate";
import type { LiveObject } from "./client/api";
import type { Run } from "./run";

const TEMPORARY_MANAGER = "certloom-borrowed";

/** Writes only what differs. Undefined removes an annotation. */
export async function annotate(
  run: Run,
  live: LiveObject,
  wanted: Record<string, string | undefined>,
): Promise<LiveObject> {
  const changed = Object.entries(wanted).filter(([key, value]) => live.metadata.annotations?.[key] !== value);
  if (changed.length === 0) return live;
  const annotations = Object.fromEntries(changed.map(([key, value]) => [key, value ?? null]));
  return run.api.patch(refOf(live), { metadata: { annotations } });
}

/** Changes fields that the deployment declares, and gives them up again so that its next apply meets no conflict. */
export async function patchWithoutOwning(run: Run, live: LiveObject, patch: object): Promise<LiveObject> {
  const changed = await run.api.patch(refOf(live), patch, TEMPORARY_MANAGER);
  // A workload's controller writes its status at once, which must not make the caller repeat the change.
  return run.retryingConflicts(async () => releaseFields(run, (await run.api.find(refOf(live))) ?? changed));
}

/** Also finishes the work of a run that died in the middle of {@link patchWithoutOwning}. */
export async function releaseFields(run: Run, live: LiveObject): Promise<LiveObject> {
  const { managedFields = [], resourceVersion } = live.metadata;
  const others = managedFields.filter(({ manager }) => manager !== TEMPORARY_MANAGER);
  if (others.length === managedFields.length) return live;
  // An empty list would leave the field as it is.
  return run.api.patch(refOf(live), {
    metadata: { resourceVersion, managedFields: others.length > 0 ? others : [{}] },
  });
}

function statusOf(certificate: Certificate | undefined, renewBefore: number, now: number): Status {
  if (!certificate) return "invalid";
  const start = renewalTime(certificate, renewBefore);
  if (now >= +certificate.notAfter) return "expired";
  if (now < start) return "ok";
  const third = Math.floor((3 * (now - start)) / (+certificate.notAfter - start));
  if (third === 0) return "due";
  return third === 1 ? "overdue" : "expiring";
}

/** For the alerts, which cannot compare a date in a label with the time. */
export async function updateStatus(
  run: Run,
  { monitoring }: { readonly monitoring: unknown },
  secret: LiveObject,
  certificate: Certificate | undefined,
  renewBefore: number,
): Promise<LiveObject> {
  return annotate(run, secret, {
    [ANNOTATION.status]: monitoring ? statusOf(certificate, renewBefore, Date.now()) : undefined,
  });
}
