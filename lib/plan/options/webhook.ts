import type { IssuanceOptions } from "./authority";
import type { CaOptions } from "./ca";
import type { CertificateOptions } from "./certificate";
import type { KubeValue } from "./common";

export interface WebhookOptions extends CertificateOptions, IssuanceOptions {
  /** The Service in front of the webhook server. */
  readonly service: string;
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
