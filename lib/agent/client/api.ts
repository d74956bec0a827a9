// The few calls that the agent makes to the Kubernetes API.
import { readFileSync } from "node:fs";
import https from "node:https";
import { CertloomError, messageOf } from "../../errors";
import {
  describeRef,
  groupOf,
  type Kind,
  type KubeObject,
  type Metadata,
  type ObjectRef,
  pluralOf,
  refOf,
} from "../../kube/objects";
import { redact } from "../log";
import { REPEATABLE, type Reply, sendWithRetries } from "./http";
import { verifiedBy } from "./tls";

/** GitOps tools undo fields whose manager's name starts with "kubectl". */
const FIELD_MANAGER = "certloom";
const ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";
const PAGE_SIZE = 100;

/** How to reach an API server. */
export interface Connection {
  /** As in `https://10.0.0.1:443`. */
  readonly server: string;
  /** PEM roots or intermediates that verify it. Default: the public roots. */
  readonly ca?: string;
  /** Asked at each request, as tokens are rotated. */
  token(): string;
}

export interface LiveObject extends KubeObject {
  readonly metadata: Metadata & {
    readonly uid: string;
    readonly resourceVersion: string;
    readonly creationTimestamp: string;
    readonly managedFields?: readonly { readonly manager?: string }[];
  };
}

export class ApiError extends CertloomError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super("API_ERROR", message);
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

export function inClusterConnection(): Connection {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = process.env;
  const read = (file: string): string => {
    try {
      return readFileSync(`${ACCOUNT}/${file}`, "utf8").trim();
    } catch {
      throw new CertloomError("FILE_ERROR", `${ACCOUNT}/${file} cannot be read. Mount the ServiceAccount's token.`);
    }
  };
  if (!host) throw new CertloomError("API_ERROR", "KUBERNETES_SERVICE_HOST is not set. Run this in a pod.");
  return {
    server: `https://${host.includes(":") ? `[${host}]` : host}:${port}`,
    ca: read("ca.crt"),
    token: () => read("token"),
  };
}

export class Api {
  private readonly agent: https.Agent;

  constructor(
    private readonly connection: Connection,
    private readonly signal?: AbortSignal,
    /** What to do about a refusal. */
    private readonly rightsAdvice = "Deploy again, to restore the agent's Roles.",
  ) {
    this.agent = new https.Agent({ ...verifiedBy(connection.ca), keepAlive: true });
  }

  /** Undefined where the object does not exist. */
  find(ref: ObjectRef): Promise<LiveObject | undefined> {
    return this.unlessGone(this.call("GET", ref));
  }

  async list(kind: Kind, namespace: string, labelSelector: string): Promise<LiveObject[]> {
    const items: LiveObject[] = [];
    let next = "";
    do {
      const query = { labelSelector, limit: String(PAGE_SIZE), ...(next && { continue: next }) };
      const page = await this.call<{ items: LiveObject[]; metadata: { continue?: string } }>(
        "GET",
        { ...kind, namespace, name: "" },
        query,
      );
      items.push(...page.items.map((item) => ({ ...item, ...kind })));
      next = page.metadata.continue ?? "";
    } while (next);
    return items;
  }

  create(object: KubeObject): Promise<LiveObject> {
    return this.call("POST", { ...refOf(object), name: "" }, {}, "application/json", object);
  }

  /** Server-side apply, refused with 409 unless the object is still `live`, or still absent. */
  apply(object: KubeObject, live: LiveObject | undefined): Promise<LiveObject> {
    // No stored object has the version "1", and creating one ignores it.
    const metadata = { ...object.metadata, resourceVersion: live?.metadata.resourceVersion ?? "1" };
    const query = { fieldManager: FIELD_MANAGER, force: "true" };
    return this.call("PATCH", refOf(object), query, "application/apply-patch+yaml", { ...object, metadata });
  }

  /** A list is a JSON patch, and an object a merge patch. */
  patch(ref: ObjectRef, patch: object, fieldManager = FIELD_MANAGER): Promise<LiveObject> {
    const type = Array.isArray(patch) ? "application/json-patch+json" : "application/merge-patch+json";
    return this.call("PATCH", ref, { fieldManager }, type, patch);
  }

  async delete(ref: ObjectRef): Promise<void> {
    await this.unlessGone(this.call("DELETE", ref, { propagationPolicy: "Background" }));
  }

  close(): void {
    this.agent.destroy();
  }

  private unlessGone<T>(reply: Promise<T>): Promise<T | undefined> {
    return reply.catch((error: unknown) => (hasStatus(error, 404) ? undefined : Promise.reject(error)));
  }

  private async call<T = LiveObject>(
    method: string,
    ref: ObjectRef,
    query: Record<string, string> = {},
    type?: string,
    payload?: object,
  ): Promise<T> {
    const url = new URL(`${this.connection.server.replace(/\/$/, "")}/${pathOf(ref)}?${new URLSearchParams(query)}`);
    const body = payload && JSON.stringify(payload);
    const subject = `${method} ${describeRef(ref)}`;
    const headers = (): Record<string, string> => ({
      accept: "application/json",
      authorization: `Bearer ${this.connection.token()}`,
      "user-agent": FIELD_MANAGER,
      ...(type && { "content-type": type }),
    });
    const { agent, signal } = this;
    const reply = await sendWithRetries(
      () => ({ method, url, headers: headers(), body, agent, signal }),
      REPEATABLE,
    ).catch((error: unknown) => {
      signal?.throwIfAborted();
      const cause = messageOf(error);
      const fix = /certificate/.test(cause) ? "the CA bundle (ca.crt) verifies" : "the pod can reach";
      throw new ApiError(0, `${subject} got no answer (${cause}). Check that ${fix} the API server.`);
    });
    const parsed = parse(reply);
    if (reply.status < 300 && parsed) return parsed as T;
    // Admission plugins and validation may quote a Secret's contents back.
    const detail = redact(String(parsed?.message ?? "")).slice(0, 500);
    const fix = reply.status === 403 ? ` ${this.rightsAdvice}` : "";
    throw new ApiError(reply.status, `${subject} failed with status ${reply.status}: ${detail}${fix}`);
  }
}

function pathOf(ref: ObjectRef): string {
  const scope = ref.namespace ? ["namespaces", ref.namespace] : [];
  const steps = [...scope, pluralOf(ref), ...(ref.name ? [ref.name] : [])].map(encodeURIComponent);
  return [groupOf(ref) ? "apis" : "api", ref.apiVersion, ...steps].join("/");
}

function parse({ body }: Reply): { message?: unknown } | undefined {
  try {
    return JSON.parse(body) as object;
  } catch {
    return undefined;
  }
}
