// Resources that are never created. They make the engine end an operation.
import * as pulumi from "@pulumi/pulumi";
import { Stack } from "./stack";

/** The component that a state or an error belongs to. */
export interface Owner {
  readonly component: pulumi.ComponentResource;
  readonly name: string;
  readonly label: string;
}

const TYPE = "pulumi-nodejs:dynamic/certloom:Error";
const FAILS_IN_CHECK = `exports.handler = () => ({
  check: async (olds, { message }) => ({ failures: [{ property: "", reason: message }] }),
});`;
const FAILS_IN_CREATE = `exports.handler = () => ({
  create: async ({ message }) => { throw new Error(message); },
});`;

class ErrorResource extends pulumi.CustomResource {}

/** A rejected Output alone would leave an inline program waiting for ever for the resources that depend on it. */
export function stopEngine({ name, component }: Owner, message: string): void {
  const options = { parent: component, provider: Stack.current().provider };
  new ErrorResource(TYPE, `${name}-error`, { __provider: FAILS_IN_CHECK, message }, options);
}

/**
 * Takes the place of a value that must not be used, because the update has left out the resource that it goes with.
 * It has no value, and the engine refuses to deploy whatever uses it. An update of other resources goes on.
 */
export function leftOut<T>({ name, label, component }: Owner, id: string, resource: pulumi.Resource): pulumi.Output<T> {
  const message = resource.urn.apply((urn) => {
    const text =
      `${label}: this update leaves out its ${id}, which lacks something that the program now asks for. ` +
      `To deploy that, add --target '${urn}', or do not exclude it.`;
    void pulumi.log.warn(text, component);
    return text;
  });
  const options = { parent: component, provider: Stack.current().provider };
  const error = new ErrorResource(TYPE, `${name}-${id}-is-left-out`, { __provider: FAILS_IN_CREATE, message }, options);
  return error.urn.apply(() => pulumi.output(pulumi.unknown)) as pulumi.Output<T>;
}
