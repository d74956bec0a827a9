// Rolls workloads when the deployment changes what they mount.
import type * as pulumi from "@pulumi/pulumi";
import type { Named } from "../kube/names";
import { kindOf } from "../kube/objects";
import { withChecksum } from "../kube/restart";
import type { Workload } from "../options/common";
import type { ComponentBuilder } from "./component-builder";
import { all, type MaybeOutput, when } from "./inputs";
import { classOf, FORCE, SKIP_AWAIT } from "./resources";
import type { State } from "./state";

/**
 * A patch is declared only from the first change on. At install the workload may still be waiting for our Secret,
 * and has nothing to reload.
 */
export function declareRestarts(
  builder: ComponentBuilder,
  state: State,
  naming: MaybeOutput<Named>,
  ready: pulumi.Resource[],
): void {
  when(all({ naming, rolls: state.json<Workload[]>("rolls") }), ({ naming: component, rolls }) => {
    for (const { kind, name } of rolls) {
      const metadata = { name, namespace: component.namespace, annotations: { ...FORCE, ...SKIP_AWAIT } };
      // Taking the annotation off again would roll the workload for nothing.
      const options = { parent: builder.component, dependsOn: ready, retainOnDelete: true };
      const patch = withChecksum({ metadata }, component, state.field("checksum"));
      new (classOf(kindOf(kind), "Patch"))(`${builder.name}-restart-${name}`, patch, options);
    }
  });
}
