import { CertloomError } from "../errors";
import { isRecord } from "../formats/json";
import type { IssuanceOptions } from "./authority";
import type { CaOptions } from "./ca";
import {
  CERTIFICATE_FIELDS,
  CERTIFICATE_POLICY,
  type CertificateContext,
  type CertificateOptions,
  type CertificateSpec,
  certificateSpec,
  resolveCertificate,
} from "./certificate";
import { kubeName, type KubeValue } from "./common";
import { deadlockRisk, excludeNamespaces } from "./deadlock";
import { checkLevels, mergeLevels } from "./levels";
import { objectName } from "./naming";
import {
  anyText,
  conflict,
  flag,
  integer,
  invalid,
  kubeValue,
  list,
  matching,
  object,
  oneOf,
  record,
  required,
  setOf,
  text,
  where,
} from "./schema";

export interface WebhookOptions extends CertificateOptions, IssuanceOptions {
  /** The Service in front of the webhook server, or several. `validating` and `mutating` call the first. */
  readonly service: string | readonly string[];
  /** Entries of a ValidatingWebhookConfiguration. Default: none is declared. */
  readonly validating?: readonly WebhookEntry[];
  /** Entries of a MutatingWebhookConfiguration. Default: none is declared. */
  readonly mutating?: readonly MutatingWebhookEntry[];
  /** The Service's port. Default: `443`. */
  readonly port?: number;
  /** The name of both configurations. Default: `<name>.<namespace>`. */
  readonly configurationName?: string;
  /**
   * Required for a webhook that fails closed on what it or the agent needs to start. `true` exempts their
   * namespaces from every entry; `false` accepts the risk.
   */
  readonly excludeOwnNamespace?: boolean;
  /** Objects that someone else deploys, which get the bundle. Default: none. */
  readonly inject?: InjectOptions;
  /** Further options of the CA that is made when `ca` is not set. Default: none. */
  readonly caOptions?: Omit<CaOptions, keyof IssuanceOptions | "namespace">;
}

/** A webhook as in Kubernetes, with `path` in place of `clientConfig`. Kubernetes' defaults apply unless noted. */
export interface WebhookEntry {
  /** A domain with at least three parts, as in `"pods.policy.example.com"`. */
  readonly name: string;
  /** Default: `"/"`. */
  readonly path?: string;
  readonly rules?: readonly WebhookRule[];
  readonly failurePolicy?: "Fail" | "Ignore";
  readonly matchPolicy?: "Exact" | "Equivalent";
  readonly namespaceSelector?: LabelSelector;
  readonly objectSelector?: LabelSelector;
  readonly matchConditions?: readonly KubeValue[];
  readonly timeoutSeconds?: number;
  /** Default: `"None"`. */
  readonly sideEffects?: "None" | "NoneOnDryRun";
  /** Default: `["v1"]`. */
  readonly admissionReviewVersions?: readonly string[];
}

export interface MutatingWebhookEntry extends WebhookEntry {
  readonly reinvocationPolicy?: "Never" | "IfNeeded";
}

export interface WebhookRule {
  readonly apiGroups: readonly string[];
  readonly apiVersions: readonly string[];
  readonly operations: readonly string[];
  readonly resources: readonly string[];
  readonly scope?: string;
}

export interface LabelSelector {
  readonly matchLabels?: Readonly<Record<string, string>>;
  readonly matchExpressions?: readonly {
    readonly key: string;
    readonly operator: string;
    readonly values?: readonly string[];
  }[];
}

/** Names of objects. Only their entries that point at the service are written. */
export interface InjectOptions {
  readonly validatingWebhooks?: readonly string[];
  readonly mutatingWebhooks?: readonly string[];
  readonly crds?: readonly string[];
  readonly apiServices?: readonly string[];
}

export interface WebhookSpec extends CertificateSpec {
  /** In place of `service`, where a manifest says who calls it: the hosts whose entries get the bundle. */
  readonly calledAs?: readonly string[];
  readonly validating: readonly MutatingWebhookEntry[];
  readonly mutating: readonly MutatingWebhookEntry[];
  readonly port: number;
  readonly configurationName: string;
  readonly inject: InjectOptions;
  /** Where the server and the agent run, unless the user has accepted the risk of blocking them. */
  readonly guardedNamespaces: readonly string[];
}

const selector = object({
  matchLabels: record(text, anyText),
  matchExpressions: list(object({ key: required(text), operator: required(text), values: list(anyText) })),
});

