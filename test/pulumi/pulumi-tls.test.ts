// Beside @pulumi/tls. Its provider is not run: see tls-stand-in.ts.
import { createPrivateKey, X509Certificate } from "node:crypto";
import * as tls from "@pulumi/tls";
import { SelfSignedCA, ServingCert } from "certloom/pulumi";
import { expect, test } from "vitest";
import { installMocks, valueOf } from "./mocks";
import { providerKey } from "./tls-stand-in";

await installMocks();
const namespace = "policy";
const isSignedBy = (leaf: string, ca: string) => new X509Certificate(leaf).verify(new X509Certificate(ca).publicKey);

const keyArgs = [{ algorithm: "RSA" }, { algorithm: "ECDSA", ecdsaCurve: "P256" }, { algorithm: "ED25519" }];

test.for(keyArgs)("a SelfSignedCert serves as from, and a PrivateKey as privateKey: $algorithm", async (args) => {
  const name = args.algorithm.toLowerCase();
  const [caKey, leafKey] = ["ca", "leaf"].map((role) => new tls.PrivateKey(`${name}-${role}`, args).privateKeyPem);
  const { certPem } = new tls.SelfSignedCert(name, {
    privateKeyPem: caKey,
    subject: { commonName: name },
    isCaCertificate: true,
    allowedUses: ["cert_signing"],
    validityPeriodHours: 50_000,
  });
  const ca = new SelfSignedCA(name, { namespace, from: { certificate: certPem, key: caKey } });
  const leaf = await valueOf(new ServingCert(name, { ca, namespace, service: "web", privateKey: leafKey }).certificate);
  expect(isSignedBy(leaf, await valueOf(certPem))).toBe(true);
  expect(new X509Certificate(leaf).checkPrivateKey(createPrivateKey(await valueOf(leafKey)))).toBe(true);
});

test("a key on that provider's default curve is refused", () => {
  const ca = new SelfSignedCA("curve", { namespace });
  const privateKey = providerKey({ algorithm: "ECDSA" });
  expect(() => new ServingCert("curve", { ca, namespace, service: "web", privateKey })).toThrow(/P-224/);
});

test("the signer signs a LocallySignedCert", async () => {
  const [ca, other] = ["signer", "other"].map((name) => new SelfSignedCA(name, { namespace }));
  const { privateKeyPem } = new tls.PrivateKey("client", { algorithm: "RSA" });
  const { certRequestPem } = new tls.CertRequest("client", { privateKeyPem, dnsNames: ["client.example.com"] });
  const { certPem } = new tls.LocallySignedCert("client", {
    certRequestPem,
    caCertPem: ca.signer.certificate,
    caPrivateKeyPem: ca.signer.key,
    allowedUses: ["client_auth"],
    validityPeriodHours: 24,
  });
  expect(isSignedBy(await valueOf(certPem), await valueOf(ca.caBundle))).toBe(true);
  expect(isSignedBy(await valueOf(certPem), await valueOf(other.caBundle))).toBe(false);
});
