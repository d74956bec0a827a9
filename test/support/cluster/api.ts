import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import type { KubeObject } from "./objects";

/** Names an object. A whole object will do as well. */
export type Ref = { apiVersion: string; kind: string; namespace?: string; name?: string } | KubeObject;

/** A refusal by the API server, with its own message. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const patchTypes = {
  merge: "application/merge-patch+json",
  json: "application/json-patch+json",
  strategic: "application/strategic-merge-patch+json",
  apply: "application/apply-patch+yaml",
};

type Query = Record<string, string | boolean | undefined>;

export interface WriteOptions {
  subresource?: string;
  /** @default "harness" */
  fieldManager?: string;
  dryRun?: "All";
}

export interface PatchOptions extends WriteOptions {
  /** @default "merge" */
  type?: keyof typeof patchTypes;
  /** For `type: "apply"`: take over fields that another manager owns. */
  force?: boolean;
}

/** A small client that returns objects exactly as the API server sends them, `managedFields` included. */
export class Api {
  private readonly agent: https.Agent;
  private readonly resources = new Map<string, KubeObject>();

  constructor(private readonly server: { url: string; ca: string; token: string }) {
    this.agent = new https.Agent({ ca: server.ca, keepAlive: true });
  }

  /** Rejects if the object does not exist. */
  async get(ref: Ref): Promise<KubeObject> {
    return this.request("GET", await this.objectPath(ref));
  }

  /** Like `get`, but undefined if the object does not exist. */
  async find(ref: Ref): Promise<KubeObject | undefined> {
    return this.get(ref).catch(ignoreNotFound);
  }

  /** Without a namespace, lists across all of them. */
  async list(ref: Ref, selectors: { labelSelector?: string; fieldSelector?: string } = {}): Promise<KubeObject[]> {
    const { items } = await this.request("GET", await this.collectionPath(ref), { query: selectors });
    return items.map((item: KubeObject) => ({ apiVersion: ref.apiVersion, kind: ref.kind, ...item }));
  }

  async create(object: KubeObject, options: Omit<WriteOptions, "subresource"> = {}): Promise<KubeObject> {
    const query = { fieldManager: "harness", ...options };
    return this.request("POST", await this.collectionPath(object), { body: object, query });
  }

  async patch(ref: Ref, body: object, options: PatchOptions = {}): Promise<KubeObject> {
    const { type = "merge", subresource, ...query } = { fieldManager: "harness", ...options };
    const path = (await this.objectPath(ref)) + (subresource ? `/${subresource}` : "");
    return this.request("PATCH", path, { body, query, contentType: patchTypes[type] });
  }

  /** Deletes the object if it exists; the garbage collector then deletes what it owns. */
  async delete(ref: Ref): Promise<void> {
    const query = { propagationPolicy: "Background" };
    await this.request("DELETE", await this.objectPath(ref), { query }).catch(ignoreNotFound);
  }

  /** Any other request. A reply that is not JSON comes back as `{ text }`. */
  async request(
    method: string,
    path: string,
    { body, query = {}, contentType = "application/json" }: { body?: object; query?: Query; contentType?: string } = {},
  ): Promise<KubeObject> {
    const url = new URL(path, this.server.url);
    for (const [key, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(key, `${value}`);
    const headers = { authorization: `Bearer ${this.server.token}`, "content-type": contentType };
    const request = https.request(url, { method, headers, agent: this.agent, signal: AbortSignal.timeout(70_000) });
    const [response] = (await once(request.end(body && JSON.stringify(body)), "response")) as [IncomingMessage];
    const raw = await text(response);
    const reply = response.headers["content-type"]?.includes("json") ? JSON.parse(raw) : { text: raw };
    if (response.statusCode! >= 300) throw new ApiError(response.statusCode!, reply.message ?? raw);
    return reply;
  }

  /** Drops the open connections. The client stays usable. */
  disconnect(): void {
    this.agent.destroy();
  }

  private async objectPath(ref: KubeObject): Promise<string> {
    const name = ref.metadata?.name ?? ref.name;
    if (!name) throw new Error(`The ${ref.kind} needs a name`);
    return `${await this.collectionPath(ref, true)}/${encodeURIComponent(name)}`;
  }

  private async collectionPath(ref: KubeObject, needsNamespace = false): Promise<string> {
    const base = `${ref.apiVersion.includes("/") ? "/apis" : "/api"}/${ref.apiVersion}`;
    const key = `${base} ${ref.kind}`;
    if (!this.resources.has(key)) {
      const { resources } = await this.request("GET", base);
      const found = resources.find(({ kind, name }: KubeObject) => kind === ref.kind && !name.includes("/"));
      if (!found) throw new Error(`The API server has no kind ${ref.kind} in ${ref.apiVersion}`);
      this.resources.set(key, found);
    }
    const { name, namespaced } = this.resources.get(key)!;
    const namespace = ref.metadata?.namespace ?? ref.namespace;
    // Otherwise the reply would be "not found", and a test that expects just that would pass.
    if (namespaced && needsNamespace && !namespace) throw new Error(`The ${ref.kind} needs a namespace`);
    return namespaced && namespace ? `${base}/namespaces/${namespace}/${name}` : `${base}/${name}`;
  }
}

function ignoreNotFound(error: unknown): undefined {
  if (error instanceof ApiError && error.status === 404) return undefined;
  throw error;
}
