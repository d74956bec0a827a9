// What a CertRotator does without a cluster. test/cluster/rotator.test.ts has the rest.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { CertRotator, type CertRotatorOptions } from "certloom/agent";
import { afterAll, beforeEach, expect, test, vi } from "vitest";
import { checkout } from "../support/cluster/checkout";
import { opensslServerPair } from "../support/cluster/openssl";

const dir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-rotator-"));
afterAll(() => fs.rmSync(dir, { recursive: true }));
// Where the tests themselves run in a pod, a rotator must not find its cluster.
beforeEach(() => void vi.stubEnv("KUBERNETES_SERVICE_HOST", ""));

const rotator = (options: object = {}) =>
  new CertRotator({ namespace: "policy", service: "hook", logger() {}, ...options } as CertRotatorOptions);
const error = (code: string, message: RegExp) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

test.for<[object, string, RegExp]>([
  [{ service: undefined }, "MISSING_OPTION", /^CertRotator: service is required/],
  [{ namespace: "Policy" }, "INVALID_OPTION", /namespace is "Policy"/],
  [{ mountpath: "/tls" }, "UNKNOWN_OPTION", /Did you mean "mountPath"/],
  [{ dnsNames: ["a b"] }, "INVALID_OPTION", /dnsNames\[0\]/],
  [{ usages: [] }, "INVALID_OPTION", /usages/],
  [{ organization: "x".repeat(65) }, "INVALID_OPTION", /organization/],
  [{ caOptions: { validFor: "soon" } }, "INVALID_OPTION", /caOptions: validFor/],
  [{ caOptions: { intermediate: true } }, "UNKNOWN_OPTION", /caOptions.intermediate/],
  [{ secretName: "hook-ca" }, "CONFLICTING_OPTIONS", /secretName "hook-ca"/],
  [{ publishTo: [{}] }, "MISSING_OPTION", /^CertRotator: publishTo\[0\].namespace/],
  [{ inject: { webhooks: ["a"] } }, "UNKNOWN_OPTION", /inject.webhooks/],
  [{ owner: { kind: "Deployment", name: "a" } }, "MISSING_OPTION", /owner.apiVersion/],
  [{ onBundle: "yes" }, "INVALID_OPTION", /onBundle is "yes". Use a function/],
  [{ checkInterval: "0s" }, "INVALID_OPTION", /checkInterval/],
  [{ checkInterval: "25d", renewBefore: "90d" }, "INVALID_OPTION", /"1s" to "24d"/],
  [{ validFor: "3h" }, "SCHEDULE_TOO_SPARSE", /raise renewBefore to at least 2h/],
  [{ caOptions: { overlap: "1h" } }, "SCHEDULE_TOO_SPARSE", /caOptions.overlap/],
  [{ connection: { server: "https://127.0.0.1", token: "sesame" } }, "INVALID_OPTION", /^(?!.*sesame).*connection/],
])("%j is refused", ([options, code, message]) => {
  expect(() => rotator(options)).toThrow(error(code, message));
});

test("misuse of its members is explained", async () => {
  expect(() => rotator().current).toThrow(error("OUTPUT_UNAVAILABLE", /bootstrap/));
  await expect(rotator().bootstrap({ waitForFiles: true })).rejects.toThrow(error("MISSING_OPTION", /mountPath/));
  await expect(rotator().bootstrap()).rejects.toThrow(error("API_ERROR", /Run this in a pod/));
  await expect(rotator().start(undefined as never)).rejects.toThrow(error("INVALID_OPTION", /AbortSignal/));

  const [started, stop] = [rotator(), new AbortController()];
  const loop = started.start(stop.signal);
  await expect(started.start(stop.signal)).rejects.toThrow(error("STATE_BUSY", /twice/));
  stop.abort();
  await loop;
});

test("someone else's files stay in use while they are broken, and the error names the file", async () => {
  const [pair, other] = [await opensslServerPair(dir, ["a"]), await opensslServerPair(dir, ["a"])];
  const mountPath = fs.mkdtempSync(path.join(dir, "mount-"));
  const write = (name: string, text: string) => fs.writeFileSync(path.join(mountPath, name), text);
  write("tls.crt", pair.cert);
  write("tls.key", pair.key);
  const aside = rotator({ mountPath });
  expect(await aside.bootstrap()).toEqual({ cert: pair.cert, key: pair.key });

  write("tls.key", other.key);
  await expect(aside.bootstrap()).rejects.toThrow(error("KEY_MISMATCH", /mount-\w+\/tls.key/));
  write("tls.crt", "");
  await expect(aside.bootstrap()).rejects.toThrow(/mount-\w+\/tls.crt/);
  expect([aside.isStandingAside, aside.current.key]).toEqual([true, pair.key]);
  const onAFile = rotator({ mountPath: path.join(mountPath, "tls.key") });
  await expect(onAFile.bootstrap()).rejects.toThrow(error("FILE_ERROR", /ENOTDIR/));
});

test("certloom/agent loads no package but OpenTelemetry's API, and the CronJob's script has none of it", () => {
  const script = 'require("certloom/agent"); console.log(Object.keys(require.cache).join("\\n"))';
  const loaded = execFileSync(process.execPath, ["-e", script], { cwd: checkout, encoding: "utf8" });
  expect(new Set(loaded.match(/(?<=node_modules\/)(@[^/]+\/)?[^/]+/g))).toEqual(new Set(["@opentelemetry/api"]));
  const bundled = String(brotliDecompressSync(fs.readFileSync(path.join(checkout, "build/scripts/issue-ca.cjs.br"))));
  expect(bundled).not.toMatch(/CertRotator|opentelemetry|kube_secret_annotations/);
});
