// The options of ManifestTLS and of `certloom render`.
import { isRecord } from "../formats/json";
import type { IssuanceOptions } from "./authority";
import type { CaOptions } from "./ca";
import { dnsLabel } from "./common";
import { flag, object, where } from "./schema";
import { FOR_OWN_CA, ownCaOptions } from "./webhook";

export interface ManifestOptions extends IssuanceOptions {
  /** Of the objects that name none. Default: in cdk8s, the chart's; otherwise the one that the manifest implies. */
  readonly namespace?: string;
  /**
   * Whether the workloads that use a replaced Secret roll when it changes. Default: those whose certificate came from
   * a certgen Job or from the chart itself do.
   */
  readonly restart?: boolean;
  /** Further options of each CA that is made when `ca` is not set. They win over the manifest's. Default: none. */
  readonly caOptions?: Omit<CaOptions, keyof IssuanceOptions | "namespace">;
}

export interface ManifestSpec {
  readonly namespace?: string;
  readonly restart?: boolean;
  /** For each CA that is made, unchecked. Undefined where one CA is given for all certificates. */
  readonly caOptions?: Readonly<Record<string, unknown>>;
}

const checkedByTheCa = where(() => true, "");
const parseManifest = object({
  ...Object.fromEntries([...FOR_OWN_CA, "caOptions", "ca"].map((name) => [name, checkedByTheCa])),
  namespace: dnsLabel,
  restart: flag,
});

export function resolveManifest(options: object): ManifestSpec {
  const { namespace, restart } = parseManifest(options, "");
  const own = ownCaOptions({ ...options, namespace: undefined }, undefined);
  return { namespace, restart, caOptions: own && withoutUnset(own) };
}

export function withoutUnset<T>(values: T): T {
  if (!isRecord(values)) return values;
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined && value !== null)) as T;
}
