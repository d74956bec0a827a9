// Takes up a Secret or ConfigMap that an earlier install retained.
import type * as pulumi from "@pulumi/pulumi";
import { version } from "@pulumi/pulumi/version";
import { CertloomError } from "../errors";
import type { KubeObject } from "../kube/objects";
import { knownValue, propertyOf } from "./inputs";

interface ManagedFields {
  readonly manager?: string;
  readonly operation?: string;
  readonly fieldsV1?: unknown;
}

/** The field managers of an earlier stack, and of the agent. */
const OUR_WRITERS = /^(pulumi-kubernetes-.*|certloom)$/;

/** An earlier SDK drops the `import` option that a transform returns. */
export function requireImportSupport(): void {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > 3 || minor >= 199) return;
  const message = `adopt needs Pulumi 3.199.0 or later, but @pulumi/pulumi is ${version}. Upgrade it, and the pulumi command.`;
  throw new CertloomError("INVALID_OPTION", message);
}

/**
 * From 4.29 on, the provider refuses to create an object that exists. The `import` option takes no Output, but a
 * transform can wait for one.
 */
export function importing(identity: pulumi.Output<KubeObject>): pulumi.CustomResourceOptions {
  const transform: pulumi.ResourceTransform = async ({ props, opts }) => {
    const place = (await knownValue(identity))?.metadata;
    return place && { props, opts: { ...opts, import: [place.namespace, place.name].filter(Boolean).join("/") } };
  };
  return { transforms: [transform] };
}

/**
 * The annotation that makes a patch carry on as whoever wrote the contents, since no other manager could remove a key
 * from them. The provider remembers the name.
 */
export function asEarlierWriter(imported: pulumi.CustomResource): pulumi.Output<Record<string, string>> {
  const metadata = propertyOf<pulumi.Output<{ managedFields?: ManagedFields[] }>>(imported, "metadata");
  const size = ({ fieldsV1 = {} }: ManagedFields): number => JSON.stringify(fieldsV1).length;
  return metadata.apply(({ managedFields = [] }): Record<string, string> => {
    const [widest] = managedFields
      .filter(({ manager = "", operation }) => operation === "Apply" && OUR_WRITERS.test(manager))
      .sort((a, b) => size(b) - size(a));
    return widest?.manager ? { "pulumi.com/patchFieldManager": widest.manager } : {};
  });
}
