import { ApiObject, type ApiObjectProps, Lazy } from "cdk8s";
import type { Construct } from "constructs";
import type { KubeObject } from "../kube/objects";

/** An object that is declared before its contents are final. Patches that the user adds meanwhile stay on it. */
export class RevisableObject extends ApiObject {
  readonly #current: { object: KubeObject };

  constructor(scope: Construct, id: string, first: KubeObject) {
    const current = { object: first };
    const { apiVersion, kind, metadata, ...body } = first;
    const fields = Object.keys(body).map((name) => [name, Lazy.any({ produce: () => current.object[name] })]);

    super(scope, id, { apiVersion, kind, metadata, ...Object.fromEntries(fields) } as ApiObjectProps);
    this.#current = current;
    for (const holder of [this, this.metadata]) {
      Object.defineProperty(holder, "name", { get: () => current.object.metadata.name });
    }
  }

  revise(object: KubeObject): void {
    const before = this.#current.object.metadata.annotations;
    for (const [key, value] of Object.entries(object.metadata.annotations ?? {})) {
      if (before?.[key] !== value) this.metadata.addAnnotation(key, value);
    }
    this.#current.object = object;
  }
}
