// Writes the Secrets and ConfigMaps that the agent owns, and only when they differ.
import { canonicalJson } from "../../formats/json";
import { ANNOTATION, describeRef, groupOf, kindOf, type KubeObject, type Metadata, refOf } from "../../kube/objects";
import { outlivesComponent } from "../../kube/parts/secrets";
import type { CommonSpec, Owner } from "../../options/common";
import { shortHash } from "../../options/naming";
import { hasStatus, type LiveObject } from "../client/api";
import { findOwner } from "../owner";
import type { Run } from "../run";

export interface StoreOptions {
  /** Whoever is to own the object, in order of preference. With none, it stays until someone deletes it. */
  readonly owners: readonly Owner[];
  /** Called just before a write, to make sure that what it was computed from still holds. */
  readonly beforeWrite?: () => Promise<void>;
}

/** `ownerRole` is a Role that the deployment declares in the same namespace, and removes with the component. */
export function ownersFor(
  spec: Pick<CommonSpec, "owner" | "deletionPolicy" | "deletionProtection">,
  ownerRole: string | undefined,
): Owner[] {
  if (outlivesComponent(spec)) return [];
  return [...(spec.owner ? [spec.owner] : []), ...(ownerRole ? [{ ...kindOf("Role"), name: ownerRole }] : [])];
}

/** Fails with 409 unless the object is still `live`. */
export async function store(
  run: Run,
  wanted: KubeObject,
  found: LiveObject | undefined,
  { owners, beforeWrite }: StoreOptions,
): Promise<LiveObject> {
  const live = found && (await withoutCertificateOwner(run, found));
  // The digest shows what has been taken out of `wanted`, which comparing its fields cannot.
  const keys = Object.keys({ ...wanted.data, ...wanted.binaryData });
  const applied = shortHash(canonicalJson([wanted.metadata, keys, owners[0]]), 16);
  const isOrphan = owners.length > 0 && !live?.metadata.ownerReferences?.length;
  if (live && !isOrphan && holds(live, wanted) && live.metadata.annotations?.[ANNOTATION.applied] === applied) {
    return live;
  }
  const reference = owners[0] && (await findOwner(run, owners[0], wanted.metadata.namespace));
  if (owners[0] && !reference) return store(run, wanted, live, { owners: owners.slice(1), beforeWrite });

  await Promise.all([beforeWrite?.(), run.beforeStore?.(refOf(wanted))]);
  const apply = (ownerReferences: Metadata["ownerReferences"], digest: string): Promise<LiveObject> => {
    const annotations = { ...wanted.metadata.annotations, [ANNOTATION.applied]: digest };
    const metadata = { ...wanted.metadata, annotations, ownerReferences };
    // A placeholder from someone else's manifest keeps its type, which is immutable.
    return run.api.apply({ ...wanted, metadata, type: live?.type ?? wanted.type }, live);
  };
  try {
    return await apply(reference && [reference], applied);
  } catch (error) {
    const earlierOwners = live?.metadata.ownerReferences;
    if (!live || !hasStatus(error, 403) || earlierOwners?.[0]?.uid === reference?.uid) throw error;
    // A change of owner that is refused fails the run, but must not keep a certificate from being renewed.
    const stored = await apply(earlierOwners, "with its former owner");
    run.fail(error, describeRef(refOf(wanted)));
    return stored;
  }
}

/** cert-manager may have made its Certificate an owner, and pruning that would delete the Secret. */
async function withoutCertificateOwner(run: Run, live: LiveObject): Promise<LiveObject> {
  const { ownerReferences: all = [], resourceVersion } = live.metadata;
  const ownerReferences = all.filter(
    ({ apiVersion, kind }) => `${kind}.${groupOf({ apiVersion, kind })}` !== "Certificate.cert-manager.io",
  );
  return ownerReferences.length < all.length
    ? run.api.patch(refOf(live), { metadata: { resourceVersion, ownerReferences } })
    : live;
}

function holds(live: KubeObject, wanted: KubeObject): boolean {
  const maps = ({ data, binaryData, spec, metadata }: KubeObject): KubeObject["data"][] => [
    data,
    binaryData,
    spec as KubeObject["data"],
    metadata.labels,
    metadata.annotations,
  ];
  const actual = maps(live);
  return maps(wanted).every((map, index) =>
    Object.entries(map ?? {}).every(([key, value]) => actual[index]?.[key] === value),
  );
}
