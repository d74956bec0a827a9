// Warns of components that the rest of the app does not use as they expect.
import type { Fields } from "../formats/json";
import { serverOf, targetsOf } from "../kube/injection";
import { ownConfigurations } from "../kube/parts/webhook";
import { Wiring } from "../kube/wiring";
import { nearMisses, otherSecrets, otherWriters } from "../kube/wiring-warnings";
import type { Component } from "./app-rewriter";

/** `objects` are the app's, apart from ours. `called` are the components that one of those calls. */
export function wiringWarnings(
  objects: readonly Fields[],
  components: readonly Component[],
  called: ReadonlySet<Component>,
): string[] {
  const wiring = new Wiring(objects);
  const servers = [...called].flatMap(({ webhook }) => (webhook ? serverOf(webhook) : []));
  const servedHosts = new Set(servers.flatMap(({ serviceHosts }) => serviceHosts));
  const unserved = wiring.callers.filter(({ host = "" }) => !servedHosts.has(host));
  return components.flatMap((component) => {
    const { label, secret, webhook } = component;
    const warnings = secret ? otherWriters(wiring, secret.certificate) : [];
    if (webhook) warnings.push(...otherSecrets(wiring, webhook));
    if (
      webhook &&
      !called.has(component) &&
      [...ownConfigurations(webhook), ...targetsOf(webhook.inject)].length === 0
    ) {
      warnings.push(...nearMisses(unserved, webhook));
    }
    return warnings.map((warning) => `${label}: ${warning}`);
  });
}
