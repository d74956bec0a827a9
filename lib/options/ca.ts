import { about } from "../errors";
import { YEAR } from "../formats/duration";
import { type ExistingCa, readExistingCa } from "../plan/existing-ca";
import { AUTHORITY_FIELDS, AUTHORITY_POLICY, type AuthoritySpec, authoritySpec, CLUSTER_ISSUANCE } from "./authority";
import { CERTIFICATE_POLICY } from "./certificate";
import { COMMON_FIELDS, commonSpec, dataKey, dnsLabel, domain, fileContents, kubeName } from "./common";
import { password, POLICY_FIELDS } from "./common";
import { checkLevels, checkPolicy, type Context, mergeLevels } from "./levels";
import { objectName } from "./naming";
import { conflict, flag, integer, list, missing, object, type Parsed, required, setOf } from "./schema";

export interface CaSpec extends AuthoritySpec {
  readonly secretName: string;
  readonly publishTo: readonly PublishSpec[];
  readonly intermediate: boolean;
  readonly permittedDnsDomains: readonly string[];
  readonly maxPathLength?: number;
  readonly from?: ExistingCa;
  /** The Secret that the agent fills `from` out of. */
  readonly fromSecret?: string;
}

export interface PublishSpec {
  readonly namespace: string;
  readonly name: string;
  readonly key: string;
  readonly keystores?: { readonly pkcs12?: boolean; readonly jks?: boolean; readonly password?: string };
}

export const CA_POLICY = { ...POLICY_FIELDS, ...AUTHORITY_POLICY, intermediate: flag, maxPathLength: integer(0, 100) };

const CA_FIELDS = {
  ...COMMON_FIELDS,
  ...AUTHORITY_FIELDS,
  ...CA_POLICY,
  secretName: kubeName,
  publishTo: list(
    object({
      namespace: required(dnsLabel),
      name: kubeName,
      key: dataKey,
      keystores: object({ pkcs12: flag, jks: flag, password }),
    }),
  ),
  permittedDnsDomains: setOf(domain),
  from: object({ certificate: fileContents, key: fileContents, password, secretName: kubeName }),
  defaults: (value: unknown, path: string) => checkPolicy(value, CERTIFICATE_POLICY, path),
};
const parseCa = object(CA_FIELDS);

export function resolveCa(options: object, context: Context): CaSpec {
  checkLevels(context.levels, CA_POLICY);
  const values = parseCa(mergeLevels(options, context.levels), "");
  const common = commonSpec(values, options, context, { validFor: 10 * YEAR, renewBefore: YEAR });
  const authority = authoritySpec(values, common);
  const { intermediate = false, maxPathLength } = values;
  if (intermediate && maxPathLength === 0) {
    throw conflict("intermediate", "maxPathLength: 0", "That limit forbids an intermediate. Raise it to 1.");
  }
  if (intermediate && authority.issuance === "cluster") {
    throw conflict("intermediate", CLUSTER_ISSUANCE, "The root's key would be in the cluster anyway. Remove one.");
  }
  const secretName = values.secretName ?? objectName(`${common.name}-ca`);
  if (values.from?.secretName === secretName) {
    throw conflict(`from.secretName "${secretName}"`, "the CA's own Secret of that name", "Set another secretName.");
  }
  return {
    ...authority,
    secretName,
    publishTo: (values.publishTo ?? []).map((target) => ({
      name: objectName(`${common.name}-ca-bundle`),
      key: "ca.crt",
      ...target,
    })),
    intermediate,
    permittedDnsDomains: values.permittedDnsDomains ?? [],
    maxPathLength,
    ...existingCa(values, options),
  };
}

function existingCa(values: Parsed<typeof CA_FIELDS>, own: object): Pick<CaSpec, "from" | "fromSecret"> {
  if (!values.from) return {};
  const { certificate, key, password, secretName } = values.from;
  const ofIntermediate = values.intermediate ? [] : ["permittedDnsDomains", "rotationId"];
  for (const [name, value] of Object.entries(own)) {
    if (value === undefined || !["validFor", "subject", "maxPathLength", ...ofIntermediate].includes(name)) continue;
    throw conflict(name, "from", "Your CA is used as it is. Remove the option, or supply another CA.");
  }
  if (values.issuance === "cluster") {
    if (secretName && !certificate && !key) return { fromSecret: secretName };
    throw conflict("from with a key", CLUSTER_ISSUANCE, "Put the CA in a Secret, and set only from.secretName.");
  }
  if (secretName) {
    const fix = `The deployment cannot read Secrets. Pass from.certificate and from.key, or use ${CLUSTER_ISSUANCE}.`;
    throw conflict("from.secretName", 'issuance "deployment"', fix);
  }
  if (certificate === undefined) throw missing("from.certificate");
  return { from: about("from", () => readExistingCa([certificate, key], password)) };
}
