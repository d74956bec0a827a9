import { CertloomError } from "../../errors";
import { type Body, describeRef, type Kind, type KindName, kindOf, type KubeObject, type ObjectRef } from "../objects";

/**
 * One object of a component. Which parts exist follows from a few options that must be plain values, the
 * component's *shape*, so that Pulumi can declare them all before the rest of the spec is known.
 */
export interface Part<Spec> extends Kind {
  /** The end of its resource name or construct id. Users' stacks hold it, so it never changes. */
  readonly id: string;
  /** Each change makes a new object in its place. */
  readonly isNamedByContent?: boolean;
  /** Without what follows from the state. */
  build(spec: Spec): KubeObject;
}

export function part<Spec>(id: string, kindName: KindName, body: (spec: Spec) => Body): Part<Spec> {
  const kind = kindOf(kindName);
  return { id, ...kind, build: (spec) => ({ ...kind, ...body(spec) }) };
}

/** Parts written for one kind of spec, built from another. */
export function adapt<From, To>(parts: readonly Part<To>[], convert: (spec: From) => To): Part<From>[] {
  return parts.map((each) => ({ ...each, build: (spec) => each.build(convert(spec)) }));
}

/** What decides the parts of any component. Options and specs both fit it. */
export interface Shape {
  readonly deletionPolicy?: unknown;
  readonly deletionProtection?: unknown;
  readonly owner?: { readonly apiVersion?: unknown; readonly kind?: unknown };
}

export interface AuthorityShape extends Shape {
  readonly issuance?: unknown;
  readonly rotation?: boolean | { readonly trigger?: { readonly pulumiOperator?: unknown } };
  readonly monitoring?: unknown;
}

/** Remembers who writes each object, and refuses a second writer. */
export class Claims {
  private readonly writers = new Map<string, { id: unknown; label: string }>();

  /** `id` tells writers apart, and `label` names one in an error. */
  claim(object: ObjectRef, id: unknown, label: string): void {
    const name = describeRef(object);
    const earlier = this.writers.get(name);
    if (earlier && earlier.id !== id) {
      const message = `${name} would also be written by ${earlier.label}. Give one of them another name or secretName.`;
      throw new CertloomError("DUPLICATE_OBJECT", message);
    }
    this.writers.set(name, { id, label });
  }

  has(object: ObjectRef): boolean {
    return this.writers.has(describeRef(object));
  }
}
