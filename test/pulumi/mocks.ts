// Runs programs under Pulumi's mocks. The provider of @pulumi/tls is not run: these mocks answer in its formats.
import { generateKeyPairSync } from "node:crypto";
import fs from "node:fs";
import * as pulumi from "@pulumi/pulumi";
import { createLeaf, createRootCa, parseCredentials } from "certloom";
import type { KubeObject } from "../support/cluster/objects";

export function valueOf<T>(output: pulumi.Output<T>): Promise<T> {
  return new Promise((resolve) => output.apply(resolve));
}

/** As that provider writes them: RSA in PKCS#1, ECDSA in SEC1 and by default on P-224, Ed25519 in PKCS#8. */
export function providerKey({ algorithm, ecdsaCurve = "P224" }: KubeObject): string {
  const [{ privateKey }, type] =
    algorithm === "RSA"
      ? ([generateKeyPairSync("rsa", { modulusLength: 2048 }), "pkcs1"] as const)
      : algorithm === "ECDSA"
        ? ([generateKeyPairSync("ec", { namedCurve: ecdsaCurve.replace("P", "P-") }), "sec1"] as const)
        : ([generateKeyPairSync("ed25519"), "pkcs8"] as const);
  return String(privateKey.export({ type, format: "pem" }));
}

const reveal = (inputs: KubeObject): KubeObject =>
  JSON.parse(JSON.stringify(inputs), (_, value) => (pulumi.runtime.isRpcSecret(value) ? value.value : value));

/** Returns the inputs of every resource by type and name. As in a stack, one of @pulumi/tls keeps its outputs. */
export async function installMocks(): Promise<Map<string, KubeObject>> {
  const declared = new Map<string, KubeObject>();
  const kept = new Map<string, KubeObject>();
  let request: KubeObject;
  const provider: Record<string, (inputs: KubeObject) => KubeObject> = {
    PrivateKey: (inputs) => ({ privateKeyPem: providerKey(inputs) }),
    SelfSignedCert: ({ privateKeyPem: key, subject, validityPeriodHours }) => ({
      certPem: createRootCa({ key, subject, validFor: `${validityPeriodHours}h` }).certificate.pem,
    }),
    CertRequest(inputs) {
      request = inputs;
      return { certRequestPem: fs.readFileSync(`${import.meta.dirname}/../fixtures/x509/files/request.csr`, "utf8") };
    },
    LocallySignedCert({ caCertPem, caPrivateKeyPem }) {
      // It reads only the first block of each.
      const issuer = parseCredentials([caCertPem.split(/(?<=END CERTIFICATE-----\n)/)[0], caPrivateKeyPem]);
      return {
        certPem: createLeaf({ issuer, key: request.privateKeyPem, dnsNames: request.dnsNames }).certificate.pem,
      };
    },
  };
  await pulumi.runtime.setMocks({
    newResource({ type, name, inputs }) {
      const kind = type.split(":").at(-1)!;
      const id = `${kind} ${name}`;
      declared.set(id, reveal(inputs));
      if (type.startsWith("tls:") && !kept.has(id)) kept.set(id, provider[kind](reveal(inputs)));
      return { id: name, state: { ...inputs, ...kept.get(id) } };
    },
    call: ({ inputs }) => inputs,
  });
  return declared;
}
