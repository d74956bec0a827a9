// The options that a CA and a mesh share.
import { type Duration, formatDuration, SECOND } from "../formats/duration";
import { type CommonSpec, duration, labels } from "./common";
import { type EncryptionOptions, encryptionOptions, type EncryptionSpec } from "./encryption";
import { requireRetry, type RotationOptions, rotationOptions, type RotationSpec, rotationSpec } from "./rotation";
import {
  anyText,
  conflict,
  flag,
  invalid,
  matching,
  object,
  oneOf,
  type Parsed,
  type Parser,
  record,
  setOf,
  switchable,
  text,
} from "./schema";
import { DEFAULT_WAITS } from "./waits";

/** Who makes the keys, and what watches over them. */
export interface IssuanceOptions {
  /** With `"cluster"` the agent makes the keys, and no output holds any. Default: `"deployment"`. */
  readonly issuance?: "deployment" | "cluster";
  /** The rotation CronJob, or `false` for none. Default: it runs hourly. */
  readonly rotation?: boolean | RotationOptions;
  /** Declares a PrometheusRule and a Grafana dashboard. Default: `false`. */
  readonly monitoring?: boolean | MonitoringOptions;
  /** cdk8s only: writes the Secrets encrypted. Default: plain Secrets. */
  readonly encryption?: EncryptionOptions;
}

/** What a CA and a mesh have in common: each decides who is trusted. */
export interface AuthorityOptions extends IssuanceOptions {
  /** `false` keeps signing keys and successor keys in the deployment's state only. Default: `true`. */
  readonly keyInCluster?: boolean;
  /** How long a replaced root or pin stays trusted. It must cover the slowest stack that uses it. Default: `"1y"`. */
  readonly overlap?: Duration;
  /** The least time between the two stages of a staged rotation. Default: `"1h"`, or less where lifetimes are short. */
  readonly propagation?: Duration;
  /** SHA-256 fingerprints to drop now and for good. Naming a current certificate also replaces it. Default: none. */
  readonly distrust?: readonly string[];
}

export interface MonitoringOptions {
  /** Labels of the PrometheusRule, for your Prometheus's `ruleSelector`. Default: none. */
  readonly ruleLabels?: Readonly<Record<string, string>>;
  /** Labels added to every alert, for routing. Default: none. */
  readonly alertLabels?: Readonly<Record<string, string>>;
  /** Labels of the dashboard's ConfigMap. Default: `grafana_dashboard: "1"`. */
  readonly dashboardLabels?: Readonly<Record<string, string>>;
  /** Where your copy of `docs/runbooks.md` is served. Default: the path of that page in the package. */
  readonly runbookUrl?: string;
}

export interface AuthoritySpec extends CommonSpec {
  readonly issuance: "deployment" | "cluster";
  readonly keyInCluster: boolean;
  readonly overlap: number;
  readonly propagation: number;
  readonly distrust: readonly string[];
  readonly rotation: RotationSpec | false;
  readonly monitoring: MonitoringOptions | false;
  readonly encryption?: EncryptionSpec;
}

/** Also as OpenSSL and browsers print it. */
export const fingerprint: Parser<string> = (value, path) => {
  const hex = text(value, path)
    .replace(/^\s*sha-?256( fingerprint)?[:=]|[:\s]/gi, "")
    .toLowerCase();
  if (!/^[0-9a-f]{64}$/.test(hex)) throw invalid(path, value, "Use a SHA-256 fingerprint: 64 hex digits.");
  return hex;
};

const alertLabel = matching(
  /^(?!__|(alertname|authority|namespace|secret)$)[A-Za-z_]\w*$/,
  "Use a Prometheus label name, but none that an alert sets itself: alertname, authority, namespace or secret.",
);

export const AUTHORITY_POLICY = {
  issuance: oneOf("deployment", "cluster"),
  keyInCluster: flag,
  overlap: duration,
  propagation: duration,
  rotation: switchable(rotationOptions),
  monitoring: switchable(
    object({
      ruleLabels: labels,
      alertLabels: record(alertLabel, anyText),
      dashboardLabels: labels,
      runbookUrl: matching(/^[^\s#]+$/, "Use the page's address, without a fragment."),
    }),
  ),
  encryption: encryptionOptions,
};
export const AUTHORITY_FIELDS = { ...AUTHORITY_POLICY, distrust: setOf(fingerprint) };

export const CLUSTER_ISSUANCE = 'issuance "cluster"';

/** `stageWindow` is the time in which a staged renewal must end. The default `propagation` takes at most half of it. */
export function authoritySpec(
  values: Parsed<typeof AUTHORITY_FIELDS>,
  common: CommonSpec,
  stageWindow: number,
): AuthoritySpec {
  const { issuance = "deployment", keyInCluster = true, rotation = {}, monitoring = false, encryption } = values;
  if (issuance === "cluster") {
    if (!keyInCluster) throw conflict("keyInCluster: false", CLUSTER_ISSUANCE, "The agent needs the key. Remove one.");
    if (encryption) throw conflict("encryption", CLUSTER_ISSUANCE, "That output holds no Secret. Remove encryption.");
    if (!rotation) throw conflict("rotation: false", CLUSTER_ISSUANCE, "Nothing else would renew. Remove it.");
  }
  if (monitoring && !rotation) {
    throw conflict("monitoring", "rotation: false", "The alerts read the status that the CronJob keeps. Remove one.");
  }
  const canRenewInPlace = keyInCluster && !encryption;
  if (rotation && rotation.lastResort && !canRenewInPlace) {
    const cause = encryption ? "encryption" : "keyInCluster: false";
    throw conflict("rotation.lastResort", cause, "The agent cannot renew in place there. Remove lastResort.");
  }
  const spec = {
    ...common,
    issuance,
    keyInCluster,
    overlap: values.overlap ?? DEFAULT_WAITS.overlap,
    propagation:
      values.propagation ?? Math.min(DEFAULT_WAITS.propagation, Math.floor(stageWindow / 2 / SECOND) * SECOND),
    distrust: values.distrust ?? [],
    rotation:
      rotation && rotationSpec({ lastResort: canRenewInPlace, ...rotation }, `${common.namespace}/${common.name}`),
    monitoring,
    encryption,
  };
  if (spec.propagation >= spec.validFor) {
    throw conflict(
      `propagation "${formatDuration(spec.propagation)}"`,
      `validFor "${formatDuration(spec.validFor)}"`,
      "A new certificate would expire before it could take over. Shorten propagation, or raise validFor.",
    );
  }
  requireRetry(spec.rotation, spec.renewBefore);
  requireAgentForOwner(spec, spec.rotation !== false);
  return spec;
}

export function requireAgentForOwner({ owner }: CommonSpec, hasAgent: boolean): void {
  if (owner && !owner.uid && !hasAgent) {
    throw conflict("owner without uid", "a component that has no rotation CronJob", "Set owner.uid.");
  }
}
