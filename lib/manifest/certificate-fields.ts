// The fields of cert-manager's Certificate (v1) as our options. Each is honoured, or refused by name.
import { CertloomError } from "../errors";
import { DAY, formatDuration, parseDuration, SECOND } from "../formats/duration";
import { type Fields, fieldsOf, isRecord } from "../formats/json";
import type { CaOptions } from "../options/ca";
import type { CertificateOptions } from "../options/certificate";
import { withoutUnset } from "../options/manifest";
import {
  anyText,
  flag,
  integer,
  list,
  object,
  oneOf,
  type Parser,
  record,
  refined,
  required,
  text,
} from "../options/schema";
import type { KeystoreOptions } from "../options/secret-files";
import { KEY_TYPES, type KeyType } from "../x509/keys";

const DEFAULT_DURATION = 90 * DAY;
const DEFAULT_SIZES = { RSA: 2048, ECDSA: 256, Ed25519: 0 };
const SIGNATURES: Partial<Record<KeyType, string>> = {
  "ecdsa-p256": "ECDSAWithSHA256",
  "ecdsa-p384": "ECDSAWithSHA384",
  "ecdsa-p521": "ECDSAWithSHA512",
  ed25519: "PureEd25519",
};
const TLS_USAGES = ["signing", "digital signature", "key encipherment", "server auth", "client auth", "any"];
const CA_USAGES = ["cert sign", "crl sign"];

export function unsupported(field: string): CertloomError {
  const message = `certloom cannot honour ${field}. Remove it in the chart's values or with a patch, or keep cert-manager for this chart.`;
  return new CertloomError("UNSUPPORTED_MANIFEST", message);
}

/** Charts write `{}`, `[]` and `""` for what a user has left unset. */
function isUnset(value: unknown): boolean {
  return value === "" || value === null || (typeof value === "object" && Object.values(value).every(isUnset));
}

/** Like `object`, but a field that we do not know is cert-manager's, and not a slip of the user's. */
export function known<F extends Parameters<typeof object>[0]>(fields: F): ReturnType<typeof object<F>> {
  return (value, path) => {
    if (!isRecord(value)) return object(fields)(value, path);
    const set = Object.entries(value).filter(([, each]) => each !== undefined && !isUnset(each));
    const [stranger] = set.find(([name]) => !Object.hasOwn(fields, name)) ?? [];
    if (stranger !== undefined) throw unsupported(`${path}.${stranger}`);
    return object(fields)(Object.fromEntries(set), path);
  };
}

const texts = list(text);
const duration = refined(text, parseDuration);
const strings: Parser<Record<string, string>> = record(text, anyText);
const keystore = {
  create: flag,
  password: text,
  passwordSecretRef: known({ name: required(text), key: text }),
};

const parseSpec = known({
  secretName: required(text),
  issuerRef: required(known({ name: required(text), kind: text, group: text })),
  commonName: text,
  literalSubject: text,
  subject: known({
    organizations: texts,
    organizationalUnits: texts,
    countries: texts,
    provinces: texts,
    localities: texts,
    streetAddresses: texts,
    postalCodes: texts,
    serialNumber: text,
  }),
  dnsNames: texts,
  ipAddresses: texts,
  uris: texts,
  emailAddresses: texts,
  duration,
  renewBefore: duration,
  renewBeforePercentage: integer(1, 99),
  renewal: known({ policy: text }),
  isCA: flag,
  usages: texts,
  privateKey: known({
    algorithm: oneOf("RSA", "ECDSA", "Ed25519"),
    size: integer(0, 65536),
    encoding: oneOf("PKCS1", "PKCS8"),
    rotationPolicy: oneOf("Always", "Never"),
  }),
  signatureAlgorithm: text,
  secretTemplate: known({ labels: strings, annotations: strings }),
  keystores: known({ jks: known({ ...keystore, alias: text }), pkcs12: known({ ...keystore, profile: text }) }),
  additionalOutputFormats: list(known({ type: required(oneOf("DER", "CombinedPEM")) })),
  nameConstraints: known({ critical: flag, permitted: known({ dnsDomains: texts }) }),
  // These two concern CertificateRequests, of which there will be none.
  encodeUsagesInRequest: flag,
  revisionHistoryLimit: integer(0, 2 ** 31),
});
export type CertificateFields = ReturnType<typeof parseSpec>;

