// The agent's pod: a stock Node image, and a script from a ConfigMap that the pod checks before it runs it.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import type { RotationSpec } from "../options/rotation";
import { type Authority, authorityForAgent, CONFIG_VARIABLE, type Task, TOKEN_FILE } from "./agent-config";
import { agentName, scriptName } from "./names";
import { MANAGED_BY } from "./objects";
import { packagedFile } from "./packaged-file";

export const SCRIPT_KEY = "agent.cjs";
const SCRIPT_FOLDER = "/opt/certloom";
/** Linux limits one environment variable to 128 KiB. */
const CONFIG_LIMIT = 120 * 1024;

/** It runs the bytes that it has checked, so swapping the file in between gains nothing. */
const LOADER = [
  "const [file, hash] = process.argv.slice(1), code = require('fs').readFileSync(file);",
  "if (require('crypto').createHash('sha256').update(code).digest('hex') === hash) new Function('require', code)(require);",
  "else { console.log(JSON.stringify({ time: new Date(), level: 'error', message: 'The script does not match the hash in the pod spec. Deploy again.' })); process.exitCode = 1; }",
].join(" ");

let script: { base64: string; hash: string } | undefined;

export function agentScript(): { base64: string; hash: string } {
  if (!script) {
    const code = readFileSync(packagedFile("agent-script.cjs"));
    script = { base64: code.toString("base64"), hash: createHash("sha256").update(code).digest("hex") };
  }
  return script;
}

export function rotationOf({ rotation }: Authority): RotationSpec {
  if (rotation) return rotation;
  const message = "inject, and restart of a workload outside this app, need the CA's agent. Remove rotation: false.";
  throw new CertloomError("CONFLICTING_OPTIONS", message);
}

export function podTemplate(authority: Authority, task: Task, variables: Record<string, string> = {}): object {
  const { image, pod, trigger } = rotationOf(authority);
  const { labels, annotations, resources, imagePullPolicy, env = [], runAsUser = 65532, ...placement } = pod;
  const token = task.kind === "rotate" && (trigger?.github ?? trigger?.gitlab ?? trigger?.http)?.tokenSecret;
  const ours = { [CONFIG_VARIABLE]: configText(authority, task), ...variables };
  const container = {
    name: "agent",
    image,
    imagePullPolicy,
    command: ["node", "-e", LOADER, `${SCRIPT_FOLDER}/${SCRIPT_KEY}`, agentScript().hash],
    env: [...Object.entries(ours).map(([name, value]) => ({ name, value })), ...env],
    resources: resources ?? { requests: { cpu: "10m", memory: "96Mi" }, limits: { memory: "256Mi" } },
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: "script", mountPath: SCRIPT_FOLDER, readOnly: true },
      ...(token ? [{ name: "token", mountPath: posix.dirname(TOKEN_FILE), readOnly: true }] : []),
    ],
  };
  // The token is optional so that a missing one fails the trigger, and does not hold back the last resort.
  const tokenVolume = token && {
    name: "token",
    secret: {
      secretName: token.name,
      optional: true,
      items: [{ key: token.key ?? "token", path: posix.basename(TOKEN_FILE) }],
    },
  };
  return {
    // The component's labels stay off the pod: a Service that selects by them would send it traffic.
    // A sidecar would keep the Job from ever finishing.
    metadata: {
      labels: { ...MANAGED_BY, "sidecar.istio.io/inject": "false", ...labels },
      annotations: { "sidecar.istio.io/inject": "false", "linkerd.io/inject": "disabled", ...annotations },
    },
    spec: {
      ...placement,
      serviceAccountName: agentName(authority),
      automountServiceAccountToken: true,
      enableServiceLinks: false,
      restartPolicy: "Never",
      securityContext: {
        runAsNonRoot: true,
        ...(runAsUser && { runAsUser }),
        seccompProfile: { type: "RuntimeDefault" },
      },
      containers: [container],
      volumes: [{ name: "script", configMap: { name: scriptName(authority) } }, ...(tokenVolume ? [tokenVolume] : [])],
    },
  };
}

function configText(authority: Authority, task: Task): string {
  // The kubelet expands $(NAME), and Flux ${NAME}.
  const text = canonicalJson({ authority: authorityForAgent(authority), task }).replaceAll("$", "\\u0024");
  if (Buffer.byteLength(text) <= CONFIG_LIMIT) return text;
  const message = "the options are over the 120 KiB that the agent's pod can carry. List fewer names or trusts.";
  throw new CertloomError("LIMIT_EXCEEDED", message);
}
