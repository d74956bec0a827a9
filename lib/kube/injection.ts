// Finds the places in an object that hold the bundle for a Service, and fills them.
import { CertloomError } from "../errors";
import { isRecord } from "../formats/json";
import { deadlockRisk } from "../options/deadlock";
import type { InjectOptions, WebhookEntry } from "../options/webhook";
import { describeRef, type KubeObject, type ObjectRef, refTo } from "./objects";

export const INJECTABLE = {
  validatingWebhooks: "ValidatingWebhookConfiguration",
  mutatingWebhooks: "MutatingWebhookConfiguration",
  crds: "CustomResourceDefinition",
  apiServices: "APIService",
} as const;
export const INJECT_OPTIONS = Object.keys(INJECTABLE) as (keyof InjectOptions)[];

export interface ServiceRef {
  readonly namespace: string;
  readonly name: string;
}

export type Path = readonly (string | number)[];

/** The part of an object that has a `caBundle` field. */
export interface BundleField {
  readonly path: Path;
  readonly service?: ServiceRef;
  /** In base64. */
  readonly caBundle?: string;
  readonly insecureSkipTLSVerify?: boolean;
  /** The entry that it belongs to, in a webhook configuration. */
  readonly webhook?: WebhookEntry;
}

export function injectOptionFor(kind: unknown): keyof InjectOptions | undefined {
  return INJECT_OPTIONS.find((option) => INJECTABLE[option] === kind);
}

export function targetsOf(inject: InjectOptions): ObjectRef[] {
  return INJECT_OPTIONS.flatMap((option) =>
    (inject[option] ?? []).map((name) => refTo(INJECTABLE[option], undefined, name)),
  );
}

export function asInjectOptions(targets: readonly Pick<ObjectRef, "kind" | "name">[]): InjectOptions {
  const namesOf = (option: keyof InjectOptions): string[] =>
    [...new Set(targets.filter(({ kind }) => kind === INJECTABLE[option]).map(({ name }) => name))].sort();
  return Object.fromEntries(
    INJECT_OPTIONS.map((option) => [option, namesOf(option)]).filter(([, names]) => names?.length),
  );
}

export function valueAt(object: unknown, path: Path): unknown {
  return path.reduce((value, step) => (value as Record<string | number, unknown> | undefined)?.[step], object);
}

/** Every field, whichever Service or URL it is for. */
export function bundleFields(object: { readonly kind?: unknown }): BundleField[] {
  const field = (path: Path, webhook?: WebhookEntry): BundleField[] => {
    const holder = valueAt(object, path);
    if (!isRecord(holder)) return [];
    const { service, caBundle, insecureSkipTLSVerify } = holder as Omit<BundleField, "path">;
    return [{ path, service, caBundle, insecureSkipTLSVerify, webhook }];
  };
  if (object.kind === INJECTABLE.apiServices) return field(["spec"]);
  if (object.kind === INJECTABLE.crds) {
    const converts = valueAt(object, ["spec", "conversion", "strategy"]) === "Webhook";
    return converts ? field(["spec", "conversion", "webhook", "clientConfig"]) : [];
  }
  const webhooks = injectOptionFor(object.kind) && valueAt(object, ["webhooks"]);
  if (!Array.isArray(webhooks)) return [];
  return webhooks.flatMap((webhook, index) => field(["webhooks", index, "clientConfig"], webhook));
}

export function bundleFieldsFor(object: { readonly kind?: unknown }, { namespace, name }: ServiceRef): BundleField[] {
  return bundleFields(object).filter(({ service }) => service?.namespace === namespace && service.name === name);
}

/** The fields of an object that `inject` names, which must have at least one. */
export function requireBundleFields(
  object: { readonly kind?: unknown } | undefined,
  target: ObjectRef,
  service: ServiceRef,
): BundleField[] {
  const fields = object ? bundleFieldsFor(object, service) : [];
  if (fields.length > 0) return fields;
  const cause = object
    ? `has no entry that points at the Service ${service.namespace}/${service.name}`
    : "does not exist";
  const message = `${describeRef(target)} ${cause}. Deploy or correct it, or remove its name from inject.`;
  throw new CertloomError("TARGET_NOT_FOUND", message);
}

/**
 * A field's holder with this bundle, or with none where something else will write it. An APIService refuses a bundle
 * beside `insecureSkipTLSVerify`.
 */
export function withBundle(holder: unknown, caBundle: unknown): Record<string, unknown> {
  const { caBundle: _placeholder, insecureSkipTLSVerify: _skip, ...rest } = holder as Record<string, unknown>;
  return caBundle === undefined ? rest : { ...rest, caBundle };
}

/** A copy with the value at `path` changed. `lift` reaches into containers that are not plain, such as Outputs. */
export function changeAt<T>(
  object: T,
  path: Path,
  change: (value: unknown) => unknown,
  lift: (value: unknown, use: (plain: unknown) => unknown) => unknown = (value, use) => use(value),
): T {
  return lift(object, (plain) => {
    const [step, ...rest] = path;
    if (step === undefined) return change(plain);
    const changed = changeAt(valueAt(plain, [step]), rest, change, lift);
    return Array.isArray(plain) ? plain.with(Number(step), changed) : { ...(plain as object), [step]: changed };
  }) as T;
}

/** Warnings about entries in someone else's manifest that could block their own recovery. */
export function deadlockWarnings(fields: readonly BundleField[], namespaces: readonly string[]): string[] {
  return fields
    .flatMap(({ webhook }) => (webhook && deadlockRisk(webhook, namespaces)) ?? [])
    .map((risk) => `${risk} Exempt that namespace in its namespaceSelector, or set excludeOwnNamespace to false.`);
}

/** Refuses a Secret of our Secret's name unless it is only a placeholder. */
export function requireEmptyPlaceholder(secret: Partial<KubeObject>, ours: ObjectRef): void {
  const values = [secret.data, secret.stringData].flatMap((data) => Object.values(data ?? {}));
  if (values.every((value) => !value)) return;
  const message = `the program already declares ${describeRef(ours)}, with data. Remove that one, or set another secretName.`;
  throw new CertloomError("DUPLICATE_OBJECT", message);
}
