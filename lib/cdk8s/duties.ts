// What a synth cannot write itself, and so hands to the agent.
import { Chart } from "cdk8s";
import type { Authority } from "../kube/agent-config";
import { rotationOf } from "../kube/agent-pod";
import { checksumOf } from "../kube/contents";
import { injectOptionFor, targetsOf } from "../kube/injection";
import type { ObjectRef } from "../kube/objects";
import type { Duties } from "../kube/parts/stages";
import { ownConfigurations } from "../kube/parts/webhook";
import type { Target } from "../kube/statement";
import { LAST_WAVE, waveOf } from "../kube/sync-order";
import { conflict } from "../options/schema";
import type { Component, Consumer } from "./app-rewriter";
import type { ComponentBuilder } from "./component-builder";

export interface DutyContext extends Pick<Component, "construct" | "spec" | "webhook"> {
  readonly authority?: Authority;
  /** Of what the deployment has issued. */
  readonly checksum?: string;
  /** In PEM: what the app's objects still declare, although the cluster issues. */
  readonly declaredBundle?: string;
}

export function dutiesOf(context: DutyContext, found: readonly Consumer[]): Duties {
  const { authority, spec, checksum } = context;
  const targets = targetsFor(context, found);
  const restarts = spec.restart.some((workload) => !isAmong(found, workload));
  if (targets.length === 0 && !restarts) return { targets };
  if (!authority) {
    const fix = "No agent of ours runs there. Include those objects in this app, or have their owner set the bundle.";
    throw conflict("inject", "external", fix);
  }
  rotationOf(authority);
  return { targets, checksum };
}

/** Argo CD and Flux apply a workload before a SealedSecret, so only the agent can roll it at the right time. */
export function restartsAfterUnsealing(
  builder: ComponentBuilder,
  { restart }: Component["spec"],
  authority: Authority,
): boolean {
  if (restart.length === 0 || !authority.encryption?.sealedSecrets) return false;
  if (authority.rotation) return true;
  builder.warn([
    "with sealedSecrets and rotation: false, pods may restart before their Secret is unsealed, and " +
      "keep the old certificate. Remove rotation: false, and the agent restarts them afterwards.",
  ]);
  return false;
}

function targetsFor(
  { construct, webhook, authority, declaredBundle }: DutyContext,
  found: readonly Consumer[],
): Duties["targets"] {
  if (!webhook) return [];
  const targets = new Map<string, Duties["targets"][number]>();
  const add = ({ kind, name }: ObjectRef, wave: number, bundle?: string): void => {
    targets.set(`${kind} ${name}`, {
      kind: kind as Target["kind"],
      name,
      wave,
      declaredBundle: bundle && checksumOf(bundle),
    });
  };
  for (const target of targetsOf(webhook.inject)) if (!isAmong(found, target)) add(target, LAST_WAVE);
  if (authority?.issuance !== "cluster") return [...targets.values()];

  for (const own of ownConfigurations(webhook)) add(own, waveOf(webhook.annotations), declaredBundle);
  for (const consumer of found.filter(({ kind }) => injectOptionFor(kind))) {
    const wave = waveOf(consumer.annotations);
    add(consumer, consumer.chart === Chart.of(construct) ? wave : Math.max(wave, LAST_WAVE), declaredBundle);
  }
  return [...targets.values()];
}

function isAmong(found: readonly Consumer[], target: Pick<ObjectRef, "kind" | "name">): boolean {
  return found.some(({ kind, name }) => kind === target.kind && name === target.name);
}
