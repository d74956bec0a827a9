// When Argo CD deploys an object, so that no Job waits for what comes after it.
import type { Metadata } from "./objects";

const WAVE = "argocd.argoproj.io/sync-wave";
const HOOK = "argocd.argoproj.io/hook";

/** For objects that this chart does not hold, whose wave is not known. */
export const LAST_WAVE = 10_000;
/** Stands for the hooks that run once every wave is healthy. */
export const AFTER_SYNC = Infinity;

export function waveOf(annotations: Metadata["annotations"] = {}): number {
  if (/PostSync/.test(annotations[HOOK] ?? "") || /post-(install|upgrade)/.test(annotations["helm.sh/hook"] ?? "")) {
    return AFTER_SYNC;
  }
  return parseInt(annotations[WAVE] ?? "", 10) || 0;
}

/** In the wave itself, and not the next: an APIService is not healthy until it has its bundle. */
export function annotationsForWave(wave: number): Record<string, string> {
  return wave === AFTER_SYNC ? { [HOOK]: "PostSync", [WAVE]: String(LAST_WAVE) } : { [WAVE]: String(wave) };
}
