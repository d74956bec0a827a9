// A preview shows a replacement for any object whose name it does not know. So names are worked out apart from the
// spec, from only the options that they depend on.
import { isPlainObject } from "../formats/json";

type Options = Record<string, unknown>;

const NAMING = [
  "name",
  "namespace",
  "secretName",
  "service",
  "configurationName",
  "excludeOwnNamespace",
  "publishTo",
  "statefulSet",
  "issuance",
  "deletionPolicy",
  "deletionProtection",
];
/** With one of the last two, a subject can be a certificate's only name. */
const NAME_LISTS = ["dnsNames", "ipAddresses", "uris", "emails", "usages", "isCA"];

function pick(options: unknown, names: readonly string[]): unknown {
  if (!isPlainObject(options)) return options;
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name)));
}

/** Options that give the same names. Stand-ins take the place of values that are required but name nothing. */
export function namingOptions(options: object): Options {
  const { rotation, monitoring, owner, peers, external } = options as Options;
  const naming = pick(options, NAMING) as Options;
  if (NAME_LISTS.some((name) => name in options)) naming.dnsNames = ["stand-in.invalid"];
  if (monitoring) naming.monitoring = true;
  if (isPlainObject(owner)) naming.owner = { ...owner, uid: "00000000-0000-0000-0000-000000000000" };
  if (Array.isArray(peers)) naming.peers = peers.map((peer) => pick(peer, ["name", "trusts"]));
  if (rotation !== undefined) {
    const trigger = isPlainObject(rotation) && isPlainObject(rotation.trigger) ? rotation.trigger : {};
    naming.rotation = trigger.pulumiOperator ? { trigger } : rotation !== false;
  }
  if (isPlainObject(external)) {
    if (external.certManager) naming.external = { certManager: {} };
    else naming.secretName = external.secretName;
  }
  return naming;
}
