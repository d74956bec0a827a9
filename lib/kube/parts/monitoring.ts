// What the monitoring option declares. It runs no pod: kube-state-metrics exports the status that the agent keeps.
import type { MonitoringOptions } from "../../options/authority";
import { labelName, objectName } from "../../options/naming";
import type { Authority } from "../agent-config";
import { metadataFor } from "../objects";
import { alertRules } from "./monitoring-alerts";
import { dashboardJson } from "./monitoring-dashboard";
import { type AuthorityShape, type Part, part } from "./part";

export function monitoringParts<Spec extends Authority>(shape: AuthorityShape): Part<Spec>[] {
  if (!shape.monitoring) return [];
  const optionsOf = (spec: Spec): MonitoringOptions => spec.monitoring || {};
  // Grafana's sidecar puts the files of all namespaces into one folder.
  const fullName = ({ namespace, name }: Spec): string => `certloom.${namespace}.${labelName(name)}`;
  return [
    part("alerts", "PrometheusRule", (spec) => ({
      metadata: metadataFor(spec, spec.namespace, objectName(`${spec.name}-alerts`), {
        labels: optionsOf(spec).ruleLabels,
      }),
      spec: { groups: [{ name: fullName(spec), rules: alertRules(spec, optionsOf(spec)) }] },
    })),
    part("dashboard", "ConfigMap", (spec) => ({
      metadata: metadataFor(spec, spec.namespace, objectName(`${spec.name}-dashboard`), {
        labels: optionsOf(spec).dashboardLabels ?? { grafana_dashboard: "1" },
      }),
      data: { [`${fullName(spec)}.json`]: dashboardJson(spec, optionsOf(spec)) },
    })),
  ];
}
