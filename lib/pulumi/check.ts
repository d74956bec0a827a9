// The planner as a dynamic provider's `check`, which is given the stored inputs and returns those to store.
// It runs in the provider's process, and so must not load Pulumi's SDK or rely on the program's memory.
import { about, CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import { type CaIdentity, isSameCa, requireAlias, storedIdentity } from "./ca-identity";
import { decryptField, encryptField, ENCRYPTION_KEY, newEncryptionKey } from "./field-encryption";
import { planBundleIds } from "./moved-bundles";
import { type Fields, parseRequest, planFields, type PlanOptions, requireKnownFormat } from "./planning";

/** What the program passes. None of it is stored as it is. All but the context may be unknown or absent. */
export interface CheckInputs {
  /** A `CheckContext` in JSON. Each property costs the SDK dearly, so these travel as one. */
  readonly context: string;
  /** A `Request` in JSON, without its signer. */
  readonly request?: string;
  /** For a certificate. Empty otherwise. */
  readonly caSigner?: string;
  /** A `Placement` in JSON. */
  readonly placement?: string;
}

export interface CheckContext {
  /** The component's URN. */
  readonly owner: string;
  /** For a certificate, the URN of its CA. */
  readonly caOwner?: string;
  readonly label: string;
  readonly now: string;
  readonly isPreview: boolean;
  /** The names of the fields to store. */
  readonly openFields: readonly string[];
  readonly secretFields: readonly string[];
}

/** What depends on the names of objects, and so is known in more previews than the request. */
export interface Placement {
  /** Of a CA: the object that each part of `publishTo` writes, by part id. */
  readonly published?: Readonly<Record<string, string>>;
  /** Of a certificate whose CA is in this stack. */
  readonly ca?: CaIdentity;
}

type CheckResult = { inputs: Fields } | { failures: { property: string; reason: string }[] };

const UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

/**
 * A preview needs these, and the update gives them the same values. A saved plan holds the update to that, so none may
 * contain the time or anything random.
 */
const KNOWN_IN_PREVIEW = [
  "format",
  "issuance",
  "handsOver",
  "reason",
  "rolls",
  "lastBundle",
  "formerIds",
  "firstUrn",
  "ca",
];

/**
 * The signers that this preview has made, by the URN of their CA, so that it can check each leaf against a CA that
 * does not exist yet. A stack has one provider process, and they never leave it.
 */
const draftSigners = new Map<string, string | undefined>();

export function check(olds: Fields, news: CheckInputs): CheckResult {
  const context = JSON.parse(news.context) as CheckContext;
  try {
    return { inputs: about(context.label, () => checkedInputs(olds, news, context)) };
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    return { failures: [{ property: "", reason: `${error.message} (${error.code})` }] };
  }
}

function checkedInputs(stored: Fields, news: CheckInputs, context: CheckContext): Fields {
  requireKnownFormat(stored);
  const { isPreview, owner, secretFields } = context;
  const names = [...context.openFields, ...secretFields];
  const key = stored[ENCRYPTION_KEY] || newEncryptionKey();
  const olds = fieldsFrom(Object.keys(stored), (name) => decryptField(stored[name] ?? "", key));

  const placement = isKnown(news.placement) ? (JSON.parse(news.placement) as Placement) : undefined;
  const placed = placement && planPlacement(placement, olds);
  const planned = placement && plan(olds, news, { ...context, keepsCa: isSameCa(olds.ca, placement.ca) });
  if (!planned && !isPreview) {
    // A resource that the options depend on has failed or is left out, so the state stays as it is.
    return Object.fromEntries(Object.entries(stored).filter(([name]) => names.includes(name)));
  }
  if (isPreview) draftSigners.set(owner, planned?.signer);
  const lasting = { rolls: olds.rolls ?? "[]", formerIds: "{}", firstUrn: olds.firstUrn || owner };
  const values: Fields = { ...lasting, [ENCRYPTION_KEY]: key, ...planned, ...placed };

  return fieldsFrom(names, (name) => {
    const value = values[name];
    if (value === undefined) return planned ? "" : UNKNOWN;
    if (value === olds[name]) return stored[name] ?? value;
    if (value === "" || KNOWN_IN_PREVIEW.includes(name)) return value;
    // The update makes its own keys, so what a preview has made must not be shown as the result.
    if (isPreview) return UNKNOWN;
    return secretFields.includes(name) && name !== ENCRYPTION_KEY ? encryptField(value, key) : value;
  });
}

function planPlacement({ published, ca }: Placement, olds: Fields): Fields {
  requireAlias(olds.ca, ca);
  return { ca: storedIdentity(ca), ...(published && planBundleIds(canonicalJson(published), olds)) };
}

/** Undefined while the options or the signer are not known. */
function plan(
  olds: Fields,
  { request, caSigner }: CheckInputs,
  context: CheckContext & PlanOptions,
): Fields | undefined {
  const signer = isKnown(caSigner) ? caSigner : draftSigners.get(context.caOwner ?? "");
  if (!isKnown(request) || signer === undefined) return undefined;
  return planFields(parseRequest(request, signer), olds, context);
}

function isKnown(input: string | undefined): input is string {
  return input !== undefined && input !== UNKNOWN;
}

function fieldsFrom(names: readonly string[], value: (name: string) => string): Fields {
  return Object.fromEntries(names.map((name) => [name, value(name)]));
}
