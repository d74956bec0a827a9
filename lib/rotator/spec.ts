// Checks a CertRotator's options, and turns them into the specs that the planner takes.
import type { Connection } from "../agent/client/api";
import { jsonLines, type Logger } from "../agent/log";
import { about, CertloomError } from "../errors";
import { DAY, formatDuration, HOUR, MINUTE, SECOND } from "../formats/duration";
import { isPlainObject } from "../formats/json";
import { INJECT_OPTIONS, targetsOf } from "../kube/injection";
import type { ObjectRef } from "../kube/objects";
import { type CaSpec, resolveCa } from "../options/ca";
import { type CertificateSpec, resolveCertificate } from "../options/certificate";
import { COMMON_FIELDS, dnsLabel, duration, kubeName } from "../options/common";
import {
  conflict,
  type Fields,
  invalid,
  matching,
  missing,
  object,
  type Parser,
  refined,
  required,
  setOf,
  text,
  where,
} from "../options/schema";
import { encodeSubject } from "../x509/subject";
import type { BootstrapOptions, CertRotatorOptions } from "./options";
import { CA_UNIT, leafUnit } from "./ownership";

/** Node's timers overflow soon after. */
const LONGEST_INTERVAL = 24 * DAY;

export interface RotatorSpec extends Pick<CertRotatorOptions, "component" | "mountPath" | "onBundle" | "connection"> {
  readonly ca: CaSpec;
  readonly certificate: CertificateSpec;
  readonly targets: readonly ObjectRef[];
  readonly checkInterval: number;
  readonly logger: Logger;
}

export const callback = <T>(): Parser<T> => where((value) => typeof value === "function", "Use a function.");
export const abortSignal = where<AbortSignal>((value) => value instanceof AbortSignal, "Use an AbortSignal.");

const checkedByThePlanner = (...names: string[]): Fields =>
  Object.fromEntries(names.map((name) => [name, (value: unknown) => value]));
const OF_BOTH = ["secretName", "keyType", "validFor", "renewBefore", "rotationId"];

// No value is shown, as a misplaced one may be a token.
const connection: Parser<Connection> = (value, path) => {
  const { server, token, ca = "" } = value as Partial<Connection>;
  if (isPlainObject(value)) object(checkedByThePlanner("server", "token", "ca"))(value, path);
  const isHttps = typeof server === "string" && URL.canParse(server) && server.startsWith("https://");
  if (isHttps && typeof token === "function" && typeof ca === "string") return value as Connection;
  const fix = 'Write it as { server: "https://...", ca: pem, token: () => token }.';
  throw new CertloomError("INVALID_OPTION", `${path} is not usable. ${fix}`);
};

const parseOptions = object({
  ...checkedByThePlanner(...OF_BOTH, "clusterDomain", "dnsNames", "ipAddresses", "usages", "hmacKey", "publishTo"),
  service: required(dnsLabel),
  namespace: required(dnsLabel),
  name: text,
  organization: refined(text, (organization) => encodeSubject({ organization }) && organization),
  labels: COMMON_FIELDS.labels,
  annotations: COMMON_FIELDS.annotations,
  owner: COMMON_FIELDS.owner,
  component: matching(/^[\w./-]{1,253}$/, 'Use a name such as "my-operator".'),
  caOptions: object(checkedByThePlanner(...OF_BOTH, "overlap", "propagation", "distrust")),
  inject: object(Object.fromEntries(INJECT_OPTIONS.map((option) => [option, setOf(kubeName)]))),
  mountPath: matching(/^[^\0\n]+$/, "Use the path of a folder."),
  checkInterval: duration,
  onBundle: callback<(caBundle: string) => unknown>(),
  logger: callback<Logger>(),
  connection,
});

export function resolveRotator(options: CertRotatorOptions): RotatorSpec {
  const { caOptions, inject = {}, checkInterval = HOUR, logger = jsonLines, ...values } = parseOptions(options, "");
  const { component, mountPath, onBundle, connection, organization, owner, ...forPlanner } = values;
  const { publishTo, ...leaf } = { publishTo: undefined, name: values.service, ...forPlanner };
  const { name, namespace, labels, annotations } = leaf;
  const context = { id: name, levels: [] };

  // The owner is added afterwards: the planner takes one without a uid only beside a CronJob that can look it up.
  const forCa = { name, namespace, labels, annotations, rotation: false };
  const ca = {
    ...about("caOptions", () => resolveCa({ ...forCa, ...caOptions }, context)),
    publishTo: resolveCa({ ...forCa, publishTo }, context).publishTo,
    subject: { organization, organizationalUnit: CA_UNIT },
    owner,
  };
  const unmarked = resolveCertificate(leaf, context);
  const certificate = { ...unmarked, subject: { organization, organizationalUnit: leafUnit(unmarked) }, owner };
  if (ca.secretName === certificate.secretName) {
    throw conflict(`secretName "${ca.secretName}"`, "a CA Secret of the same name", "Give each its own.");
  }
  checkTiming(checkInterval, ca, certificate);
  const targets = targetsOf(inject);
  return { ca, certificate, targets, checkInterval, logger, component, mountPath, onBundle, connection };
}

/** Every replica must get a second chance to load a new certificate before its old one ends or loses its root. */
function checkTiming(interval: number, ca: CaSpec, certificate: CertificateSpec): void {
  if (interval < SECOND || interval > LONGEST_INTERVAL) {
    throw invalid("checkInterval", formatDuration(interval), 'Use "1s" to "24d".');
  }
  const spans = {
    renewBefore: certificate.renewBefore,
    "caOptions.renewBefore": ca.renewBefore,
    "caOptions.overlap": ca.overlap,
  };
  for (const [option, span] of Object.entries(spans)) {
    if (interval * 2 <= span) continue;
    throw new CertloomError(
      "SCHEDULE_TOO_SPARSE",
      `checkInterval is "${formatDuration(interval)}", which leaves no retry inside ${option} of ${formatDuration(span)}. ` +
        `Check more often, or raise ${option} to at least ${formatDuration(interval * 2)}.`,
    );
  }
}

const parseBootstrap = object({
  waitForFiles: (value, path) => {
    if (value === false) return undefined;
    return value === true ? 5 * MINUTE : duration(value, path);
  },
  signal: abortSignal,
});

export function resolveBootstrap(
  options: BootstrapOptions,
  { mountPath }: RotatorSpec,
): { wait?: { folder: string; timeout: number }; signal?: AbortSignal } {
  const { waitForFiles: timeout, signal } = parseBootstrap(options, "");
  if (timeout === undefined) return { signal };
  if (!mountPath) throw missing("mountPath", "waitForFiles needs it. Set it to where the server's Secret is mounted.");
  return { signal, wait: { folder: mountPath, timeout } };
}
