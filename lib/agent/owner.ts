// Owner references, through which Kubernetes deletes what the deployment does not know of.
import { type ObjectRef, type OwnerReference, refOf } from "../kube/objects";
import type { Owner } from "../options/common";
import { hasStatus, type LiveObject } from "./client/api";
import type { Run } from "./run";

/** Undefined while the owner does not exist: it may be waiting for the very Secret that it is to own. */
export async function findOwner(
  run: Run,
  owner: Owner,
  namespace: string | undefined,
): Promise<OwnerReference | undefined> {
  const { apiVersion, kind, name, uid } = owner;
  if (uid) return { apiVersion, kind, name, uid };
  const find = (ref: ObjectRef): Promise<LiveObject | undefined> =>
    run.api.find(ref).catch((error: unknown) => (hasStatus(error, 403) ? undefined : Promise.reject(error)));
  const found = (await find({ apiVersion, kind, name, namespace })) ?? (await find({ apiVersion, kind, name }));
  if (!found) run.log("warn", `The owner ${kind} ${name} was not found. It is looked up again in the next run.`);
  return found && { apiVersion, kind, name, uid: found.metadata.uid };
}

/**
 * For a Secret that the deployment declares: adds an owner whose uid the deployment could not know, and takes off
 * the Role that owned the Secret while the cluster issued it.
 */
export async function updateOwner(
  run: Run,
  secret: LiveObject,
  owner: Owner | undefined,
  formerOwnerRole: string,
): Promise<LiveObject> {
  const { ownerReferences = [], resourceVersion, namespace } = secret.metadata;
  const isOwner = ({ kind, name }: OwnerReference): boolean => kind === owner?.kind && name === owner.name;
  const kept = ownerReferences.filter((each) => isOwner(each) || each.kind !== "Role" || each.name !== formerOwnerRole);
  const added = owner && !kept.some(isOwner) ? await findOwner(run, owner, namespace) : undefined;
  if (!added && kept.length === ownerReferences.length) return secret;
  return run.api.patch(refOf(secret), {
    metadata: { resourceVersion, ownerReferences: added ? [...kept, added] : kept },
  });
}
