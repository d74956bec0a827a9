// Options that may be Pulumi inputs.
import * as pulumi from "@pulumi/pulumi";
import { CertloomError } from "../errors";
import { isPlainObject } from "../formats/json";
import type { Level } from "../options/levels";

type Nested<T> = T extends string | number | boolean | Uint8Array | { toMilliseconds(): number }
  ? never
  : T extends readonly (infer Item)[]
    ? readonly DeepInput<Item>[]
    : Inputs<T>;

/** A value, an input of it, or a value with inputs inside. */
export type DeepInput<T> = unknown extends T ? unknown : pulumi.Input<T> | pulumi.Input<Nested<NonNullable<T>>>;

/** Options whose values may be inputs, except where they decide which resources exist. */
export type Inputs<Options> = { readonly [Name in keyof Options]: DeepInput<Options[Name]> };

/** A value, or an Output of it where it depends on an input. */
export type MaybeOutput<T> = T | pulumi.OutputInstance<T>;

export function isInput(value: unknown): value is pulumi.OutputInstance<unknown> | Promise<unknown> {
  return pulumi.Output.isInstance(value) || value instanceof Promise;
}

function hasInputs(value: unknown): boolean {
  return isInput(value) || ((Array.isArray(value) || isPlainObject(value)) && Object.values(value).some(hasInputs));
}

export function inputsIn(value: unknown): unknown[] {
  if (isInput(value)) return [value];
  return Array.isArray(value) || isPlainObject(value) ? Object.values(value).flatMap(inputsIn) : [];
}

/** Calls `use` at once where nothing has to be waited for, so that bad options fail before any resource is declared. */
export function when<T, U>(value: MaybeOutput<T>, use: (value: T) => U): MaybeOutput<U> {
  return hasInputs(value) ? outputOf(flattened(value) as T).apply(use) : use(value as T);
}

type Known<T> = T extends pulumi.OutputInstance<infer U> ? U : T extends Promise<infer U> ? U : T;

/** Several values as one. {@link when} and {@link outputOf} wait for inputs at any depth, so only the type changes. */
export function all<T extends object>(values: T): MaybeOutput<{ [Name in keyof T]: Known<T[Name]> }> {
  return values as { [Name in keyof T]: Known<T[Name]> };
}

export function outputOf<T>(value: MaybeOutput<T> | Promise<T>): pulumi.Output<T> {
  return pulumi.output<unknown>(value) as pulumi.Output<T>;
}

/** A property of a resource or module that the SDK's types do not declare, as its class is chosen at run time. */
export function propertyOf<T = pulumi.Output<unknown>>(holder: object, name: string): T {
  return Reflect.get(holder, name) as T;
}

/** An Output copies objects field by field, which would ruin bytes. Every option that takes them also reads base64. */
function flattened(value: unknown): unknown {
  if (isInput(value)) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value as Uint8Array).toString("base64");
  if (Array.isArray(value)) return value.map(flattened);
  return isPlainObject(value) ? mapValues(value, flattened) : value;
}

function mapValues(object: object, change: (value: unknown) => unknown): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
}

/** A copy with each input replaced by its value, or by undefined where a preview does not know it. */
export async function knownValue<T>(value: MaybeOutput<T>): Promise<T | undefined> {
  if (isInput(value)) {
    let known: unknown;
    const read = outputOf<unknown>(value).apply((plain) => {
      known = plain;
    });
    // This settles once the callback has run or been skipped.
    await pulumi.isSecret(read);
    return known as T | undefined;
  }
  if (!hasInputs(value)) return value as T;
  const entries = await Promise.all(
    Object.entries(value as object).map(async ([name, each]) => [name, await knownValue(each)]),
  );
  return (Array.isArray(value) ? entries.map(([, each]) => each) : Object.fromEntries(entries)) as T;
}

const DECIDE_RESOURCES = [
  "adopt",
  "caOptions",
  "defaults",
  "deletionPolicy",
  "deletionProtection",
  "external.certManager",
  "inject.*",
  "issuance",
  "monitoring",
  "mutating",
  "owner",
  "peers.*.name",
  "publishTo",
  "rotation.trigger",
  "statefulSet.name",
  "statefulSet.replicas",
  "validating",
];

/** Refuses an input where a plain value is needed to know which resources to declare. */
export function requirePlainShape(options: object): void {
  const visit = (value: unknown, steps: readonly string[], path: string): void => {
    if (isInput(value)) {
      const message = `${path} is an Output or a promise, but it decides which resources exist. Pass a plain value.`;
      throw new CertloomError("INVALID_OPTION", message);
    }
    const [step, ...rest] = steps;
    if (step === undefined || typeof value !== "object" || value === null) return;
    for (const [name, each] of Object.entries(value)) {
      if (step === "*" || step === name) visit(each, rest, path ? `${path}.${name}` : name);
    }
  };
  for (const path of DECIDE_RESOURCES) visit(options, path.split("."), "");
}

export function configLevel(key: "ca" | "certificate"): Level {
  return { source: `the config certloom:${key}`, values: new pulumi.Config("certloom").getObject(key) };
}
