import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import path from "node:path";
import { text } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import { clockShiftEnv, days } from "../support/cluster/clock";
import { parseManifests } from "../support/cluster/objects";
import { eventually, project, root, tempFolder } from "./support";

const example = (file: string) => path.join(import.meta.dirname, "../../examples", file);

/** Runs the app in `cwd`, and gives what it wrote. */
function synthesise(app: string, cwd: string, clockShift: number) {
  const state = { CERTLOOM_STATE: path.join(cwd, "state.json"), CERTLOOM_PASSPHRASE: "for these tests only" };
  const env = { ...state, CERTLOOM_INIT: "1", ...clockShiftEnv(clockShift) };
  execFileSync(process.execPath, [example(app)], { cwd, env, stdio: "pipe" });
  const dist = path.join(cwd, "dist");
  return fs.readdirSync(dist).flatMap((file) => parseManifests(fs.readFileSync(path.join(dist, file), "utf8")));
}

/** Starts a script, and gives a way to read all that it has printed. */
function start(script: string, cwd: string, env: NodeJS.ProcessEnv = {}): () => string {
  const child = spawn(process.execPath, [example(script)], { cwd, env });
  const exited = once(child, "exit");
  onTestFinished(async () => void (child.kill("SIGKILL") && (await exited)));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  return () => output;
}

it("the Node webhook admits and denies under its configuration's bundle, before and after a renewal", async () => {
  const [cwd, volume] = [tempFolder(), tempFolder()];
  const deploy = (clockShift: number) => {
    const objects = synthesise("node-webhook/app.mjs", cwd, clockShift);
    const find = (kind: string, name?: string) =>
      objects.find((each) => each.kind === kind && (!name || each.metadata.name === name))!;
    const { data } = find("Secret", find("Deployment").spec.template.spec.volumes[0].secret.secretName);
    project(volume, Object.fromEntries(Object.keys(data).map((key) => [key, Buffer.from(data[key], "base64")])));
    return find("ValidatingWebhookConfiguration").webhooks[0].clientConfig;
  };
  const { caBundle, service } = deploy(-days(340));
  const output = start("node-webhook/server.mjs", cwd, { TLS_DIR: volume, HOST: "127.0.0.1", PORT: "0" });
  await eventually(() => expect(output()).toMatch(/port \d+\n/));

  async function call(url: string, body = "", ca = atob(caBundle)) {
    const target = { host: "127.0.0.1", port: /port (\d+)/.exec(output())![1], path: url, method: "POST" };
    const tls = { servername: `${service.name}.${service.namespace}.svc`, ca, agent: false };
    const [response] = await once(https.request({ ...target, ...tls }).end(body), "response");
    const serial = (response.socket as TLSSocket).getPeerCertificate().serialNumber;
    return { status: response.statusCode, serial, body: await text(response) };
  }
  const review = async (labels?: object) => {
    const request = { uid: "1", object: { metadata: { labels } } };
    return JSON.parse((await call(`${service.path}?timeout=10s`, JSON.stringify({ request }))).body).response;
  };

  expect(await review({ owner: "shop" })).toEqual({ uid: "1", allowed: true });
  const before = await call(service.path, "not JSON");
  expect(before.status).toBe(400);
  await expect(call(service.path, "", root().cert)).rejects.toThrow(/certificate/);

  deploy(0);
  await eventually(() => expect(output()).toContain("reloaded"));
  expect(await review()).toMatchObject({ allowed: false, status: { code: 403 } });
  const after = await call("/metrics");
  expect(after.serial).not.toBe(before.serial);
  expect(after.body).toMatch(/reloads_total\{result="applied".*\} 1/);
});

it("the mesh's peers greet those they trust, refuse the others, and take up a renewal", async () => {
  const cwd = tempFolder();
  synthesise("mesh/app.mjs", cwd, -days(340));
  const output = start("mesh/run.mjs", cwd);
  const expectLines = (lines: string[]) => eventually(() => lines.forEach((line) => expect(output()).toContain(line)));
  await expectLines([
    "gateway calls ledger: hello, gateway",
    "ledger calls gateway: hello, ledger",
    "ledger calls audit: hello, ledger",
    "audit calls ledger: hello, audit",
    "gateway calls audit: refused",
    "audit calls gateway: refused",
  ]);

  synthesise("mesh/app.mjs", cwd, 0);
  await expectLines(["gateway reloaded", "ledger reloaded", "audit reloaded"]);
  expect(output()).not.toMatch(/ledger.*refused|calls audit: hello, gateway|calls gateway: hello, audit/);
});