export function readCertificate(certificate: Fields): CertificateFields {
  const spec = parseSpec(fieldsOf(certificate.spec), "spec");
  if ((spec.renewal?.policy ?? "RenewBefore") !== "RenewBefore") throw unsupported("spec.renewal.policy");
  const usage = spec.usages?.find((each) => !TLS_USAGES.includes(each) && !(spec.isCA && CA_USAGES.includes(each)));
  if (usage) throw unsupported(`"${usage}" in spec.usages`);
  return spec;
}

export interface LeafContext {
  /** Of the CA that signs it, where that is known. */
  readonly issuerKeyType?: unknown;
  /** The password that a Secret holds, where the deployment must know it and the manifest has it. */
  passwordIn(secret: { name: string; key?: string }): string | undefined;
}

export function leafOptionsOf(spec: CertificateFields, context: LeafContext): CertificateOptions {
  if (spec.nameConstraints?.permitted) throw unsupported("spec.nameConstraints, except on the CA of an Issuer");
  requireSignature(spec, context.issuerKeyType);
  const usages = (["server", "client"] as const).filter((usage) => spec.usages?.includes(`${usage} auth`));
  // Without an extended key usage, cert-manager's certificates serve both sides.
  const isUnlimited = usages.length === 0 || spec.usages?.includes("any");
  const isTraditional = spec.privateKey?.encoding !== "PKCS8" && spec.privateKey?.algorithm !== "Ed25519";
  const der = isTraditional ? "traditional-der" : "pkcs8-der";
  const files = spec.additionalOutputFormats?.map(({ type }) =>
    type === "DER" ? (["key.der", der] as const) : (["tls-combined.pem", "combined"] as const),
  );
  return {
    ...sharedOptionsOf(spec),
    dnsNames: spec.dnsNames,
    ipAddresses: spec.ipAddresses,
    uris: spec.uris,
    emails: spec.emailAddresses,
    isCA: spec.isCA || undefined,
    usages: isUnlimited ? defaultUsages(spec) : usages,
    keyEncoding: isTraditional ? "traditional" : undefined,
    reuseKey: spec.privateKey?.rotationPolicy === "Never" || undefined,
    extraFiles: files && Object.fromEntries(files),
    keystores: keystoresOf(spec, context),
    secretLabels: spec.secretTemplate?.labels,
    secretAnnotations: spec.secretTemplate?.annotations,
  };
}

function defaultUsages({ isCA }: CertificateFields): CertificateOptions["usages"] {
  return isCA ? undefined : ["server", "client"];
}

/** For the root behind a CA Issuer. `unused` are the fields that a CA does without, and `names` those that name a server. */
export function caOptionsOf(spec: CertificateFields): { options: CaOptions; names: string[]; unused: string[] } {
  if (spec.keystores?.jks?.create || spec.keystores?.pkcs12?.create) throw unsupported("spec.keystores on a CA");
  if (spec.additionalOutputFormats) throw unsupported("spec.additionalOutputFormats on a CA");
  const shared = sharedOptionsOf(spec);
  requireSignature(spec, shared.keyType);
  const { "cert-manager.io/allow-direct-injection": _allowed, ...annotations } = spec.secretTemplate?.annotations ?? {};
  const hasUsages = spec.usages?.some((usage) => usage.endsWith(" auth"));
  const keepsKey = spec.privateKey?.rotationPolicy === "Never";
  const names = (["dnsNames", "ipAddresses", "uris", "emailAddresses"] as const).filter((field) => spec[field]);
  return {
    options: {
      ...shared,
      permittedDnsDomains: spec.nameConstraints?.permitted?.dnsDomains,
      labels: spec.secretTemplate?.labels,
      annotations,
    },
    names,
    unused: [...names, ...(hasUsages ? ["usages"] : []), ...(keepsKey ? ["privateKey.rotationPolicy"] : [])],
  };
}

