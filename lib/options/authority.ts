// The options that a CA and a mesh share.
import { HOUR, YEAR } from "../formats/duration";
import type { MonitoringOptions } from "./index";
import { type CommonSpec, duration, labels } from "./common";
import { encryptionOptions, type EncryptionSpec } from "./encryption";
import { requireRetry, rotationOptions, type RotationSpec, rotationSpec } from "./rotation";
import { anyText, conflict, flag, invalid, matching, object, oneOf, type Parsed, type Parser } from "./schema";
import { record, setOf, switchable, text } from "./schema";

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
const fingerprint: Parser<string> = (value, path) => {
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

export function authoritySpec(values: Parsed<typeof AUTHORITY_FIELDS>, common: CommonSpec): AuthoritySpec {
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
    overlap: values.overlap ?? YEAR,
    propagation: values.propagation ?? HOUR,
    distrust: values.distrust ?? [],
    rotation:
      rotation && rotationSpec({ lastResort: canRenewInPlace, ...rotation }, `${common.namespace}/${common.name}`),
    monitoring,
    encryption,
  };
  requireRetry(spec.rotation, spec.renewBefore);
  requireAgentForOwner(spec, spec.rotation !== false);
  return spec;
}

export function requireAgentForOwner({ owner }: CommonSpec, hasAgent: boolean): void {
  if (owner && !owner.uid && !hasAgent) {
    throw conflict("owner without uid", "a component that has no rotation CronJob", "Set owner.uid.");
  }
}
