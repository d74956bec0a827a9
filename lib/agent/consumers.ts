// A certificate's consumers: the bundles of those who call its server, and the workloads that must roll.
import { CertloomError } from "../errors";
import { isRecord } from "../formats/json";
import type { LeafPolicy } from "../kube/agent-config";
import { checksumOf } from "../kube/contents";
import { INJECTABLE, requireBundleFields, type ServiceRef } from "../kube/injection";
import { checksumAnnotation, type Named } from "../kube/names";
import { ANNOTATION, describeRef, type ObjectRef, refOf, refTo, secretText } from "../kube/objects";
import { rolledFor, withChecksum } from "../kube/restart";
import type { Workload } from "../options/common";
import type { LiveObject } from "./client/api";
import { annotate, patchWithoutOwning, releaseFields } from "./patches";
import type { Run } from "./run";

/** How each consumer is dealt with: the CronJob tries once, and a Job waits for it. */
export type Attempt = (subject: string, work: () => Promise<void>) => Promise<unknown>;

export function leafChecksum(secret: LiveObject | undefined): string {
  return checksumOf(secretText(secret, "tls.crt"), secretText(secret, "ca.crt"));
}

export function policyOf(secret: LiveObject): LeafPolicy | undefined {
  try {
    const policy: unknown = JSON.parse(secret.metadata.annotations?.[ANNOTATION.policy] ?? "");
    return isRecord(policy) && typeof policy.name === "string" && Number(policy.renewBefore) > 0
      ? (policy as unknown as LeafPolicy)
      : undefined;
  } catch {
    return undefined;
  }
}

/** `wasRenewed` says that this run has just replaced what the Secret held. */
export async function updateConsumers(
  run: Run,
  secret: LiveObject,
  policy: LeafPolicy,
  targets: readonly ObjectRef[],
  wasRenewed: boolean,
  attempt: Attempt = (subject, work) => run.isolated(subject, work),
): Promise<void> {
  const namespace = secret.metadata.namespace ?? "";
  const service = { namespace, name: policy.service ?? "" };
  const component = { namespace, name: policy.name };
  await Promise.all([
    ...targets.map((target) => attempt(describeRef(target), () => inject(run, target, service, secret))),
    restartAll(run, component, policy.restart ?? [], leafChecksum(secret), wasRenewed, attempt),
  ]);
}

/** A JSON patch, since after a server-side apply the owner could no longer remove an entry. */
async function inject(run: Run, target: ObjectRef, service: ServiceRef, known: LiveObject): Promise<void> {
  const found = await run.api.find(target);
  const live = found && (await releaseFields(run, found));
  const fields = requireBundleFields(live, target, service);
  const isCurrent = (caBundle?: string): boolean =>
    fields.every((field) => field.caBundle === caBundle && !field.insecureSkipTLSVerify);
  if (isCurrent(known.data?.["ca.crt"])) return;
  // Read after the target, so that a newer bundle from another agent is never overwritten with an older one.
  const secret = await run.api.find(refOf(known));
  const caBundle = secret?.data?.["ca.crt"];
  if (!secret || !caBundle || isCurrent(caBundle)) return;

  const operations = fields.flatMap(({ path, insecureSkipTLSVerify }) => [
    { op: "add", path: `/${path.join("/")}/caBundle`, value: caBundle },
    ...(insecureSkipTLSVerify ? [{ op: "remove", path: `/${path.join("/")}/insecureSkipTLSVerify` }] : []),
  ]);
  // The paths hold indexes, so the write must fail if the object has changed.
  const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: live?.metadata.resourceVersion };
  const patch = [unchanged, ...operations];
  // While anyone owns a CRD's bundle, a server-side apply cannot switch its conversion to None.
  await (live && target.kind === INJECTABLE.crds ? patchWithoutOwning(run, live, patch) : run.api.patch(target, patch));
  await run.event(secret, "Normal", "Injected", `The bundle was written to ${describeRef(target)}.`);
}

export async function restartAll(
  run: Run,
  component: Named,
  workloads: readonly Workload[],
  checksum: string,
  wasRenewed: boolean,
  attempt: Attempt = (subject, work) => run.isolated(subject, work),
): Promise<void> {
  const refs = workloads.map(({ kind, name }) => refTo(kind, component.namespace, name));
  await Promise.all(
    refs.map((ref) => attempt(describeRef(ref), () => restart(run, ref, component, checksum, wasRenewed))),
  );
}

async function restart(
  run: Run,
  ref: ObjectRef,
  component: Named,
  checksum: string,
  wasRenewed: boolean,
): Promise<void> {
  const found = await run.api.find(ref);
  if (!found) {
    throw new CertloomError(
      "TARGET_NOT_FOUND",
      `${describeRef(ref)} does not exist. Deploy it, or remove it from restart.`,
    );
  }
  const live = await releaseFields(run, found);
  // At first sight the checksum is noted outside the pod template, where it rolls nothing.
  const key = checksumAnnotation(component);
  const seen = rolledFor(live, component) ?? live.metadata.annotations?.[key];
  if (seen === checksum) return;
  if (seen === undefined && !wasRenewed) return void (await annotate(run, live, { [key]: checksum }));
  await patchWithoutOwning(run, live, withChecksum({}, component, checksum));
  await run.event(live, "Normal", "Restarted", `Rolling, as the certificate ${component.name} or its bundle changed.`);
}
