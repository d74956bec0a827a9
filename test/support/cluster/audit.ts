import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import type { Cluster } from "./cluster";
import { users } from "./credentials";
import { waitFor } from "./wait";

const writeVerbs = ["create", "update", "patch", "delete", "deletecollection"];

export const auditLogIn = (dir: string) => path.join(dir, "audit.log");

export const auditPolicy = {
  apiVersion: "audit.k8s.io/v1",
  kind: "Policy",
  omitStages: ["RequestReceived", "ResponseStarted"],
  rules: [
    { level: "Metadata", userGroups: ["system:serviceaccounts"] },
    { level: "Metadata", users: [users.deployer], verbs: writeVerbs },
    { level: "Metadata", users: [users.harness], nonResourceURLs: ["/version", "/version/"] },
  ],
};

export interface AuditedRequest {
  user: string;
  verb: string;
  resource?: string;
  subresource?: string;
  namespace?: string;
  name?: string;
  status: number;
  dryRun: boolean;
}

export interface AuditTrail {
  /** Every request of a ServiceAccount, or every write of `users.deployer`. Without a user, all of those. */
  requests(user?: string): Promise<AuditedRequest[]>;
  /** The creates, updates, patches and deletes among them, refused ones included, dry runs not. */
  writes(user?: string): Promise<AuditedRequest[]>;
}

/** The user name under which a ServiceAccount appears in the audit log. */
export const serviceAccountUser = (namespace: string, name: string) => `system:serviceaccount:${namespace}:${name}`;

/** Follows the API server's audit log from now on. */
export async function startAudit(cluster: Cluster): Promise<AuditTrail> {
  const file = auditLogIn(cluster.dir);

  // A request is logged just after its reply. Once a later request shows in the log, the earlier ones are there.
  async function flushedLog(start: number): Promise<string> {
    const marker = randomUUID();
    await cluster.api.request("GET", "/version", { query: { marker } });
    return waitFor("the audit log", async () => {
      const log = await text(fs.createReadStream(file, { start }));
      const complete = log.slice(0, log.lastIndexOf("\n") + 1);
      return complete.includes(marker) ? complete : undefined;
    });
  }

  const earlier = fs.existsSync(file) ? await flushedLog(0) : "";
  const start = Buffer.byteLength(earlier);

  async function requests(user?: string): Promise<AuditedRequest[]> {
    const lines = (await flushedLog(start)).trimEnd().split("\n");
    return lines.map(parseEvent).filter((request) => (user ? request.user === user : request.user !== users.harness));
  }

  return {
    requests,
    writes: async (user) => (await requests(user)).filter(({ verb, dryRun }) => writeVerbs.includes(verb) && !dryRun),
  };
}

function parseEvent(line: string): AuditedRequest {
  const { user, verb, objectRef, responseStatus, requestURI } = JSON.parse(line);
  const { resource, subresource, namespace, name } = objectRef ?? {};
  const dryRun = /[?&]dryRun=/.test(requestURI);
  return { user: user.username, verb, resource, subresource, namespace, name, status: responseStatus?.code, dryRun };
}
