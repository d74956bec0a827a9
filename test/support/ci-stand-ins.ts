// What GitHub and GitLab answer when asked to start a run, after their REST documentation.
import type { Answer, Received } from "./https-stand-in";

const refusal = (status: number, message: unknown): Answer => ({ status, body: { message } });

/**
 * GitHub Enterprise Server with acme/infra, once called acme/old, whose "deploy.yml" has the input "why". The workflow
 * starts in `state`, such as "disabled_inactivity".
 */
export const github =
  (token: string, state = "active") =>
  ({ method, url, headers, body }: Received): Answer => {
    if (!headers["user-agent"]) return refusal(403, "Request forbidden by administrative rules.");
    if (headers.authorization !== `Bearer ${token}`) return refusal(401, "Bad credentials");
    const [, repository, action = ""] = /^\/api\/v3\/(.*)\/actions\/workflows\/deploy\.yml(\/\w+)?$/.exec(url) ?? [];
    if (repository === "repos/acme/old") {
      return { status: 307, headers: { location: url.replace(repository, "repositories/7") } };
    }
    if (!["repos/acme/infra", "repositories/7"].includes(repository!)) return refusal(404, "Not Found");
    if (method === "GET" && action === "") return { status: 200, body: { id: 1, state } };
    if (method === "PUT" && action === "/enable") {
      state = "active";
      return { status: 204 };
    }
    if (method !== "POST" || action !== "/dispatches") return refusal(404, "Not Found");
    if (state !== "active") return refusal(422, "Cannot trigger a 'workflow_dispatch' on a disabled workflow");
    const { ref, inputs = {} } = JSON.parse(body);
    if (ref !== "main") return refusal(422, `No ref found for: ${ref}`);
    return Object.keys(inputs).every((name) => name === "why")
      ? { status: 204 }
      : refusal(422, "Unexpected inputs provided");
  };

/** GitLab with the project acme/infra. It answers a wrong token as it does a wrong project. */
export const gitlab =
  (token: string) =>
  ({ method, url, headers, body }: Received): Answer => {
    const form = new URLSearchParams(headers["content-type"] === "application/x-www-form-urlencoded" ? body : "");
    if (!form.has("token")) return { status: 400, body: { error: "token is missing" } };
    const isProject = method === "POST" && url === "/api/v4/projects/acme%2Finfra/trigger/pipeline";
    if (!isProject || form.get("token") !== token) return refusal(404, "404 Not Found");
    return form.get("ref") === "main"
      ? { status: 201, body: { id: 1 } }
      : refusal(400, { base: ["Reference not found"] });
  };
