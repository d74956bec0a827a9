// What is left of a CA whose Secret is gone.
import { unlessRefused } from "../errors";
import { secretText } from "../kube/objects";
import type { CaState } from "../plan/state";
import { type Certificate, certificateIn, certificatesIn, hasExpired } from "../x509/certificate";
import { formatTime } from "../x509/duration";
import type { LiveObject } from "./api";

export function leavesIn(secrets: readonly (LiveObject | undefined)[]): Certificate[] {
  return secrets.flatMap((secret) => unlessRefused(() => certificateIn(secretText(secret, "tls.crt"))) ?? []);
}

/**
 * The roots that every issued leaf's bundle holds, as a CA without keys. Whoever can write only some of those Secrets
 * cannot slip in a root of their own.
 */
export function rootsSharedBy(secrets: readonly (LiveObject | undefined)[]): CaState | undefined {
  const [first = [], ...others] = secrets.map(
    (secret) => unlessRefused(() => certificatesIn(secretText(secret, "ca.crt"))) ?? [],
  );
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
