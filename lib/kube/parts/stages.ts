// Makes a statement of certificates whose targets a sync tool may deploy in later waves.
import type { CertificateSpec } from "../../options/certificate";
import type { Authority } from "../agent-config";
import type { Target } from "../statement";
import { annotationsForWave, waveOf } from "../sync-order";
import { OWN_NAMESPACE, type Registrant, type StatedLeaf, type Wanted } from "./wanted";

/** What the agent is to keep in step with a certificate or a mesh. It is known once all objects are there. */
export interface Duties {
  readonly targets: readonly (Omit<Target, "stage"> & { readonly wave: number })[];
  /** Of what the deployment has issued, where a Job must act on it. */
  readonly checksum?: string;
}

/** A member without a certificate is the mesh itself. */
export function wantedInStages(
  { authority, registrant }: { readonly authority: Authority; readonly registrant?: Registrant },
  members: readonly { readonly certificate?: CertificateSpec; readonly duties: Duties }[],
): Wanted {
  const ownWave = waveOf((registrant ?? authority).annotations);
  const targets = members.flatMap(({ duties }) => duties.targets);
  const laterWaves = [...new Set(targets.map(({ wave }) => wave))]
    .filter((wave) => wave > ownWave)
    .sort((a, b) => a - b);
  const needsJob = authority.issuance === "cluster" || members.some(({ duties }) => duties.checksum);
  const laterJobs = laterWaves.map((wave, index) => ({ stage: index + 1, annotations: annotationsForWave(wave) }));

  const leaves: StatedLeaf[] = [];
  const namespaces: Record<string, number[]> = Object.create(null);
  for (const { certificate, duties } of members) {
    if (!certificate) continue;
    const id = !registrant && certificate.namespace === authority.namespace ? OWN_NAMESPACE : certificate.namespace;
    (namespaces[id] ??= []).push(leaves.length);
    const staged = duties.targets.map(({ wave, ...target }) => ({
      ...target,
      stage: laterWaves.indexOf(wave) + 1 || undefined,
    }));
    leaves.push({ certificate, targets: staged, checksum: duties.checksum });
  }
  const shape = { namespaces, injects: targets.length > 0, jobs: needsJob ? [{ stage: 0 }, ...laterJobs] : [] };
  const checksum = members.find(({ certificate }) => !certificate)?.duties.checksum;
  return { authority, registrant, leaves, shape, checksum };
}
