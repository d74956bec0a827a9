// A certificate's consumers: the bundles of those who call its server, and the workloads that must roll.
import { CertloomError, unlessRefused } from "../errors";
import type { LeafPolicy } from "../kube/agent-config";
import { checksumOf } from "../kube/contents";
import { serverOf } from "../kube/injection";
import { checksumAnnotation, type Named } from "../kube/names";
import { ANNOTATION, describeRef, type ObjectRef, refTo, secretText } from "../kube/objects";
import { rolledFor, withChecksum } from "../kube/restart";
import type { Workload } from "../options/common";
import { certificateIn } from "../x509/certificate";
import type { LiveObject } from "./client/api";
import { inject, type InjectionTarget } from "./inject";
import { annotate, patchWithoutOwning, releaseFields } from "./patches";
import { Run } from "./run";

/** Does the work for one consumer, and decides what its failure means. */
export type Attempt = (subject: string, work: () => Promise<void>) => Promise<unknown>;

export interface RestartOptions {
  /** This run has just replaced what the Secret held. */
  readonly wasRenewed: boolean;

  /** When the Secret's contents were made, if they are not its first. */
  readonly renewedAt?: number;
  readonly attempt: Attempt;
}

export interface Consumers extends RestartOptions {
  readonly targets: readonly InjectionTarget[];
}

export function leafChecksum(secret: LiveObject | undefined): string {
  return checksumOf(secretText(secret, "tls.crt"), secretText(secret, "ca.crt"));
}

export function policyOf(secret: LiveObject): LeafPolicy | undefined {
  try {
    const policy = JSON.parse(secret.metadata.annotations?.[ANNOTATION.policy] ?? "") as LeafPolicy;
    return typeof policy.name === "string" && policy.renewBefore > 0 ? policy : undefined;
  } catch {
    return undefined;
  }
}

export async function updateConsumers(
  run: Run,
  secret: LiveObject,
  policy: LeafPolicy,
  { targets, ...options }: Consumers,
): Promise<void> {
  const namespace = secret.metadata.namespace ?? "";
  const { dnsNames, ipAddresses } = unlessRefused(() => certificateIn(secretText(secret, "tls.crt"))) ?? {};
  const server = serverOf({ ...policy, namespace, dnsNames, ipAddresses });
  await Promise.all(
    targets.map((target) => options.attempt(describeRef(target), () => inject(run, target, server, secret))),
  );
  if (!policy.restart) return;
  const component = { namespace, name: policy.name, restart: policy.restart };
  await restartAll(run, component, leafChecksum(secret), {
    ...options,
    renewedAt: renewalOf(secret, secretText(secret, "tls.crt")),
  });
}

/** When the certificate was made, if that was after its Secret. */
export function renewalOf(secret: LiveObject, certificate: string): number | undefined {
  const start = unlessRefused(() => +certificateIn(certificate).notBefore);
  return start && start > Date.parse(secret.metadata.creationTimestamp) ? start : undefined;
}

export async function restartAll(
  run: Run,
  component: Named & { readonly restart: readonly Workload[] },
  checksum: string,
  options: RestartOptions,
): Promise<void> {
  const refs = component.restart.map(({ kind, name }) => refTo(kind, component.namespace, name));
  await Promise.all(
    refs.map((ref) => options.attempt(describeRef(ref), () => restart(run, ref, component, checksum, options))),
  );
}

async function restart(
  run: Run,
  ref: ObjectRef,
  component: Named,
  checksum: string,
  { wasRenewed, renewedAt = 0 }: RestartOptions,
): Promise<void> {
  const found = await run.api.find(ref);
  if (!found) {
    throw new CertloomError(
      "TARGET_NOT_FOUND",
      `${describeRef(ref)} does not exist. Deploy it, or remove it from restart.`,
    );
  }
  const live = await releaseFields(run, found);

  const key = checksumAnnotation(component);
  const seen = rolledFor(live, component) ?? live.metadata.annotations?.[key];
  if (seen === checksum) return;
  const mayHoldOldFiles = wasRenewed || renewedAt > Date.parse(live.metadata.creationTimestamp);
  if (seen === undefined && !mayHoldOldFiles) {
    // At first sight the checksum is noted outside the pod template, where it rolls nothing.
    await annotate(run, live, { [key]: checksum });
    return;
  }
  await patchWithoutOwning(run, live, withChecksum({}, component, checksum));
  await run.event(live, "Normal", "Restarted", `Rolling, as the certificate ${component.name} or its bundle changed.`);
}
