import path from "node:path";
import { engine } from "./checkout";
import type { Cluster } from "./cluster";
import { type KubeObject, type Manifests, parseManifests, toYaml } from "./objects";
import { type CommandOptions, type CommandResult, run } from "./processes";

/** `kubectl apply`, as Argo CD does by default; the same with `--server-side`, without force; Flux's own library. */
export const applyModes = ["client", "server", "flux"] as const;
export type ApplyMode = (typeof applyModes)[number];

export interface Change {
  /** In the tool's own notation. */
  object: string;
  /** "created", "configured", "unchanged", "deleted" or "skipped". Server-side kubectl says only "serverside-applied". */
  action: string;
  diff?: string;
}

/** Runs the pinned kubectl against this cluster. Rejects if it fails, unless `allowFailure` is set. */
export async function kubectl(cluster: Cluster, args: string[], options: CommandOptions = {}): Promise<CommandResult> {
  const env = { KUBECONFIG: cluster.kubeconfig, KUBECACHEDIR: path.join(cluster.dir, "kubectl"), KUBERC: "off" };
  return run(await engine("kubectl"), args, { ...options, env: { ...env, KUBECTL_EXTERNAL_DIFF: "", ...options.env } });
}

/** Applies the manifests, and tells what happened to each object. Rejects with the tool's message. */
export async function apply(cluster: Cluster, manifests: Manifests, mode: ApplyMode = "server"): Promise<Change[]> {
  if (mode === "flux") return flux(cluster, "apply", manifests);
  const args = ["apply", `--server-side=${mode === "server"}`, "--filename=-"];
  const { stdout } = await kubectl(cluster, args, { input: toYaml(manifests) });
  return [...stdout.matchAll(/^(\S+) (\S+)$/gm)].map(([, object, action]) => ({ object: object!, action: action! }));
}

/** The objects that `apply` would create or change, each with its diff. Empty if the cluster is in sync. */
export async function drift(cluster: Cluster, manifests: Manifests, mode: ApplyMode = "server"): Promise<Change[]> {
  if (mode === "flux") {
    const changes = await flux(cluster, "diff", manifests);
    return changes.filter(({ action }) => action !== "unchanged" && action !== "skipped");
  }
  const args = ["diff", `--server-side=${mode === "server"}`, "--filename=-"];
  const { exitCode, stdout, stderr } = await kubectl(cluster, args, { input: toYaml(manifests), allowFailure: true });
  if (exitCode === 0) return [];
  if (exitCode > 1 || !stdout) throw new Error(`kubectl diff exited with ${exitCode}\n${stderr}`);
  return stdout.split(/^(?=diff -u )/m).map((diff) => ({
    object: path.basename(diff.slice(0, diff.indexOf("\n"))),
    action: /^@@ -0,0 /m.test(diff) ? "created" : "configured",
    diff,
  }));
}

/** Deletes, as Flux does, what it applied from `previous` and `next` no longer holds. Objects marked to stay do. */
export async function fluxPrune(cluster: Cluster, previous: Manifests, next: Manifests = []): Promise<Change[]> {
  const identity = ({ apiVersion, kind, metadata }: KubeObject) =>
    [path.dirname(apiVersion), kind, metadata.namespace, metadata.name].join();
  const kept = new Set(parseManifests(next).map(identity));
  const stale = parseManifests(previous).filter((object) => !kept.has(identity(object)));
  return flux(cluster, "prune", stale);
}

async function flux(cluster: Cluster, verb: string, manifests: Manifests): Promise<Change[]> {
  const { stdout } = await run(await engine("certloom-flux"), [cluster.kubeconfig, verb], { input: toYaml(manifests) });
  return JSON.parse(stdout);
}
