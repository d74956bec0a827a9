// What is left of a CA whose Secret is gone.
import { unlessRefused } from "../../errors";
import { formatTime } from "../../formats/duration";
import { bundleFieldsFor, type Server } from "../../kube/injection";
import { describeRef, type ObjectRef, secretText } from "../../kube/objects";
import type { CaState } from "../../plan/state";
import { type Certificate, certificateIn, certificatesIn, hasExpired } from "../../x509/certificate";
import type { LiveObject } from "../client/api";
import type { Run } from "../run";

export function leavesIn(secrets: readonly (LiveObject | undefined)[]): Certificate[] {
  return secrets.flatMap((secret) => unlessRefused(() => certificateIn(secretText(secret, "tls.crt"))) ?? []);
}

/**
 * The roots that every issued leaf's bundle holds, as a CA without keys. Whoever can write only some of those Secrets
 * cannot slip in a root of their own.
 */
export function rootsSharedBy(secrets: readonly (LiveObject | undefined)[]): CaState | undefined {
  return commonRoots(secrets.map((secret) => secretText(secret, "ca.crt")));
}

/** The bundles injected for a server. Unlike a published ConfigMap, these take cluster-wide rights to write. */
export async function injectedBundles(run: Run, targets: readonly ObjectRef[], server: Server): Promise<string[]> {
  const bundles: string[] = [];
  for (const target of targets) {
    const live = await run.isolated(describeRef(target), () => run.api.find(target));
    for (const { caBundle } of live ? bundleFieldsFor(live, server) : []) {
      if (caBundle) bundles.push(Buffer.from(caBundle, "base64").toString());
    }
  }
  return bundles;
}

export function commonRoots(bundles: readonly string[]): CaState | undefined {
  const [first = [], ...others] = bundles.map((bundle) => unlessRefused(() => certificatesIn(bundle)) ?? []);
  const now = Date.now();
  const roots = first.filter(
    (root) =>
      root.isCa && !hasExpired(root, now) && others.every((bundle) => bundle.some(({ pem }) => pem === root.pem)),
  );
  const generations = roots.map(({ pem }, index) => ({
    certificate: pem,
    publishedAt: formatTime(now),
    retiredAt: index < roots.length - 1 ? formatTime(now) : undefined,
  }));
  return roots.length > 0 ? { generations, distrusted: [] } : undefined;
}
