// The agent's pod: a stock Node image, and a script from a ConfigMap that the pod checks before it runs it.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import type { RotationSpec } from "../options/rotation";
import { memoize } from "../x509/memo";
import {
  ACCOUNT_VARIABLE,
  type AgentConfig,
  type Authority,
  CONFIG_VARIABLE,
  isMesh,
  NAMESPACE_VARIABLE,
  TOKEN_FILE,
} from "./agent-config";
import { agentName, scriptName } from "./names";
import { MANAGED_BY } from "./objects";
import { packagedFile } from "./packaged-file";

export const SCRIPT_KEY = "agent.cjs.br";
const SCRIPT_FOLDER = "/opt/certloom";

/** It runs the bytes that it has checked, so swapping the file in between gains nothing. */
const LOADER = [
  "const [file, hash] = process.argv.slice(1), code = require('zlib').brotliDecompressSync(require('fs').readFileSync(file));",
  "if (require('crypto').createHash('sha256').update(code).digest('hex') === hash) new Function('require', code)(require);",
  "else { console.log(JSON.stringify({ time: new Date(), level: 'error', message: 'The script does not match the hash in the pod spec. Deploy again.' })); process.exitCode = 1; }",
].join(" ");

/** In Brotli and base64. The hash is that of the code, which does not depend on the compressor's version. */
interface Script {
  readonly base64: string;
  readonly hash: string;
}

const readScript = memoize((name): Script => {
  const compressed = readFileSync(packagedFile(`scripts/${name}.cjs.br`));
  const hash = createHash("sha256").update(brotliDecompressSync(compressed)).digest("hex");
  return { base64: compressed.toString("base64"), hash };
});

/** Each kind of authority and issuance has a script with only what it uses. */
export function agentScript(authority: Authority): Script {
  return readScript(`${authority.issuance === "cluster" ? "issue" : "watch"}-${isMesh(authority) ? "mesh" : "ca"}`);
}

export function rotationOf({ rotation }: Authority): RotationSpec {
  if (rotation) return rotation;
  const message = "inject, and restart of a workload outside this app, need the CA's agent. Remove rotation: false.";
  throw new CertloomError("CONFLICTING_OPTIONS", message);
}

export function podTemplate(authority: Authority, config: AgentConfig): object {
  const { image, pod, trigger } = rotationOf(authority);
  const {
    labels,
    annotations,
    resources,
    imagePullPolicy,
    env = [],
    runAsUser = 65532,
    nodeSelector,
    ...placement
  } = pod;
  const token = !config.job && (trigger?.github ?? trigger?.gitlab ?? trigger?.http)?.tokenSecret;
  // The kubelet expands $(NAME), and Flux ${NAME}.
  const configText = canonicalJson(config).replaceAll("$", "\\u0024");
  const container = {
    name: "agent",
    image,
    imagePullPolicy,
    command: ["node", "-e", LOADER, `${SCRIPT_FOLDER}/${SCRIPT_KEY}`, agentScript(authority).hash],
    env: [
      { name: CONFIG_VARIABLE, value: configText },
      { name: NAMESPACE_VARIABLE, valueFrom: { fieldRef: { apiVersion: "v1", fieldPath: "metadata.namespace" } } },
      { name: ACCOUNT_VARIABLE, valueFrom: { fieldRef: { apiVersion: "v1", fieldPath: "spec.serviceAccountName" } } },
      ...env,
    ],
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
      nodeSelector: { "kubernetes.io/os": "linux", ...nodeSelector },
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
