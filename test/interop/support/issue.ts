// Gets certificates as users do: out of the manifests that certloom/cdk8s writes.
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Chart } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, ServingCert } from "certloom/cdk8s";
import { afterAll, vi } from "vitest";
import type { KubeObject } from "../../support/cluster/objects";
import { synth, type Synthesis } from "../../support/cluster/synth";

export type CaOptions = NonNullable<ConstructorParameters<typeof SelfSignedCA>[2]>;
export type LeafOptions = Partial<ConstructorParameters<typeof ServingCert>[2]>;
export type MeshOptions = ConstructorParameters<typeof PeerAuthMesh>[2];

export const KEY_TYPES = [
  "ecdsa-p256",
  "ecdsa-p384",
  "ecdsa-p521",
  "ed25519",
  "rsa-2048",
  "rsa-3072",
  "rsa-4096",
] as const;
/** A name of the leaf that {@link caStack} issues. */
export const SERVICE = "api.shop.svc";

/** The paths of `tls.crt`, `tls.key` and `ca.crt`. */
export interface Mounted {
  cert: string;
  key: string;
  ca: string;
}

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-interop-"));
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));

export const newFolder = () => fs.mkdtempSync(path.join(scratch, "t"));
export const readText = (file: string) => fs.readFileSync(file, "utf8");
export const splitPem = (pem: string) => pem.match(/-----BEGIN CERTIFICATE[^]*?END CERTIFICATE-----\n/g) ?? [];
export const certificatesAt = (file: string) => splitPem(readText(file)).map((pem) => new X509Certificate(pem));
export const pairOf = ({ cert, key }: Mounted) => ({ cert, key });

export function saved(text: string): string {
  const file = path.join(newFolder(), "file.pem");
  fs.writeFileSync(file, text);
  return file;
}

/** What a pod would find in this volume, in a folder inside it if one is named. */
function mount(output: Synthesis<unknown>, volume: KubeObject, inner = "."): Mounted {
  const folder = newFolder();
  for (const { secret, configMap } of volume.projected?.sources ?? [volume]) {
    const { name, secretName, items } = secret ?? configMap;
    const { data = {}, stringData = {} } = output.find(secret ? "Secret" : "ConfigMap", secretName ?? name);
    for (const { key, path: file } of items ??
      Object.keys({ ...data, ...stringData }).map((key) => ({ key, path: key }))) {
      if (path.dirname(file) !== inner) continue;
      fs.writeFileSync(
        path.join(folder, path.basename(file)),
        stringData[key] ?? Buffer.from(data[key], secret ? "base64" : "utf8"),
      );
    }
  }
  const inside = (name: string) => path.join(folder, name);
  return { cert: inside("tls.crt"), key: inside("tls.key"), ca: inside("ca.crt") };
}

function stack() {
  const stateFile = path.join(newFolder(), "certloom.state.json");
  return <T>(define: (chart: Chart) => T, clockShift: number) => {
    // Hundreds of announcements would bury a failure.
    const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    try {
      return synth((app) => define(new Chart(app, "chart", { namespace: "shop" })), { stateFile, clockShift });
    } finally {
      stderr.mockRestore();
    }
  };
}

/** An app with a CA and a leaf. Each call deploys it again, `clockShift` milliseconds from now. */
export function caStack() {
  const deploy = stack();
  return (caOptions: CaOptions = {}, leafOptions: LeafOptions = {}, clockShift = 0): Mounted => {
    const output = deploy((chart) => {
      const ca = new SelfSignedCA(chart, "pki", { rotation: false, ...caOptions });
      return new ServingCert(chart, "api", {
        ca,
        service: "api",
        usages: ["server", "client"],
        ...leafOptions,
      }).volume();
    }, clockShift);
    return mount(output, output.result);
  };
}

/** An app with a mesh. Each call deploys it again, and gives the files of each peer. */
export function meshStack() {
  const deploy = stack();
  return (options: MeshOptions, clockShift = 0): Record<string, Mounted> => {
    const { peers = [], statefulSet } = options;
    const names = statefulSet
      ? Array.from({ length: statefulSet.replicas }, (_, index) => `${statefulSet.name}-${index}`)
      : peers.map((peer) => (typeof peer === "string" ? peer : peer.name));
    const output = deploy((chart) => {
      const mesh = new PeerAuthMesh(chart, "mesh", { rotation: false, ...options });
      return names.map((name) => (statefulSet ? mesh.volume() : mesh.peer(name).volume()));
    }, clockShift);
    return Object.fromEntries(
      names.map((name, index) => [name, mount(output, output.result[index]!, statefulSet && name)]),
    );
  };
}
