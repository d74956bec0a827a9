// The agent of a CA or mesh: its identity, rights, script and CronJob.
import type { Authority } from "../agent-config";
import { agentScript, podTemplate, rotationOf, SCRIPT_KEY } from "../agent-pod";
import { agentName, qualifiedName, recordsName, scriptName } from "../names";
import { kindOf, type Metadata, metadataFor } from "../objects";
import { issueJobParts } from "./jobs";
import { monitoringParts } from "./monitoring";
import { type AuthorityShape, type Part, part } from "./part";
import {
  allow,
  clusterOwnerParts,
  type Grant,
  grantParts,
  ownerRules,
  RECORD_EVENTS,
  type Rule,
  verbsFor,
} from "./rights";

/** `rules` are the rights that this kind of authority needs in its own namespace. */
export function agentParts<Spec extends Authority>(shape: AuthorityShape, rules: (spec: Spec) => Rule[]): Part<Spec>[] {
  if (shape.rotation === false) return [];
  const wakesOperator = typeof shape.rotation === "object" && shape.rotation.trigger?.pulumiOperator;
  const metadata = (spec: Spec, name = agentName(spec)): Metadata => metadataFor(spec, spec.namespace, name);
  return [
    part("agent-account", "ServiceAccount", (spec) => ({ metadata: metadata(spec) })),
    ...grantParts<Spec>("agent", (spec) => ({
      from: spec,
      to: spec,
      namespace: spec.namespace,
      name: agentName(spec),
      rules: [...rules(spec), ...clusterIssuanceRules(spec), ...ownerRules(spec.owner), RECORD_EVENTS],
    })),
    ...(wakesOperator ? grantParts("trigger", operatorGrant) : []),
    ...clusterOwnerParts<Spec>(shape, "rotation", (spec) => [spec, spec]),
    // In binaryData, no templating of Flux or Helm can touch it.
    part("agent-script", "ConfigMap", (spec) => ({
      metadata: metadata(spec, scriptName(spec)),
      binaryData: { [SCRIPT_KEY]: agentScript().base64 },
    })),
    part("agent-cronjob", "CronJob", (spec) => ({
      metadata: metadata(spec),
      spec: {
        schedule: rotationOf(spec).schedule,
        concurrencyPolicy: "Forbid",
        successfulJobsHistoryLimit: 1,
        failedJobsHistoryLimit: 3,
        jobTemplate: {
          metadata: { labels: metadata(spec).labels },
          // The deadline ends a pod that cannot start, which would otherwise block every later run.
          spec: { backoffLimit: 2, activeDeadlineSeconds: 900, template: podTemplate(spec, { kind: "rotate" }) },
        },
      },
    })),
    ...monitoringParts<Spec>(shape),
    ...(shape.issuance === "cluster"
      ? issueJobParts<Spec>((spec) => ({ component: spec, authority: spec, task: { kind: "issue" } }))
      : []),
  ];
}

/** What the agent makes is owned by its Role, so that it goes when the component does. */
function clusterIssuanceRules(spec: Authority): Rule[] {
  if (spec.issuance !== "cluster") return [];
  return [
    ...allow(verbsFor(spec.issuance), kindOf("Secret"), [recordsName(spec)]),
    ...allow(["get"], kindOf("Role"), [agentName(spec)]),
  ];
}

function operatorGrant(spec: Authority): Grant {
  const { stack = "", namespace = spec.namespace } = rotationOf(spec).trigger?.pulumiOperator ?? {};
  const rules = allow(["patch"], kindOf("Stack"), [stack]);
  return { from: spec, to: spec, namespace, name: qualifiedName(spec, "trigger"), rules };
}
