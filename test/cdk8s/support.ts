import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import { ApiObject, type ApiObjectProps, type App, Chart } from "cdk8s";
import { CertloomError, createRootCa, type ErrorCode, type KeyType } from "certloom";
import { type EncryptionOptions, PeerAuthMesh, SelfSignedCA, ServingCert, type ServingCertProps } from "certloom/cdk8s";
import type { Construct } from "constructs";
import { expect, vi } from "vitest";
import { type KubeObject, secretText } from "../support/cluster/objects";
import { synth, type Synthesis, type SynthOptions } from "../support/cluster/synth";
import { scratch } from "../x509/fixtures";

export { days } from "../support/cluster/clock";
export { type KubeObject, secretText };

export type Define<T> = (chart: Chart, app: App) => T;

/** Synthesises the chart "shop" in the namespace "web", and keeps what was said on stderr. */
export function synthChart<T>(define: Define<T>, options: SynthOptions = {}): Synthesis<T> & { stderr: string } {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  try {
    const synthesis = synth((app) => define(new Chart(app, "shop", { namespace: "web" }), app), options);
    return { ...synthesis, stderr: write.mock.calls.map(([text]) => text).join("") };
  } finally {
    write.mockRestore();
  }
}

/** The agent's script is most of the time that a synth takes to write and a test to read. */
export const withoutAgent = { "certloom:ca": { rotation: false } };

/** A folder whose state file lasts from one synth to the next, until the test ends. */
export function project() {
  const at = scratch();
  const stateFile = at("certloom.state.json");
  return {
    at,
    stateFile,
    state: () => fs.readFileSync(stateFile, "utf8"),
    synth: <T>(define: Define<T>, options: SynthOptions = {}) =>
      synthChart(define, { stateFile, context: withoutAgent, ...options }),
  };
}

export function expectRefusal(work: () => unknown, code: ErrorCode, cause: RegExp): void {
  expect(work).toThrow(
    expect.objectContaining({ name: CertloomError.name, code, message: expect.stringMatching(cause) }),
  );
}

export function declare(scope: Construct, object: KubeObject): ApiObject {
  return new ApiObject(scope, `${object.kind}-${object.metadata?.name}`, object as ApiObjectProps);
}

export function certificateOf(secret: KubeObject): X509Certificate {
  return new X509Certificate(secretText(secret)["tls.crt"]!);
}

export function namesOf({ objects }: Synthesis<unknown>, kind: string): string[] {
  return objects.flatMap((object) => (object.kind === kind ? [object.metadata.name] : [])).sort();
}

export const thingRules = [
  { apiGroups: ["example.org"], apiVersions: ["v1"], operations: ["CREATE"], resources: ["things"] },
];

/** Public halves whose secret keys were thrown away. */
export const recipients = [
  "age1xn28965schtrqys727lxenm4vk2xhapczrvthdkwg0he8qk6tq0sgu770g",
  "age1cjzqw64may4pwaa4gdseduy9d9g6aawsrw9lym7k0aa6aruj49xq5gvunf",
] as const;

/** A key and a certificate like those of the Sealed Secrets controller. */
export function sealingPair(keyType: KeyType = "rsa-2048") {
  const { certificate, key } = createRootCa({ subject: { commonName: "sealed-secret" }, keyType });
  return { certificate: certificate.pem, key };
}

export const password = "correct-horse-battery";

/** Every kind of Secret: of a CA, of a leaf with all that is optional, and of a mesh. */
export function everySecret(encryption: EncryptionOptions | undefined, leaf: Partial<ServingCertProps> = {}) {
  return (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "root", { encryption });
    const keystores = { pkcs12: true, jks: true, password };
    const keyAliases = { key: "tls.key", "10": "tls.crt", "9": "ca.crt" };
    new ServingCert(chart, "api", { ca, service: "api", hmacKey: true, keystores, keyAliases, ...leaf });
    new ServingCert(chart, "slow", { ca, service: "slow", validFor: "5y" });
    new PeerAuthMesh(chart, "mesh", { peers: ["a", "b"], validFor: "5y", encryption });
  };
}
export const secretNames = ["api-tls", "mesh-a-tls", "mesh-b-tls", "mesh-successors", "root-ca", "slow-tls"];

/** Whether `text` holds the secret as it is, or in base64 at any alignment. */
export function leaks(text: string, secret: string | Buffer): boolean {
  const bytes = Buffer.from(secret);
  const encodings = [0, 1, 2].map((skip) => bytes.subarray(skip).toString("base64").slice(0, -4));
  return [bytes.toString("latin1"), ...encodings].some((form) => text.includes(form));
}
