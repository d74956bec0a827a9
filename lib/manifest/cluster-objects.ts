// The objects that a replacement needs under cluster issuance, where nothing depends on a state or an engine.
import { isDeepStrictEqual } from "node:util";
import { about } from "../errors";
import { type Fields, textOf } from "../formats/json";
import { bundleFieldsFor, deadlockWarnings, serverOf } from "../kube/injection";
import { type KubeObject, refOf } from "../kube/objects";
import { caParts } from "../kube/parts/ca";
import { certificateParts } from "../kube/parts/certificate";
import { Claims, type Part } from "../kube/parts/part";
import { wantedInStages } from "../kube/parts/stages";
import { statementParts } from "../kube/parts/statement";
import { type JobShape, requireFewEnough } from "../kube/parts/wanted";
import { AFTER_SYNC, annotationsForWave, LAST_WAVE, waveOf } from "../kube/sync-order";
import { resolveCa } from "../options/ca";
import type { ManifestSpec } from "../options/manifest";
import { resolveServer } from "../options/webhook";
import { annotationsOf, syncWaveOf } from "./manifest";
import { caOptionsFor } from "./replace";
import { type PlannedCa, type PlannedCertificate, type Replacement, withEdits } from "./replacement";

export function clusterObjects(
  { cas, certificates, edits }: Replacement,
  { caOptions }: ManifestSpec,
): { objects: KubeObject[]; warnings: string[] } {
  const objects: KubeObject[] = [];
  const warnings = new Set<string>();
  const claims = new Claims();
  const declare = <Spec>(origin: string, parts: readonly Part<Spec>[], spec: Spec): void => {
    for (const { build } of parts) {
      const object = about(origin, () => build(spec));
      about(origin, () => claims.claim(refOf(object), object, origin));
      objects.push(object);
    }
  };
  const signedBy = new Map<PlannedCa | undefined, PlannedCertificate[]>(cas.map((ca) => [ca, []]));
  for (const certificate of certificates) signedBy.get(certificate.ca)?.push(certificate);

  for (const ca of cas) {
    const options = caOptionsFor(ca, caOptions);
    const authority = about(ca.origin, () => resolveCa(options, { id: options.name, levels: [] }));
    const leaves = signedBy.get(ca) ?? [];
    about(ca.origin, () => requireFewEnough(authority, leaves.length));
    declare(ca.origin, caParts(authority), authority);
    const levels = [{ source: "caOptions.defaults", values: options.defaults }];

    const members = leaves.map(({ origin, options: own, calledAs, targets }) => {
      // One Job issues them all, so they go in its wave.
      const inWave = { ...own, annotations: syncWaveOf({ metadata: authority }) };
      const certificate = about(origin, () => resolveServer(inWave, { id: own.name, levels, authority }, calledAs));
      declare(origin, certificateParts(certificate, authority), { certificate, authority });
      const staged = [...targets].map(([object, target]) => {
        const fields = bundleFieldsFor(withEdits(object, edits.get(object)), serverOf(certificate));
        for (const warning of deadlockWarnings(fields, certificate)) warnings.add(warning);
        return { ...target, wave: stageOf(object) };
      });
      return { certificate, duties: { targets: staged } };
    });
    const wanted = wantedInStages({ authority }, members);
    const shape = { ...wanted.shape, jobs: wanted.shape.jobs.map(alsoForHelm) };
    declare(ca.origin, statementParts(shape, { isOwn: true }), wanted);
  }
  return { objects, warnings: [...warnings] };
}

/** Helm makes a hook anew at each upgrade, without its bundle, so a Job must come after every one. */
function stageOf(target: Fields): number {
  const annotations = Object.entries(annotationsOf(target)).map(([key, value]) => [key, textOf(value)]);
  return annotationsOf(target)["helm.sh/hook"] ? AFTER_SYNC : waveOf(Object.fromEntries(annotations));
}

function alsoForHelm(job: JobShape): JobShape {
  if (!isDeepStrictEqual(job.annotations, annotationsForWave(AFTER_SYNC))) return job;
  const hook = { "helm.sh/hook": "post-install,post-upgrade,post-rollback", "helm.sh/hook-weight": String(LAST_WAVE) };
  return { ...job, annotations: { ...job.annotations, ...hook } };
}
