// The options of the rotation CronJob.
import { CertloomError } from "../errors";
import { type Duration, formatDuration, HOUR, MINUTE } from "../formats/duration";
import { isRecord } from "../formats/json";
import { annotations, duration, kubeName, type KubeValue, labels } from "./common";
import { shortHash } from "./naming";
import { longestGap } from "./schedule";
import { flag, integer, kubeValue, list, matching, object, oneOf, refined, text } from "./schema";
import { type Trigger, trigger } from "./trigger";

export interface RotationOptions {
  /** In cron's five fields. It must run at least twice in every renewal window. Default: hourly. */
  readonly schedule?: string;
  /** How the agent runs the deployment again when something is due. Default: it only records an Event. */
  readonly trigger?: Trigger;
  /** The least time between two firings of the trigger. Default: `"30m"`. */
  readonly cooldown?: Duration;
  /** Renews a leaf in place in the last third of its window. Default: on, unless the key is not in the cluster or Secrets are encrypted. */
  readonly lastResort?: boolean;
  /** Any image with Node 20 or later as `node`. Default: `"docker.io/library/node:24-alpine"`. */
  readonly image?: string;
  /** Settings for the agent's pods. Default: none. */
  readonly pod?: PodOptions;
}

/** Each is as in a Kubernetes Pod, and by default is not set. */
export interface PodOptions {
  /** Names of Secrets, or `{ name }` as in Kubernetes. */
  readonly imagePullSecrets?: readonly (string | { readonly name: string })[];
  readonly imagePullPolicy?: "Always" | "IfNotPresent" | "Never";
  /** Default: requests of 10m CPU and 96Mi, and a limit of 256Mi. */
  readonly resources?: KubeValue;
  /** Added to `kubernetes.io/os: linux`. */
  readonly nodeSelector?: Readonly<Record<string, string>>;
  readonly tolerations?: readonly KubeValue[];
  readonly affinity?: KubeValue;
  readonly priorityClassName?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly env?: readonly KubeValue[];
  /** `false` leaves the choice to the platform, as OpenShift requires. Default: `65532`. */
  readonly runAsUser?: number | false;
}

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
    // CRI-O may refuse a name without its registry.
    image: options.image ?? "docker.io/library/node:24-alpine",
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
