// The bundled script as a process, started the way its pod starts it.
import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Chart } from "cdk8s";
import { SelfSignedCA } from "certloom/cdk8s";
import { expect, onTestFinished, test } from "vitest";
import { outcomeOf } from "../support/cluster/processes";
import { synth } from "../support/cluster/synth";
import { type Answer, startStandIn } from "../support/https-stand-in";

const { find } = synth((app) => new SelfSignedCA(new Chart(app, "chart", { namespace: "pki" }), "app", {}));
const [container] = find("CronJob").spec.jobTemplate.spec.template.spec.containers;
const script: string = find("ConfigMap").binaryData["agent.cjs.br"];

/** Stands in for the pod's mounts, by reading their files from one folder. */
const MOUNTS = `const fs = require("fs"), path = require("path"), read = fs.readFileSync;
  const isMounted = (file) => ["/var/run/secrets/", "/opt/certloom/"].some((mount) => String(file).startsWith(mount));
  fs.readFileSync = (file, ...rest) => read(isMounted(file) ? path.join(__dirname, path.basename(file)) : file, ...rest);`;

interface Pod {
  rotateToken(token: string): void;
  terminate(): void;
}

/** `interfere` may answer in place of an API server that holds the CA and no registration. */
async function runScript(interfere: (count: number, pod: Pod) => Answer | void, host = "127.0.0.1", env = {}) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-script-"));
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  const write = (name: string, content: string | Buffer) => fs.writeFileSync(path.join(dir, name), content);
  const pod: Pod = { rotateToken: (token) => write("token", token), terminate: () => void child.kill("SIGTERM") };
  const server = await startStandIn(
    ({ url }) => {
      const kind = Object.entries({ Secret: "/secrets/", ConfigMap: "/configmaps/" }).find(([, step]) =>
        url.includes(step),
      );
      const body = kind ? find(kind[0]) : { items: [], metadata: {} };
      return interfere(server.requests.length, pod) ?? { status: 200, body };
    },
    { host },
  );
  onTestFinished(server.stop);

  write("mounts.cjs", MOUNTS);
  write("agent.cjs.br", Buffer.from(script, "base64"));
  write("ca.crt", server.ca);
  pod.rotateToken("first-token");
  const child = spawn(process.execPath, ["--require", path.join(dir, "mounts.cjs"), ...container.command.slice(1)], {
    env: {
      ...Object.fromEntries(container.env.map(({ name, value }: Record<string, string>) => [name, value])),
      ...{ CERTLOOM_POD_NAMESPACE: "pki", CERTLOOM_POD_ACCOUNT: "app-rotation" },
      ...{ KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: String(server.port), ...env },
    },
  });
  const { exitCode, stdout, stderr } = await outcomeOf(child);
  expect(stderr).toBe("");
  expect(stdout).not.toMatch(/-token|PRIVATE KEY|LS0tLS1/);
  const log = stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  return { exitCode, log, requests: server.requests };
}

test("it reaches an API server at an IPv6 address, and logs JSON lines", async () => {
  const time = expect.stringMatching(/^\d{4}-.*Z$/);
  expect(await runScript(() => {}, "::1")).toMatchObject({
    exitCode: 0,
    log: [{ time, level: "info", message: "Finished.", failures: 0 }],
  });
});

test("the token is read afresh for each request, also for a repeated one", async () => {
  const { requests } = await runScript((count, pod) => {
    pod.rotateToken(`token-${count}`);
    if (count === 1) return { status: 503 };
  });
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(
    ["first-token", "token-1", "token-2", "token-3"].map((token) => `Bearer ${token}`),
  );
});

test.for<Answer>(["hang", { status: 429, headers: { "retry-after": "59" } }])(
  "SIGTERM ends a run that is held up by %j",
  async (answer) => {
    const run = await runScript((_, pod) => (setTimeout(pod.terminate, 100), answer));
    expect(run).toMatchObject({ exitCode: 143, log: [{ level: "warn", message: expect.stringContaining("SIGTERM") }] });
    expect(run.requests).toHaveLength(1);
  },
);

test("a failure is one line with a code, whatever its text holds, and the run goes on", async () => {
  const message = `line\n{"level":"info"} ${find("Secret").data["tls.key"]}`;
  const run = await runScript((count) => (count === 2 ? { status: 400, body: { message } } : undefined));
  expect(run).toMatchObject({ exitCode: 1, log: [{ level: "error", code: "API_ERROR" }, { failures: 1 }] });
  expect(run.requests).toHaveLength(3);
});

test("a CERTLOOM_WAIT that is no duration is named", async () => {
  expect(await runScript(() => {}, "127.0.0.1", { CERTLOOM_WAIT: "soon" })).toMatchObject({
    exitCode: 1,
    log: [{ level: "error", message: expect.stringMatching(/^CERTLOOM_WAIT: .*"soon"/) }],
  });
});
