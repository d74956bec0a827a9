// The ways of running the deployment again.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import https from "node:https";
import { CertloomError, messageOf } from "../errors";
import { TOKEN_FILE } from "../kube/agent-config";
import type { Named } from "../kube/names";
import { refTo } from "../kube/objects";
import type { SecretKeyRef, Trigger } from "../plan/options";
import { MINUTE } from "../x509/duration";
import { type Call, type Reply, sendWithRetries } from "./http";
import type { Run } from "./run";

const MAX_REDIRECTS = 3;
const COMMAND_TIMEOUT = 10 * MINUTE;
const JSON_BODY = { "content-type": "application/json" };

interface Remote extends Pick<Call, "method" | "headers" | "body"> {
  readonly url: string;
  readonly token?: string;
  readonly caBundle?: string;
  /** What a status means at this service. */
  readonly hints?: Readonly<Record<number, string>>;
}

/** `report` is JSON that lists what is due. */
export async function fire(run: Run, trigger: Trigger, authority: Named, report: string): Promise<void> {
  const { pulumiOperator, command } = trigger;
  try {
    if (pulumiOperator) {
      const stack = refTo("Stack", pulumiOperator.namespace ?? authority.namespace, pulumiOperator.stack);
      await run.api.patch(stack, {
        metadata: { annotations: { "pulumi.com/reconciliation-request": new Date().toISOString() } },
      });
    } else if (command) await runCommand(command, report, run.signal);
    else await callRemote(remoteFor(trigger, report), run.signal);
  } catch (error) {
    throw new CertloomError("TRIGGER_FAILED", `the ${Object.keys(trigger).join()} trigger failed: ${messageOf(error)}`);
  }
}

function remoteFor({ github, gitlab, http }: Trigger, report: string): Remote {
  const secret = (github ?? gitlab ?? http)?.tokenSecret;
  const token = secret && readToken(secret);
  const bearer: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
  const base = (url: string): string => url.replace(/\/+$/, "");
  if (github) {
    const { baseUrl = "https://api.github.com", repository, workflow, ref = "main", inputs, caBundle } = github;
    const url = `${base(baseUrl)}/repos/${repository}/actions/workflows/${encodeURIComponent(workflow)}/dispatches`;
    const hints = {
      401: "The token has expired or been revoked.",
      403: "The token needs write access to Actions.",
      404: "Check repository and workflow, and that the token can see them.",
      422: "The workflow needs a workflow_dispatch trigger with these inputs, and ref must exist.",
    };
    const headers = { ...bearer, ...JSON_BODY, accept: "application/vnd.github+json" };
    return { method: "POST", url, headers, body: JSON.stringify({ ref, inputs }), token, caBundle, hints };
  }
  if (gitlab) {
    const { baseUrl = "https://gitlab.com", project, ref = "main", caBundle } = gitlab;
    const url = `${base(baseUrl)}/api/v4/projects/${encodeURIComponent(project)}/trigger/pipeline`;
    const body = String(new URLSearchParams({ token: token ?? "", ref }));
    const hints = {
      404: "The token must be a pipeline trigger token of that project.",
      400: "Check ref, and the pipeline's rules.",
    };
    return {
      method: "POST",
      url,
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body,
      token,
      caBundle,
      hints,
    };
  }
  const { url = "", method = "POST", headers, body = report, caBundle } = http ?? {};
  return {
    method,
    url,
    headers: { ...JSON_BODY, ...headers, ...bearer },
    body: method === "GET" ? undefined : body,
    token,
    caBundle,
  };
}

function readToken({ name, key = "token" }: SecretKeyRef): string {
  try {
    const token = readFileSync(TOKEN_FILE, "utf8").trim();
    if (token) return token;
  } catch {
    // The volume is optional, so a missing Secret shows as a missing file.
  }
  throw new Error(`the Secret ${name} has no key "${key}". Create it in the CronJob's namespace.`);
}

async function callRemote({ token, caBundle, hints, ...remote }: Remote, signal?: AbortSignal): Promise<void> {
  const agent = new https.Agent({ ca: caBundle });
  const headers = { "user-agent": "certloom", ...remote.headers };
  let url = new URL(remote.url);
  // A request that timed out may have started a run, so only one that never connected is repeated.
  const neverConnected = ({ code = "" }: NodeJS.ErrnoException): boolean =>
    ["ECONNREFUSED", "EAI_AGAIN"].includes(code);
  for (let redirects = 0; ; redirects++) {
    const reply: Reply = await sendWithRetries(() => ({ ...remote, url, headers, agent, signal }), neverConnected);
    const { status } = reply;
    if (status >= 200 && status < 300) return;
    const next = status < 400 && reply.headers.location ? new URL(reply.headers.location, url) : undefined;
    if (next && next.origin !== url.origin) {
      throw new Error(`${url.origin} redirects to ${next.origin}, where the token is not sent. Set the final address.`);
    }
    if (!next || ![301, 307, 308].includes(status) || redirects === MAX_REDIRECTS) {
      throw new Error(
        `${url.origin} answered ${status}: ${excerpt(reply.body, [token])} ${hints?.[status] ?? ""}`.trim(),
      );
    }
    url = next;
  }
}

function runCommand([program = "", ...args]: readonly string[], report: string, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const env = { ...process.env, CERTLOOM_DUE: report };
    const child = spawn(program, args, { env, signal, timeout: COMMAND_TIMEOUT, stdio: ["ignore", "ignore", "pipe"] });
    let errors = "";
    child.stderr.on("data", (chunk: Buffer) => (errors = (errors + chunk.toString()).slice(-65_536)));
    child.on("error", reject).on("close", (code, ending) => {
      const secrets = Object.entries(process.env).flatMap(([name, value]) =>
        /TOKEN|SECRET|PASS|KEY/i.test(name) ? value : [],
      );
      if (code === 0) resolve();
      else reject(new Error(`${program} ended with ${code ?? ending}: ${excerpt(errors, secrets)}`));
    });
  });
}

/** The end of someone else's text, without what it may have echoed. */
function excerpt(text: string, secrets: readonly (string | undefined)[]): string {
  const spellings = secrets.flatMap((secret) => (secret ? [secret, encodeURIComponent(secret)] : []));
  const hidden = spellings.reduce((rest, secret) => rest.replaceAll(secret, "[hidden]"), text);
  return hidden
    .replace(/[A-Za-z0-9+/]{43,}=*/g, "[hidden]")
    .replace(/\s+/g, " ")
    .trim()
    .slice(-300);
}
