// The objects of a CA's or mesh's agent that do not depend on its statement.
import type { Authority } from "../agent-config";
import { rotationOf } from "../agent-pod";
import { agentName, qualifiedName } from "../names";
import { kindOf, metadataFor } from "../objects";
import { monitoringParts } from "./monitoring";
import { type AuthorityShape, type Part, part } from "./part";
import { clusterOwnerParts, type Grant, grantParts } from "./rights";
import { allow } from "./rules";

export function agentParts<Spec extends Authority>(shape: AuthorityShape): Part<Spec>[] {
  if (shape.rotation === false) return [];
  const wakesOperator = typeof shape.rotation === "object" && shape.rotation.trigger?.pulumiOperator;
  return [
    part("agent-account", "ServiceAccount", (spec) => ({
      metadata: metadataFor(spec, spec.namespace, agentName(spec)),
    })),
    ...(wakesOperator ? grantParts("trigger", operatorGrant) : []),
    ...clusterOwnerParts<Spec>(shape, "rotation", (spec) => [spec, spec]),
    ...monitoringParts<Spec>(shape),
  ];
}

function operatorGrant(spec: Authority): Grant {
  const { stack = "", namespace = spec.namespace } = rotationOf(spec).trigger?.pulumiOperator ?? {};
  const rules = allow(["patch"], kindOf("Stack"), [stack]);
  return { from: spec, to: spec, namespace, name: qualifiedName(spec, "trigger"), rules };
}
