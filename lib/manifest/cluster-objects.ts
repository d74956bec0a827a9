// The objects that a replacement needs under cluster issuance, where nothing depends on a state or an engine.
import { about } from "../errors";
import { textOf } from "../formats/json";
import { bundleFieldsFor, deadlockWarnings, serverOf } from "../kube/injection";
import { type KubeObject, refOf } from "../kube/objects";
import { caParts } from "../kube/parts/ca";
import { certificateParts } from "../kube/parts/certificate";
import { Claims, type Part } from "../kube/parts/part";
import { wantedInStages } from "../kube/parts/stages";
import { statementParts } from "../kube/parts/statement";
import { requireFewEnough } from "../kube/parts/wanted";
import { waveOf } from "../kube/sync-order";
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
        const annotations = Object.entries(annotationsOf(object)).map(([key, value]) => [key, textOf(value)]);
        return { ...target, wave: waveOf(Object.fromEntries(annotations)) };
      });
      return { certificate, duties: { targets: staged } };
    });
    const wanted = wantedInStages({ authority }, members);
    declare(ca.origin, statementParts(wanted.shape, { isOwn: true }), wanted);
  }
  return { objects, warnings: [...warnings] };
}
