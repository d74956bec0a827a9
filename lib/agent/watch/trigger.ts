// The ways of running the deployment again.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { CertloomError, messageOf } from "../../errors";
import { MINUTE } from "../../formats/duration";
import { TOKEN_FILE } from "../../kube/agent-config";
import type { Named } from "../../kube/names";
import { refTo } from "../../kube/objects";
import type { SecretKeyRef } from "../../options/common";
import type { Trigger } from "../../options/trigger";
import { AT_MOST_ONCE, type Call, type Reply, sendWithRetries } from "../client/http";
import { agentFor, ProxyError } from "../client/proxy";
import { verifiedBy } from "../client/tls";
import { redact } from "../log";
import type { Run } from "../run";

const MAX_REDIRECTS = 3;
const COMMAND_TIMEOUT = 10 * MINUTE;
/** Linux refuses a variable of 128 KiB, with its name. */
const MAX_VARIABLE_BYTES = 131_050;
const JSON_BODY = { "content-type": "application/json" };
/** What the image, the kubelet and certloom set. Any other variable may hold a credential. */
const PUBLIC_VARIABLE = /^(PATH|HOME|HOSTNAME|(KUBERNETES_(SERVICE|PORT)|CERTLOOM_(CONFIG|JOB|WAIT)).*|\w+_VERSION)$/;

/** The request may have started a run although it failed, so it must not be sent again at once. */
class Unconfirmed extends Error {}

export class TriggerError extends CertloomError {
  constructor(
    message: string,
    readonly mayHaveFired: boolean,
  ) {
    super("TRIGGER_FAILED", message);
  }
}

interface Remote extends Pick<Call, "method" | "headers" | "body"> {
  readonly url: string;
  readonly token?: string;
  readonly caBundle?: string;
  /** What a status means at this service. */
  readonly hints?: Readonly<Record<number, string>>;
}

/** `report` is JSON that lists what is due. */
export async function fire(run: Run, trigger: Trigger, authority: Named, report: string): Promise<void> {
  const { pulumiOperator, command, github } = trigger;
  try {
    if (pulumiOperator) {
      const stack = refTo("Stack", pulumiOperator.namespace ?? authority.namespace, pulumiOperator.stack);
      await run.api.patch(stack, {
        metadata: { annotations: { "pulumi.com/reconciliation-request": new Date().toISOString() } },
      });
    } else if (command) await runCommand(command, report, run.signal);
    else if (github) await dispatchWorkflow(remoteFor(trigger, report), run.signal);
    else await callRemote(remoteFor(trigger, report), run.signal);
  } catch (error) {
    const message = `the ${Object.keys(trigger).join()} trigger failed: ${messageOf(error)}`;
    throw new TriggerError(message, error instanceof Unconfirmed);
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

/** GitHub disables a scheduled workflow after 60 idle days in a public repository. One disabled by hand stays so. */
async function dispatchWorkflow(dispatch: Remote, signal?: AbortSignal): Promise<void> {
  try {
    await callRemote(dispatch, signal);
  } catch (error) {
    if (!messageOf(error).includes("disabled workflow")) throw error;
    const workflow = (method: string, path: string): Promise<Reply> =>
      callRemote({ ...dispatch, method, url: dispatch.url.replace(/\/dispatches$/, path), body: undefined }, signal);
    const { state } = JSON.parse((await workflow("GET", "")).body) as { state?: string };
    if (state !== "disabled_inactivity") {
      throw new Error("the workflow is disabled. Enable it on GitHub.", { cause: error });
    }
    await workflow("PUT", "/enable");
    await callRemote(dispatch, signal);
  }
}

async function callRemote({ token, caBundle, hints, ...remote }: Remote, signal?: AbortSignal): Promise<Reply> {
  const headers = { "user-agent": "certloom", ...remote.headers };
  let url = new URL(remote.url);
  const agent = agentFor(url, verifiedBy(caBundle), signal);
  const secrets = token ? [token] : [];
  for (let redirects = 0; ; redirects++) {
    const call = { ...remote, url, headers, agent, signal };
    const reply: Reply = await sendWithRetries(() => call, AT_MOST_ONCE).catch((error: NodeJS.ErrnoException) => {
      if (error instanceof ProxyError) throw error;
      // Node's error for a name with several addresses has a code, but no message.
      const message = `${url.origin} gave no answer (${error.message || error.code}).`;
      if (["ETIMEDOUT", "ECONNRESET", "EPIPE"].includes(error.code ?? "")) throw new Unconfirmed(message);
      throw new Error(`${message} Check the address, and set caBundle for a server with a private CA.`);
    });
    const { status } = reply;
    if (status >= 200 && status < 300) return reply;
    const next = status < 400 && reply.headers.location ? new URL(reply.headers.location, url) : undefined;
    if (next && next.origin !== url.origin) {
      const elsewhere = excerpt(next.origin, secrets);
      throw new Error(`${url.origin} redirects to ${elsewhere}, where the token is not sent. Set the final address.`);
    }
    if (!next || ![301, 307, 308].includes(status) || redirects === MAX_REDIRECTS) {
      const message = `${url.origin} answered ${status}: ${excerpt(reply.body, secrets)} ${hints?.[status] ?? ""}`;
      const mayHaveFired = status >= 500 && status !== 503;
      throw mayHaveFired ? new Unconfirmed(message.trim()) : new Error(message.trim());
    }
    url = next;
  }
}

/** The report, or as much of it as fits into a variable, with the number of entries left out. */
function shortened(report: string): string {
  const whole = JSON.parse(report) as { due: unknown[] };
  let text = report;
  for (let kept = whole.due.length >> 1; Buffer.byteLength(text) > MAX_VARIABLE_BYTES; kept >>= 1) {
    text = JSON.stringify({ ...whole, due: whole.due.slice(0, kept), omitted: whole.due.length - kept });
  }
  return text;
}

function runCommand([program = "", ...args]: readonly string[], report: string, signal?: AbortSignal): Promise<void> {
  const secrets = Object.entries(process.env).flatMap(([name, value = ""]) =>
    // Hiding a value such as "1" would only garble the text.
    PUBLIC_VARIABLE.test(name) || value.trim().length < 4 ? [] : value.trim(),
  );
  return new Promise((resolve, reject) => {
    const env = { ...process.env, CERTLOOM_DUE: shortened(report) };
    const child = spawn(program, args, { env, signal, stdio: ["pipe", "ignore", "pipe"] });
    // A command need not read its input.
    child.stdin.on("error", () => {}).end(report);
    // The timer of spawn's own timeout would keep the pod running after a program that could not start.
    setTimeout(() => child.kill("SIGKILL"), COMMAND_TIMEOUT).unref();
    // A process that the command left behind may hold the pipe open.
    child.on("exit", () => setTimeout(() => child.stderr.destroy(), 1000).unref());
    let errors = "";
    child.stderr.on("data", (chunk: Buffer) => {
      errors = (errors + chunk.toString()).slice(-65_536);
    });
    child.on("error", ({ code, message }: NodeJS.ErrnoException) =>
      reject(new Error(code === "ENOENT" ? `${program} is not in the image. Set rotation.image.` : message)),
    );
    child.on("close", (code, ending) => {
      if (code === 0) resolve();
      else reject(new Error(`${program} ended with ${code ?? ending}: ${excerpt(errors, secrets)}`));
    });
  });
}

/** The end of someone else's text, on one line. */
function excerpt(text: string, secrets: readonly string[]): string {
  return redact(text, secrets).replace(/\s+/g, " ").trim().slice(-300);
}
