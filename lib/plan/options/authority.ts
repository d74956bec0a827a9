import type { Duration } from "../../formats/duration";
import type { KubeValue, SecretKeyRef } from "./common";

/** Who makes the keys, and what watches over them. */
export interface IssuanceOptions {
  /** With `"cluster"` the agent makes the keys, and no output holds any. Default: `"deployment"`. */
  readonly issuance?: "deployment" | "cluster";
  /** The rotation CronJob, or `false` for none. Default: it runs hourly. */
  readonly rotation?: boolean | RotationOptions;
  /** Declares a PrometheusRule and a Grafana dashboard. Default: `false`. */
  readonly monitoring?: boolean | MonitoringOptions;
  /** cdk8s only: writes the Secrets encrypted. Default: plain Secrets. */
  readonly encryption?: EncryptionOptions;
}

/** What a CA and a mesh have in common: each decides who is trusted. */
export interface AuthorityOptions extends IssuanceOptions {
  /** `false` keeps signing keys and successor keys in the deployment's state only. Default: `true`. */
  readonly keyInCluster?: boolean;
  /** How long a replaced root or pin stays trusted. It must cover the slowest stack that uses it. Default: `"1y"`. */
  readonly overlap?: Duration;
  /** The least time between the two stages of a staged rotation. Default: `"1h"`. */
  readonly propagation?: Duration;
  /** SHA-256 fingerprints to drop now and for good. Naming a current certificate also replaces it. Default: none. */
  readonly distrust?: readonly string[];
}

export interface RotationOptions {
  /** In cron's five fields. It must run at least twice in every renewal window. Default: hourly. */
  readonly schedule?: string;
  /** How the agent runs the deployment again when something is due. Default: it only records an Event. */
  readonly trigger?: Trigger;
  /** The least time between two firings of the trigger. Default: `"30m"`. */
  readonly cooldown?: Duration;
  /** Renews a leaf in place in the last third of its window. Default: on, unless the key is not in the cluster or Secrets are encrypted. */
  readonly lastResort?: boolean;
  /** Any image with Node 20 or later as `node`. Default: `"node:24-alpine"`. */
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

/** Set exactly one. */
export interface Trigger {
  /** Asks the Pulumi Kubernetes Operator to reconcile a Stack. */
  readonly pulumiOperator?: {
    readonly stack: string;
    /** Default: the CA's namespace. */
    readonly namespace?: string;
  };
  /** Dispatches a GitHub Actions workflow. */
  readonly github?: GitHubTrigger;
  /** Starts a GitLab pipeline with a trigger token. */
  readonly gitlab?: GitLabTrigger;
  /** Calls any HTTPS endpoint. */
  readonly http?: HttpTrigger;
  /** Runs a program in the agent's image, without a shell. */
  readonly command?: readonly string[];
}

interface RemoteTrigger {
  /** PEM roots to verify a self-hosted server with. Default: the public roots. */
  readonly caBundle?: string;
}

export interface GitHubTrigger extends RemoteTrigger {
  /** As `"owner/repo"`. */
  readonly repository: string;
  /** The workflow's file name. */
  readonly workflow: string;
  /** Default: `"main"`. */
  readonly ref?: string;
  /** The workflow's inputs. Default: none. */
  readonly inputs?: Readonly<Record<string, string>>;
  /** The API's address, which on GitHub Enterprise Server ends in `/api/v3`. Default: `"https://api.github.com"`. */
  readonly baseUrl?: string;
  /** In the CA's namespace. */
  readonly tokenSecret: SecretKeyRef;
}

export interface GitLabTrigger extends RemoteTrigger {
  /** The project's id, or its path as `"group/project"`. */
  readonly project: string | number;
  /** Default: `"main"`. */
  readonly ref?: string;
  /** Default: `"https://gitlab.com"`. */
  readonly baseUrl?: string;
  /** In the CA's namespace. */
  readonly tokenSecret: SecretKeyRef;
}

export interface HttpTrigger extends RemoteTrigger {
  readonly url: string;
  /** Default: `"POST"`. */
  readonly method?: "POST" | "PUT" | "PATCH" | "GET";
  /** Default: none. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Default: JSON that lists what is due. */
  readonly body?: string;
  /** Sent as a bearer token. Default: none. */
  readonly tokenSecret?: SecretKeyRef;
}

export interface MonitoringOptions {
  /** Labels of the PrometheusRule, for your Prometheus's `ruleSelector`. Default: none. */
  readonly ruleLabels?: Readonly<Record<string, string>>;
  /** Labels added to every alert, for routing. Default: none. */
  readonly alertLabels?: Readonly<Record<string, string>>;
  /** Labels of the dashboard's ConfigMap. Default: `grafana_dashboard: "1"`. */
  readonly dashboardLabels?: Readonly<Record<string, string>>;
  /** Where your copy of `docs/runbooks.md` is served. Default: the path of that page in the package. */
  readonly runbookUrl?: string;
}

/** Set exactly one. */
export interface EncryptionOptions {
  readonly sealedSecrets?: {
    /** The controller's certificate, from `kubeseal --fetch-cert`. */
    readonly certificate: string;
    /** Default: `"strict"`. */
    readonly scope?: "strict" | "namespace-wide" | "cluster-wide";
  };
  readonly sops?: {
    /** age recipients, each starting with `age1`. */
    readonly age: readonly string[];
  };
}
