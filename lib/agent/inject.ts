// Writes a leaf's bundle into the objects that call its server.
import { CertloomError } from "../errors";
import { checksumOf } from "../kube/contents";
import {
  type BundleField,
  bundleFieldsFor,
  changeAt,
  INJECTABLE,
  requireBundleFields,
  type Server,
  withBundle,
} from "../kube/injection";
import { describeRef, type KubeObject, type ObjectRef, refOf, secretText, toBase64 } from "../kube/objects";
import type { Target } from "../kube/statement";
import type { LiveObject } from "./client/api";
import { patchWithoutOwning, releaseFields } from "./patches";
import { Run } from "./run";

export interface InjectionTarget extends ObjectRef, Pick<Target, "declaredBundle"> {}

const LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration";

/** `known` is the leaf's Secret. */
export async function inject(run: Run, target: InjectionTarget, server: Server, known: LiveObject): Promise<void> {
  const found = await run.api.find(target);
  let live = found && (await releaseFields(run, found));
  if (live && target.declaredBundle) live = await takeOverBundle(run, live, server);
  const fields = requireBundleFields(live, target, server);
  const isCurrent = (caBundle?: string): boolean =>
    fields.every((field) => field.caBundle === caBundle && !field.insecureSkipTLSVerify);

  // Read after the target, so that a newer bundle from another agent is never overwritten with an older one.
  const secret = isCurrent(known.data?.["ca.crt"]) ? known : await run.api.find(refOf(known));
  const caBundle = secret?.data?.["ca.crt"];
  if (!live || !secret || !caBundle) return;
  if (!isCurrent(caBundle)) {
    const patch = [unchanged(live), ...fields.flatMap((field) => settingBundle(field, caBundle))];
    // While anyone owns a CRD's bundle, a server-side apply cannot switch its conversion to None.
    if (target.kind === INJECTABLE.crds && !target.declaredBundle) await patchWithoutOwning(run, live, patch);
    else await run.api.patch(target, patch);
    await run.event(secret, "Normal", "Injected", `The bundle was written to ${describeRef(target)}.`);
  }
  if (target.declaredBundle && target.declaredBundle !== checksumOf(secretText(secret, "ca.crt"))) {
    const message = `the manifest of ${describeRef(target)} still declares the bundle from before the cluster issued, and would put it back. Synthesise and apply again.`;
    throw new CertloomError("ISSUANCE_CHANGED", message);
  }
}

/** The paths of a patch hold indexes, so the write must fail if the object has changed. */
function unchanged({ metadata }: LiveObject): object {
  return { op: "replace", path: "/metadata/resourceVersion", value: metadata.resourceVersion };
}

/** A JSON patch, since after a server-side apply the owner could no longer remove an entry. */
function settingBundle({ path, insecureSkipTLSVerify }: BundleField, value: string): object[] {
  const holder = `/${path.join("/")}`;
  const operation = { op: "add", path: `${holder}/caBundle`, value };
  return insecureSkipTLSVerify ? [operation, { op: "remove", path: `${holder}/insecureSkipTLSVerify` }] : [operation];
}

/** Sees to it that an apply which no longer declares the bundle leaves it in place. */
async function takeOverBundle(run: Run, live: LiveObject, server: Server): Promise<LiveObject> {
  const operations: object[] = [];
  // A server-side apply removes what nobody else owns, and a field changes hands only when its value changes.
  if (!live.metadata.managedFields?.some(({ manager }) => manager === "certloom")) {
    for (const field of bundleFieldsFor(live, server)) {
      if (field.caBundle) {
        operations.push(...settingBundle(field, toBase64(`${Buffer.from(field.caBundle, "base64").toString()}\n`)));
      }
    }
  }
  // A client-side apply removes what the last one declared.
  const lastApplied = live.metadata.annotations?.[LAST_APPLIED];
  let declared = JSON.parse(lastApplied ?? "{}") as Partial<KubeObject>;
  const declaredFields = bundleFieldsFor(declared, server).filter(({ caBundle }) => caBundle);
  for (const { path } of declaredFields) declared = changeAt(declared, path, (holder) => withBundle(holder, undefined));
  if (declaredFields.length > 0) {
    const path = `/metadata/annotations/${LAST_APPLIED.replace("/", "~1")}`;
    operations.push({ op: "replace", path, value: `${JSON.stringify(declared)}\n` });
  }
  return operations.length > 0 ? run.api.patch(refOf(live), [unchanged(live), ...operations]) : live;
}
