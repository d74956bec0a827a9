// What we write for cert-manager and Sealed Secrets, against their own schemas. Neither controller runs.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { ServingCert, WebhookTLS } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import { KEY_TYPES } from "../../lib/x509/keys";
import * as t from "../cdk8s/support";
import * as h from "../support/cluster";

const SCHEMAS = {
  "github.com/cert-manager/cert-manager@v1.21.3": [
    "deploy/crds/cert-manager.io_certificates.yaml",
    "deploy/crds/cert-manager.io_issuers.yaml",
  ],
  "github.com/bitnami/sealed-secrets@v0.39.0": ["helm/sealed-secrets/crds/bitnami.com_sealedsecrets.yaml"],
};

let cluster: h.Cluster;
beforeAll(async () => {
  cluster = await h.startCluster();
  await cluster.createNamespace("web");
  for (const [module, files] of Object.entries(SCHEMAS)) {
    const { stdout } = await h.run("go", ["-C", os.tmpdir(), "mod", "download", "-json", module]);
    for (const file of files) await h.apply(cluster, fs.readFileSync(path.join(JSON.parse(stdout).Dir, file), "utf8"));
  }
  await h.kubectl(cluster, ["wait", "--for=condition=Established", "crd", "--all"]);
});
afterAll(() => cluster?.stop());

const applyStrictly = (objects: h.KubeObject[]) =>
  h.kubectl(cluster, ["apply", "--server-side", "--validate=strict", "--filename=-"], { input: h.toYaml(objects) });

async function expectStoredAsWritten(objects: h.KubeObject[]) {
  await applyStrictly(objects);
  for (const object of objects.filter(({ apiVersion }) => /^(cert-manager\.io|bitnami\.com)\//.test(apiVersion))) {
    expect((await cluster.api.get(object)).spec).toEqual(object.spec);
  }
}

test.for(KEY_TYPES)("cert-manager's schema takes the Certificates and Issuers for %s", async (keyType) => {
  const synthesis = t.synthChart((chart) => {
    const validating = [{ name: "things.example.org", rules: t.thingRules }];
    new WebhookTLS(chart, keyType, { service: "hook", keyType, validating, external: { certManager: {} } });
  });
  expect([t.namesOf(synthesis, "Certificate"), t.namesOf(synthesis, "Issuer")]).toEqual([
    [keyType, `${keyType}-issuer`],
    [`${keyType}-issuer`, `${keyType}-self-signed`],
  ]);
  await expectStoredAsWritten(synthesis.objects);
});

test("cert-manager's schema takes every option, and refuses a field or a value that it does not know", async () => {
  const { objects, find } = t.synthChart((chart) => {
    new ServingCert(chart, "full", {
      external: { certManager: { issuerRef: { name: "corp", kind: "ClusterIssuer", group: "cert-manager.io" } } },
      service: "full",
      dnsNames: ["*.example.org"],
      ipAddresses: ["10.0.0.1"],
      uris: ["spiffe://example.org/full"],
      emails: ["ops@example.org"],
      usages: ["server", "client"],
      subject: { commonName: "full", organization: ["A", "B"], country: "DE", serialNumber: "7" },
      validFor: "90m",
      labels: { team: "a" },
      annotations: { note: "b" },
      keystores: { pkcs12: true, jks: true, passwordSecret: { name: "password" } },
    });
  });
  await expectStoredAsWritten(objects);
  const changed = (fields: object) => [{ ...find("Certificate"), spec: { ...find("Certificate").spec, ...fields } }];
  await expect(applyStrictly(changed({ emails: ["a@example.org"] }))).rejects.toThrow(/emails: field not declared/);
  await expect(applyStrictly(changed({ privateKey: { algorithm: "ED25519" } }))).rejects.toThrow(/Unsupported value/);
});

test("the SealedSecret schema takes the Secrets of a CA, a leaf and a mesh", async () => {
  const { certificate } = t.sealingPair();
  const synthesis = t.synthChart(t.everySecret({ sealedSecrets: { certificate, scope: "namespace-wide" } }));
  expect(t.namesOf(synthesis, "SealedSecret")).toEqual(t.secretNames);
  await expectStoredAsWritten(synthesis.objects);
  expect(await h.drift(cluster, synthesis.yaml)).toEqual([]);
});
