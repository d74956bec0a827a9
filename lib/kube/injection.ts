// Finds the places in an object that hold the bundle for a Service, and fills them.
import { CertloomError } from "../errors";
import { isRecord } from "../formats/json";
import { deadlockRisk, isOptIn } from "../options/deadlock";
import { serviceNames, servicesOf } from "../options/service-names";
import type { InjectOptions, WebhookEntry, WebhookSpec } from "../options/webhook";
import type { Names } from "../x509/names";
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
  readonly url?: string;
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

export function valueAt(object: unknown, path: Path): unknown {
  return path.reduce((value, step) => (value as Record<string | number, unknown> | undefined)?.[step], object);
}

/** Every field, whichever Service or URL it is for. */
export function bundleFields(object: { readonly kind?: unknown }): BundleField[] {
  const field = (path: Path, webhook?: WebhookEntry): BundleField[] => {
    const holder = valueAt(object, path);
    if (!isRecord(holder)) return [];
    const { service, url, caBundle, insecureSkipTLSVerify } = holder as Omit<BundleField, "path">;
    return [{ path, service, url, caBundle, insecureSkipTLSVerify, webhook }];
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

/** Which entries get a certificate's bundle. */
export interface Server {
  /** As `<name>.<namespace>.svc`. */
  readonly serviceHosts: readonly string[];
  /** For entries with a URL. They may hold wildcards. */
  readonly urlHosts: readonly string[];
}

/** A certificate's spec, or the policy on its Secret with the names in the certificate. */
export interface Serving extends Partial<Pick<Names, "dnsNames" | "ipAddresses">> {
  readonly namespace: string;
  readonly service?: string;
  readonly otherServices?: readonly string[];
  readonly clusterDomain?: string;
  /** Where a manifest says who calls it: those hosts, and no others. */
  readonly calledAs?: readonly string[];
}

export function serviceHost({ name, namespace }: ServiceRef): string {
  return `${name}.${namespace}.svc`;
}

export function serverOf(serving: Serving): Server {
  const { calledAs, namespace, dnsNames = [], ipAddresses = [], clusterDomain } = serving;
  if (calledAs) return { serviceHosts: calledAs, urlHosts: calledAs };
  const forms = clusterDomain ? serviceNames({ ...serving, clusterDomain }) : [];
  const serviceHosts = servicesOf(serving).map((name) => serviceHost({ namespace, name }));
  return { serviceHosts, urlHosts: [...forms, ...dnsNames, ...ipAddresses] };
}

/** The name that the API server expects in the certificate. */
export function hostOf({ service, url }: BundleField): string | undefined {
  if (service) return serviceHost(service);
  return url && URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\.?\]?$/g, "") : undefined;
}

export function coversHost(names: readonly string[], host: string): boolean {
  return names.some((name) => [host, host.replace(/^[^.]+\./, "*.")].includes(name.toLowerCase()));
}

export function bundleFieldsFor(object: { readonly kind?: unknown }, server: Server): BundleField[] {
  return bundleFields(object).filter((field) =>
    coversHost(field.service ? server.serviceHosts : server.urlHosts, hostOf(field) ?? ""),
  );
}

/** The fields of an object that `inject` names, which must have at least one. */
export function requireBundleFields(
  object: { readonly kind?: unknown } | undefined,
  target: ObjectRef,
  server: Server,
): BundleField[] {
  const fields = object ? bundleFieldsFor(object, server) : [];
  if (fields.length > 0) return fields;
  const services = server.serviceHosts.map((host) => host.replace(/^(.+)\.(.+)\.svc$/, "$2/$1")).join(" or ");
  const cause = object ? `has no entry that points at the Service ${services}` : "does not exist";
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
export function deadlockWarnings(
  fields: readonly BundleField[],
  { guardedNamespaces, calledAs }: WebhookSpec,
): string[] {
  const acceptance = calledAs ? "" : ", or set excludeOwnNamespace to false";
  return fields
    .flatMap(
      ({ webhook }) => (webhook && !(calledAs && isOptIn(webhook)) && deadlockRisk(webhook, guardedNamespaces)) || [],
    )
    .map((risk) => `${risk} Exempt that namespace in its namespaceSelector${acceptance}.`);
}

/** Refuses a Secret of our Secret's name unless it is only a placeholder. */
export function requireEmptyPlaceholder(secret: Partial<KubeObject>, ours: ObjectRef): void {
  const values = [secret.data, secret.stringData].flatMap((data) => Object.values(data ?? {}));
  if (values.every((value) => !value)) return;
  const message = `the program already declares ${describeRef(ours)}, with data. Remove that one, or set another secretName.`;
  throw new CertloomError("DUPLICATE_OBJECT", message);
}