const ENTRY_FIELDS = {
  name: required(
    matching(/^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.){2,}[a-z0-9-]+$/, 'Use three or more parts, as in "pods.example.com".'),
  ),
  path: matching(/^\/\S*$/, 'Start it with "/".'),
  rules: list(
    object({
      apiGroups: required(list(anyText)),
      apiVersions: required(list(text)),
      operations: required(list(oneOf("CREATE", "UPDATE", "DELETE", "CONNECT", "*"))),
      resources: required(list(text)),
      scope: oneOf("Cluster", "Namespaced", "*"),
    }),
  ),
  failurePolicy: oneOf("Fail", "Ignore"),
  matchPolicy: oneOf("Exact", "Equivalent"),
  namespaceSelector: selector,
  objectSelector: selector,
  matchConditions: list(kubeValue),
  timeoutSeconds: integer(1, 30),
  sideEffects: oneOf("None", "NoneOnDryRun"),
  admissionReviewVersions: list(text),
};

export const FOR_OWN_CA = ["issuance", "rotation", "encryption", "monitoring"] as const;
const SHARED_WITH_OWN_CA = ["namespace", "labels", "annotations", "deletionPolicy", "deletionProtection", "owner"];
const checkedByTheCa = where(() => true, "");

const names = setOf(kubeName);
const parseWebhook = object({
  ...CERTIFICATE_FIELDS,
  ...Object.fromEntries([...FOR_OWN_CA, "caOptions"].map((name) => [name, checkedByTheCa])),
  service: required(CERTIFICATE_FIELDS.service),
  validating: list(object(ENTRY_FIELDS)),
  mutating: list(object({ ...ENTRY_FIELDS, reinvocationPolicy: oneOf("Never", "IfNeeded") })),
  port: integer(1, 65535),
  configurationName: kubeName,
  excludeOwnNamespace: flag,
  inject: object({ validatingWebhooks: names, mutatingWebhooks: names, crds: names, apiServices: names }),
});

export function resolveWebhook(options: object, context: CertificateContext): WebhookSpec {
  checkLevels(context.levels, CERTIFICATE_POLICY);
  const values = parseWebhook(mergeLevels(options, context.levels), "");
  const certificate = certificateSpec(values, options, context);
  const own = ownNamespaces(certificate, context);

  const entries = (path: "validating" | "mutating"): MutatingWebhookEntry[] =>
    (values[path] ?? []).map((entry, index, all) => {
      if (all.findIndex(({ name }) => name === entry.name) < index) {
        throw invalid(`${path}[${index}].name`, entry.name, "An earlier entry has that name. Give each its own.");
      }
      const risk = values.excludeOwnNamespace === undefined && deadlockRisk(entry, own);
      if (!risk) return values.excludeOwnNamespace ? excludeNamespaces(entry, own) : entry;
      const fix = "Set excludeOwnNamespace to true to exempt it, or to false to accept the risk.";
      throw new CertloomError("WEBHOOK_DEADLOCK", `${risk} ${fix}`);
    });

  return {
    ...certificate,
    validating: entries("validating"),
    mutating: entries("mutating"),
    port: values.port ?? 443,
    configurationName: values.configurationName ?? objectName(`${certificate.name}.${certificate.namespace}`),
    inject: values.inject ?? {},
    guardedNamespaces: values.excludeOwnNamespace === false ? [] : own,
  };
}

/** For a certificate whose callers are in a manifest, and which declares none itself. */
export function resolveServer(options: object, context: CertificateContext, calledAs: Iterable<string>): WebhookSpec {
  const certificate = resolveCertificate(options, context);
  const none = { validating: [], mutating: [], port: 443, configurationName: certificate.name, inject: {} };
  const guardedNamespaces = ownNamespaces(certificate, context);
  return { ...certificate, ...none, guardedNamespaces, calledAs: [...calledAs].sort() };
}

function ownNamespaces({ namespace }: CertificateSpec, { authority }: CertificateContext): string[] {
  return [...new Set([namespace, authority?.rotation ? authority.namespace : namespace])].sort();
}

/**
 * The options of the CA that a webhook makes for itself, or undefined where it has another source. Values are only
 * moved, so they may still be Pulumi inputs.
 */
export function ownCaOptions(webhook: object, name: unknown): Record<string, unknown> | undefined {
  const options = webhook as Record<string, unknown>;
  const { ca, external, caOptions = {} } = options;
  if (ca) {
    const stray = [...FOR_OWN_CA, "caOptions"].find((option) => options[option] !== undefined);
    if (stray) throw conflict(stray, "ca", "Set it on that CA.");
  }
  // Beside `external` they lie dormant, so that a team can switch back by removing one option.
  if (ca || external) return undefined;
  if (!isRecord(caOptions)) throw invalid("caOptions", caOptions, "Use an object.");
  const misplaced = [...FOR_OWN_CA, "namespace"].find((option) => caOptions[option] !== undefined);
  if (misplaced) throw invalid(`caOptions.${misplaced}`, caOptions[misplaced], "Set it beside caOptions instead.");
  const shared = Object.fromEntries([...FOR_OWN_CA, ...SHARED_WITH_OWN_CA].map((option) => [option, options[option]]));
  return mergeLevels(caOptions, [{ source: "the webhook", values: { name, ...shared } }]);
}
