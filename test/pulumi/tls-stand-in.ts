// The provider of @pulumi/tls is not run. These functions answer in its formats.
import { generateKeyPairSync } from "node:crypto";
import fs from "node:fs";
import * as pulumi from "@pulumi/pulumi";
import { createLeaf, createRootCa, parseCredentials } from "certloom";
import type { KubeObject } from "../support/cluster/objects";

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

let request: KubeObject;

/** The outputs of each kind of resource, from its inputs. */
export const tlsResources: Record<string, (inputs: KubeObject) => KubeObject> = {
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

export const reveal = (inputs: KubeObject): KubeObject =>
  JSON.parse(JSON.stringify(inputs), (_, value) => (pulumi.runtime.isRpcSecret(value) ? value.value : value));
