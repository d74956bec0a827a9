// The options of the rotation CronJob and its trigger.
import { CertloomError } from "../errors";
import { formatDuration, HOUR, MINUTE } from "../formats/duration";
import type { PodOptions, Trigger } from "./index";
import { annotations, dnsLabel, duration, kubeName, labels, secretKeyRef, trustBundle } from "./common";
import { shortHash } from "./naming";
import { longestGap } from "./schedule";
import { anyText, choice, flag, integer, isRecord, kubeValue, list, matching, object, oneOf } from "./schema";
import { type Parser, record, refined, required, text, where } from "./schema";

export interface RotationSpec {
  readonly schedule: string;
  /** The longest time between two runs. */
  readonly gap: number;
  readonly trigger?: Trigger;
  readonly cooldown: number;
  readonly lastResort: boolean;
  readonly image: string;
  readonly pod: PodOptions;
}

// The value is not shown, as a URL may hold a credential.
const httpsUrl: Parser<string> = (value, path) => {
  const url = typeof value === "string" && URL.canParse(value) ? new URL(value) : undefined;
  if (url?.protocol === "https:" && !url.username && !url.password) return url.href;
  const message = `${path} is not an https:// address without credentials. Use one, with any token in tokenSecret.`;
  throw new CertloomError("INVALID_OPTION", message);
};
const remote = { ref: text, baseUrl: httpsUrl, tokenSecret: required(secretKeyRef), caBundle: trustBundle };

const trigger = choice({
  pulumiOperator: object({ stack: required(kubeName), namespace: dnsLabel }),
  github: object({
    ...remote,
    repository: required(matching(/^[\w-]+\/(?!\.\.?$)[\w.-]+$/, 'Write it as "owner/repo".')),
    workflow: required(matching(/^(?!\.\.?$)[^/]+$/, 'Use the file name alone, as in "deploy.yml".')),
    inputs: record(text, anyText),
  }),
  gitlab: object({
    ...remote,
    project: required(
      where<string | number>((id) => /^\w[\w./-]*$/.test(String(id)), 'Use its id, or "group/project".'),
    ),
  }),
  http: object({
    url: required(httpsUrl),
    method: oneOf("POST", "PUT", "PATCH", "GET"),
    headers: record(matching(/^[\w-]+$/, "Use a header name."), matching(/^[ -~]*$/, "Use printable ASCII.")),
    body: anyText,
    tokenSecret: secretKeyRef,
    caBundle: trustBundle,
  }),
  command: where<string[]>(
    (value) => Array.isArray(value) && Boolean(value[0]) && value.every((word) => typeof word === "string"),
    "Use a list of strings: the program, then its arguments.",
  ),
});

const pod = object({
  imagePullSecrets: list((value, path) => ({ name: kubeName(isRecord(value) ? value.name : value, path) })),
  imagePullPolicy: oneOf("Always", "IfNotPresent", "Never"),
  resources: kubeValue,
  nodeSelector: labels,
  tolerations: list(kubeValue),
  affinity: kubeValue,
  priorityClassName: kubeName,
  labels,
  annotations,
  env: list(kubeValue),
  runAsUser: (value, path) => (value === false ? false : integer(1, 2 ** 31 - 1)(value, path)),
});

export const rotationOptions = object({
  schedule: refined(text, (schedule) => {
    longestGap(schedule);
    return schedule.trim();
  }),
  trigger,
  cooldown: duration,
  lastResort: flag,
  image: matching(/^\S+$/, 'Use an image reference, as in "node:24-alpine".'),
  pod,
});

/** `identity` spreads the default schedules of different CAs over the hour. */
export function rotationSpec(options: ReturnType<typeof rotationOptions>, identity: string): RotationSpec {
  return {
    schedule: options.schedule ?? `${parseInt(shortHash(identity), 16) % 60} * * * *`,
    gap: options.schedule ? longestGap(options.schedule) : HOUR,
    trigger: options.trigger,
    cooldown: options.cooldown ?? 30 * MINUTE,
    lastResort: options.lastResort ?? true,
    image: options.image ?? "node:24-alpine",
    pod: options.pod ?? {},
  };
}

/** One failed run must not be enough to let a certificate expire. */
export function requireRetry(rotation: RotationSpec | false, renewBefore: number): void {
  if (!rotation || rotation.gap * 2 <= renewBefore) return;
  throw new CertloomError(
    "SCHEDULE_TOO_SPARSE",
    `rotation.schedule "${rotation.schedule}" has a gap of ${formatDuration(rotation.gap)} between runs, which leaves ` +
      `no retry inside the renewal window (renewBefore) of ${formatDuration(renewBefore)}. ` +
      `Run it more often, or raise renewBefore to at least ${formatDuration(rotation.gap * 2)}.`,
  );
}