type SharedOptions = Pick<CaOptions, "secretName" | "keyType" | "subject" | "validFor" | "renewBefore">;

function sharedOptionsOf(spec: CertificateFields): SharedOptions {
  return { secretName: spec.secretName, keyType: keyTypeOf(spec), subject: subjectOf(spec), ...lifetimeOf(spec) };
}

function keyTypeOf({ privateKey: { algorithm = "RSA", size } = {} }: CertificateFields): KeyType {
  const bits = size || DEFAULT_SIZES[algorithm];
  const name = { RSA: `rsa-${bits}`, ECDSA: `ecdsa-p${bits}`, Ed25519: "ed25519" }[algorithm];
  const keyType = KEY_TYPES.find((each) => each === name);
  if (!keyType) throw unsupported(`spec.privateKey.size ${bits} for ${algorithm}`);
  return keyType;
}

function requireSignature({ signatureAlgorithm }: CertificateFields, issuerKeyType: unknown): void {
  const ours = issuerKeyType && (SIGNATURES[issuerKeyType as KeyType] ?? "SHA256WithRSA");
  if (!signatureAlgorithm || signatureAlgorithm === ours) return;
  throw unsupported(`spec.signatureAlgorithm "${signatureAlgorithm}", as that follows from the CA's keyType`);
}

function subjectOf({ literalSubject, commonName, subject }: CertificateFields): CaOptions["subject"] {
  if (literalSubject && (commonName || subject)) throw unsupported("spec.literalSubject beside another subject");
  if (!commonName && !subject) return literalSubject;
  return withoutUnset({
    commonName,
    organization: subject?.organizations,
    organizationalUnit: subject?.organizationalUnits,
    country: subject?.countries,
    province: subject?.provinces,
    locality: subject?.localities,
    streetAddress: subject?.streetAddresses,
    postalCode: subject?.postalCodes,
    serialNumber: subject?.serialNumber,
  });
}

/** No server relies on cert-manager's 90 days, so a Certificate that says nothing of time gets our defaults. */
function lifetimeOf(spec: CertificateFields): Pick<CaOptions, "validFor" | "renewBefore"> {
  const { duration = DEFAULT_DURATION, renewBefore, renewBeforePercentage } = spec;
  if (!spec.duration && !renewBefore && !renewBeforePercentage) return {};
  const share = Math.floor((duration * (renewBeforePercentage ?? 100 / 3)) / 100 / SECOND + 1e-6) * SECOND;
  return { validFor: formatDuration(duration), renewBefore: formatDuration(renewBefore || share) };
}

function keystoresOf({ keystores }: CertificateFields, context: LeafContext): KeystoreOptions | undefined {
  const jks = keystores?.jks?.create ? keystores.jks : undefined;
  const pkcs12 = keystores?.pkcs12?.create ? keystores.pkcs12 : undefined;
  const [first, second = first] = [jks, pkcs12].flatMap((store) => store ?? []);
  if (!first) return undefined;
  if (pkcs12?.profile && pkcs12.profile !== "Modern2023") {
    throw unsupported(`spec.keystores.pkcs12.profile "${pkcs12.profile}"`);
  }
  const passwordOf = (store = first): string => JSON.stringify([store.password, store.passwordSecretRef]);
  if (passwordOf(first) !== passwordOf(second)) throw unsupported("two different passwords in spec.keystores");
  const password = first.password ?? (first.passwordSecretRef && context.passwordIn(first.passwordSecretRef));
  return withoutUnset({
    jks: jks && true,
    pkcs12: pkcs12 && true,
    alias: jks?.alias,
    password,
    passwordSecret: password ? undefined : first.passwordSecretRef,
  });
}
