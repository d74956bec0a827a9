import type * as pulumi from "@pulumi/pulumi";
import { knownValue, type MaybeOutput } from "./inputs";

/**
 * The provider retries an object whose namespace does not exist yet, and holds one of the engine's workers meanwhile.
 * With too many of those, none is left to create the namespace. So a component's objects wait in the program until
 * the first of them in each namespace is done.
 */
export class NamespaceGate {
  private readonly reached = new Set<string>();
  private opened: Promise<void> = Promise.resolve();

  /** The `dependsOn` for the next object. It adds no dependency, as a preview may not know the namespaces. */
  async dependsOn(
    resources: readonly (pulumi.Resource | undefined)[],
    notBefore: Promise<unknown>,
  ): Promise<pulumi.Resource[]> {
    await Promise.all([this.opened, notBefore]);
    return resources.filter((each) => each !== undefined);
  }

  add(resource: pulumi.Resource, namespace: MaybeOutput<string | undefined>): void {
    const waitIfFirst = async (): Promise<void> => {
      const name = await knownValue(namespace);
      if (name === undefined || this.reached.has(name)) return;
      this.reached.add(name);
      await knownValue(resource.urn);
    };
    // The resource reports its own failure.
    this.opened = this.opened.then(waitIfFirst).catch(() => undefined);
  }
}
