// The planner as a dynamic provider's `check`, which is given the stored inputs and returns those to store.
// It runs in the provider's process, and so must not load Pulumi's SDK or rely on the program's memory.
import { about, CertloomError } from "../errors";
import { decryptField, encryptField, ENCRYPTION_KEY, newEncryptionKey } from "./field-encryption";
import { planBundleIds } from "./moved-bundles";
import { type Fields, parseRequest, planFields, requireKnownFormat } from "./planning";

/** What the program passes. None of it is stored as it is. */
export interface CheckInputs {
  /** The component's URN. */
  readonly owner: string;
  readonly label: string;
  readonly now: string;
  readonly preview: string;
  /** The names of the fields to store, in JSON. */
  readonly openFields: string;
  readonly secretFields: string;
  /** A `Request` in JSON, without its signer. This and the next two are unknown or absent until their inputs exist. */
  readonly request?: string;
  /** For a certificate. Empty otherwise. */
  readonly caSigner?: string;
  /** What each part of `publishTo` writes. Empty without any. */
  readonly published?: string;
  /** For a certificate, the URN of its CA. */
  readonly caOwner: string;
}

type CheckResult = { inputs: Fields } | { failures: { property: string; reason: string }[] };

const UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

/**
 * A preview needs these, and the update gives them the same values. A saved plan holds the update to that, so none may
 * contain the time or anything random.
 */
const KNOWN_IN_PREVIEW = ["format", "issuance", "handsOver", "reason", "rolls", "lastBundle", "formerIds"];

/**
 * The signers that this preview has made, by the URN of their CA, so that it can check each leaf against a CA that
 * does not exist yet. A stack has one provider process, and they never leave it.
 */
const draftSigners = new Map<string, string | undefined>();

export function check(olds: Fields, news: CheckInputs): CheckResult {
  try {
    return { inputs: about(news.label, () => checkedInputs(olds, news)) };
  } catch (error) {
    if (!CertloomError.is(error)) throw error;
    return { failures: [{ property: "", reason: `${error.message} (${error.code})` }] };
  }
}

function checkedInputs(stored: Fields, news: CheckInputs): Fields {
  requireKnownFormat(stored);
  const isPreview = news.preview === "true";
  const secretNames = new Set(JSON.parse(news.secretFields) as string[]);
  const names = [...(JSON.parse(news.openFields) as string[]), ...secretNames];
  const key = stored[ENCRYPTION_KEY] || newEncryptionKey();
  const olds = fieldsFrom(Object.keys(stored), (name) => decryptField(stored[name] ?? "", key));

  const planned = plan(olds, news);
  if (!planned && !isPreview) {
    // A resource that the options depend on has failed or is left out, so the state stays as it is.
    return Object.fromEntries(Object.entries(stored).filter(([name]) => names.includes(name)));
  }
  if (isPreview) draftSigners.set(news.owner, planned?.signer);
  const bundleIds = isKnown(news.published) && news.published ? planBundleIds(news.published, olds) : {};
  const unplanned = { rolls: olds.rolls ?? "[]", formerIds: "{}", [ENCRYPTION_KEY]: key };
  const values: Fields = { ...unplanned, ...planned, ...bundleIds };

  return fieldsFrom(names, (name) => {
    const value = values[name];
    if (value === undefined) return isPreview && (!planned || name === "bundleObjects") ? UNKNOWN : "";
    if (value === olds[name]) return stored[name] ?? value;
    if (value === "" || KNOWN_IN_PREVIEW.includes(name)) return value;
    // The update makes its own keys, so what a preview has made must not be shown as the result.
    if (isPreview) return UNKNOWN;
    return secretNames.has(name) && name !== ENCRYPTION_KEY ? encryptField(value, key) : value;
  });
}

/** Undefined while the options or the signer are not known. */
function plan(olds: Fields, { request, caSigner, caOwner, now }: CheckInputs): Fields | undefined {
  const signer = isKnown(caSigner) ? caSigner : draftSigners.get(caOwner);
  if (!isKnown(request) || signer === undefined) return undefined;
  return planFields(parseRequest(request, signer), olds, now);
}

function isKnown(input: string | undefined): input is string {
  return input !== undefined && input !== UNKNOWN;
}

function fieldsFrom(names: readonly string[], value: (name: string) => string): Fields {
  return Object.fromEntries(names.map((name) => [name, value(name)]));
}
