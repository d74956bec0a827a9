// Runs programs under Pulumi's mocks.
import * as pulumi from "@pulumi/pulumi";
import type { KubeObject } from "../support/cluster/objects";
import { reveal, tlsResources } from "./tls-stand-in";

export function valueOf<T>(output: pulumi.Output<T>): Promise<T> {
  return new Promise((resolve) => output.apply(resolve));
}

/** Returns the inputs of every resource by type and name. As in a stack, one of @pulumi/tls keeps its outputs. */
export async function installMocks(): Promise<Map<string, KubeObject>> {
  const declared = new Map<string, KubeObject>();
  const kept = new Map<string, KubeObject>();
  await pulumi.runtime.setMocks({
    newResource({ type, name, inputs }) {
      const kind = type.split(":").at(-1)!;
      const id = `${kind} ${name}`;
      declared.set(id, reveal(inputs));
      if (type.startsWith("tls:") && !kept.has(id)) kept.set(id, tlsResources[kind](reveal(inputs)));
      return { id: name, state: { ...inputs, ...kept.get(id) } };
    },
    call: ({ inputs }) => inputs,
  });
  return declared;
}
