import { about } from "../errors";
import { YEAR } from "../formats/duration";
import {
  AUTHORITY_FIELDS,
  AUTHORITY_POLICY,
  type AuthorityOptions,
  type AuthoritySpec,
  authoritySpec,
  CLUSTER_ISSUANCE,
} from "./authority";
import { CERTIFICATE_POLICY, type CertificateDefaults } from "./certificate";
import {
  COMMON_FIELDS,
  type CommonOptions,
  commonSpec,
  domain,
  fileContents,
  kubeName,
  password,
  POLICY_FIELDS,
} from "./common";
import { readExistingCa, type SuppliedCa } from "./existing-ca";
import { checkLevels, checkPolicy, type Context, mergeLevels } from "./levels";
import { objectName } from "./naming";
import { type PublishSpec, publishSpecs, type PublishTarget, publishTo } from "./publish";
import { conflict, flag, integer, missing, object, type Parsed, setOf } from "./schema";

export interface CaOptions extends CommonOptions, AuthorityOptions {
  /** The CA's Secret. Never mount it into a workload. Default: `<name>-ca`. */
  readonly secretName?: string;
  /** ConfigMaps, Secrets or ClusterTrustBundles that get the trust bundle. Default: none. */
  readonly publishTo?: readonly PublishTarget[];
  /** Signs leaves with an intermediate, so that only its key enters the cluster. Default: `false`. */
  readonly intermediate?: boolean;
  /** The CA may vouch only for these domains and those below them. Default: any. */
  readonly permittedDnsDomains?: readonly string[];
  /** How many CAs may stand below the root. A limit can force rotations to go in stages. Default: none. */
  readonly maxPathLength?: number;
  /** Uses a CA that exists already. It is never replaced automatically. Default: a new root. */
  readonly from?: ExistingCa;
  /** Policy for the certificates that this CA signs. Default: none. */
  readonly defaults?: CertificateDefaults;
}

/** Set `certificate` and `key`, or with cluster issuance `secretName`. */
export interface ExistingCa {
  /** The CA's certificate; for an intermediate, with its chain up to the root, in any order. */
  readonly certificate?: string | Uint8Array;
  /** Its private key. Default: the one in `certificate`. */
  readonly key?: string | Uint8Array;
  /** For an encrypted key. Default: none. */
  readonly password?: string;
  /** A Secret in the CA's namespace with `tls.crt`, `tls.key` and, for an intermediate, `ca.crt`. */
  readonly secretName?: string;
}

export interface CaSpec extends AuthoritySpec {
  readonly secretName: string;
  readonly publishTo: readonly PublishSpec[];
  readonly intermediate: boolean;
  readonly permittedDnsDomains: readonly string[];
  readonly maxPathLength?: number;
  readonly from?: SuppliedCa;
  /** The Secret that the agent fills `from` out of. */
  readonly fromSecret?: string;
}

export const CA_POLICY = { ...POLICY_FIELDS, ...AUTHORITY_POLICY, intermediate: flag, maxPathLength: integer(0, 100) };

const CA_FIELDS = {
  ...COMMON_FIELDS,
  ...AUTHORITY_FIELDS,
  ...CA_POLICY,
  secretName: kubeName,
  publishTo,
  permittedDnsDomains: setOf(domain),
  from: object({ certificate: fileContents, key: fileContents, password, secretName: kubeName }),
  defaults: (value: unknown, path: string) => checkPolicy(value, CERTIFICATE_POLICY, path),
};
const parseCa = object(CA_FIELDS);

export function resolveCa(options: object, context: Context): CaSpec {
  checkLevels(context.levels, CA_POLICY);
  const values = parseCa(mergeLevels(options, context.levels), "");
  const common = commonSpec(values, options, context, { validFor: 10 * YEAR, renewBefore: YEAR });
  const authority = authoritySpec(values, common, common.renewBefore);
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
    publishTo: publishSpecs(values.publishTo ?? [], { ...common, secretNames: [secretName, values.from?.secretName] }),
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
