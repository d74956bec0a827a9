// How the agent runs the deployment again.
import { CertloomError } from "../errors";
import { dnsLabel, kubeName, type SecretKeyRef, secretKeyRef, trustBundle } from "./common";
import { anyText, choice, matching, object, oneOf, type Parser, record, required, text, where } from "./schema";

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
  /** PEM roots or intermediates to verify a self-hosted server with. Default: the public roots. */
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

// The value is not shown, as a URL may hold a credential.
const httpsUrl: Parser<string> = (value, path) => {
  const url = typeof value === "string" && URL.canParse(value) ? new URL(value) : undefined;
  if (url?.protocol === "https:" && !url.username && !url.password) return url.href;
  const message = `${path} is not an https:// address without credentials. Use one, with any token in tokenSecret.`;
  throw new CertloomError("INVALID_OPTION", message);
};
const remote = { ref: text, baseUrl: httpsUrl, tokenSecret: required(secretKeyRef), caBundle: trustBundle };

export const trigger = choice({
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
