import { createPrivateKey, X509Certificate } from "node:crypto";
import { type Chart, JsonPatch } from "cdk8s";
import { ManifestTLS, type ManifestTLSProps, SelfSignedCA } from "certloom/cdk8s";
import { describe, expect, test } from "vitest";
import {
  certificateOf,
  declare,
  expectRefusal,
  type KubeObject,
  namesOf,
  project,
  sealingPair,
} from "../cdk8s/support";
import { secretText, toYaml } from "../support/cluster/objects";
import { expectCallersVerify, verifies } from "./callers";
import { INJECT, shapes } from "./manifests";

const s = shapes();
const ecdsa = { privateKey: { algorithm: "ECDSA" } };
const DAY = 86_400_000;

function replaced(objects: KubeObject[], props: ManifestTLSProps | ((chart: Chart) => ManifestTLSProps) = {}) {
  return project().synth((chart) => {
    new ManifestTLS(chart, "tls", typeof props === "function" ? props(chart) : props);
    for (const object of objects) declare(chart, object);
  });
}
const bundleOf = (configuration: KubeObject) => configuration.webhooks[0].clientConfig.caBundle;
const checksumsOf = (deployment: KubeObject) => Object.keys(deployment.spec.template.metadata.annotations ?? {});

describe("cert-manager's objects", () => {
  test("are replaced whether they come before or after, nothing else changes, and a second synth is the same", () => {
    const { synth } = project();
    const [service, deployment, ...rest] = s.withCertManager();
    const define = (chart: Chart) => {
      const pods = declare(chart, deployment);
      declare(chart, service);
      new ManifestTLS(chart, "tls");
      pods.addDependency(...rest.map((object) => declare(chart, object)).slice(0, 1));
    };
    const { objects, find, stderr } = synth(define);
    expect(expectCallersVerify(objects)).toBe(1);
    expect(JSON.stringify(objects)).not.toContain("cert-manager");
    expect([find("Service"), find("Deployment")]).toEqual([service, deployment]);
    expect(stderr.match(/replaced Certificate web\/hook/g)).toHaveLength(1);
    expect(synth(define).objects).toEqual(objects);

    const secret = find("Secret", "hook-cert");
    expect(secretText(secret)["tls.key"]).toMatch(/^-----BEGIN RSA PRIVATE KEY/);
    expect(certificateOf(secret).publicKey.asymmetricKeyDetails?.modulusLength).toBe(2048);
    expect(certificateOf(secret).subjectAltName).toBe("DNS:hook.web.svc");
    expect(certificateOf(secret).keyUsage).toHaveLength(2);
  });

  test("each field of a Certificate is honoured", () => {
    const password = s.object("v1", "Secret", "store", { stringData: { word: "open-sesame" } });
    const passwordSecretRef = { name: "store", key: "word" };
    const { find } = replaced([
      password,
      ...s.withCertManager({
        commonName: "Hook",
        subject: { organizations: ["Shop"], countries: ["DE"] },
        ipAddresses: ["10.0.0.1"],
        uris: ["spiffe://shop/hook"],
        emailAddresses: ["ops@example.org"],
        duration: "240h0m0s",
        renewBeforePercentage: 50,
        usages: ["digital signature", "server auth"],
        privateKey: { algorithm: "ECDSA", size: 384, encoding: "PKCS8", rotationPolicy: "Never" },
        additionalOutputFormats: [{ type: "DER" }, { type: "CombinedPEM" }],
        keystores: { jks: { create: true, passwordSecretRef }, pkcs12: { create: false } },
        secretTemplate: { labels: { team: "a" }, annotations: { copy: "yes" } },
        revisionHistoryLimit: 1,
      }),
    ]);
    const secret = find("Secret", "hook-cert");
    const leaf = certificateOf(secret);
    expect(leaf.subject).toBe("C=DE\nO=Shop\nCN=Hook");
    expect(leaf.subjectAltName).toBe(
      "DNS:hook.web.svc, IP Address:10.0.0.1, URI:spiffe://shop/hook, email:ops@example.org",
    );
    expect(leaf.keyUsage).toEqual(["1.3.6.1.5.5.7.3.1"]);
    expect(leaf.publicKey.asymmetricKeyDetails?.namedCurve).toBe("secp384r1");
    const end = Date.parse(leaf.validTo);
    expect(Math.round((end - Date.parse(leaf.validFrom)) / DAY)).toBe(10);
    expect(end - Date.parse(secret.metadata.annotations["certloom/renew-at"])).toBe(5 * DAY);
    const files = secretText(secret);
    expect(files["tls.key"]).toMatch(/^-----BEGIN PRIVATE KEY/);
    expect(files["tls-combined.pem"]).toContain(files["tls.crt"]);
    expect(files["keystore.password"]).toBe("open-sesame");
    expect(Object.keys(files).filter((name) => /\.(jks|p12)$/.test(name))).toEqual(["keystore.jks", "truststore.jks"]);
    const der = createPrivateKey({ key: Buffer.from(secret.data["key.der"], "base64"), format: "der", type: "pkcs8" });
    expect(leaf.checkPrivateKey(der)).toBe(true);
    expect(secret.metadata).toMatchObject({ labels: { team: "a" }, annotations: { copy: "yes" } });
    expect(find("Secret", "self-ca").metadata.annotations).not.toHaveProperty("copy");
  });

  test.for<[KubeObject, RegExp]>([
    [{ otherNames: [{ oid: "1.2.3", utf8Value: "x" }] }, /spec\.otherNames/],
    [{ keyAlgorithm: "rsa" }, /spec\.keyAlgorithm/],
    [{ usages: ["code signing"] }, /"code signing" in spec\.usages/],
    [{ privateKey: { size: 8192 } }, /spec\.privateKey\.size 8192/],
    [{ signatureAlgorithm: "SHA512WithRSA" }, /spec\.signatureAlgorithm/],
    [{ renewal: { windows: [{ cron: "0 0 * * *" }] } }, /spec\.renewal\.windows/],
    [{ keystores: { pkcs12: { create: true, profile: "LegacyRC2" } } }, /spec\.keystores\.pkcs12\.profile/],
    [{ nameConstraints: { excluded: { dnsDomains: ["a"] } } }, /spec\.nameConstraints\.excluded/],
  ])("%j is refused by name", ([spec, field]) => {
    const cause = new RegExp(`Certificate web/hook: certloom cannot honour ${field.source}`);
    expectRefusal(() => replaced(s.withCertManager(spec)), "UNSUPPORTED_MANIFEST", cause);
  });

  test("separate issuers stay separate, and a bundle from a CA's Certificate finds the leaf", () => {
    const { objects, find } = replaced([
      s.issuer("self"),
      ...["a", "b"].flatMap((name) => [
        ...s.caIssuer(name, ecdsa),
        ...s.server(name),
        s.certificate(name, { ...ecdsa, issuerRef: { name } }),
        s.injected(name, `${name}-root`),
      ]),
      s.certificate("client", {
        literalSubject: "CN=me,O=x",
        dnsNames: [],
        usages: ["client auth"],
        issuerRef: { name: "a" },
      }),
    ]);
    expect(expectCallersVerify(objects)).toBe(2);
    expect(
      verifies(bundleOf(find("ValidatingWebhookConfiguration", "a.web")), find("Secret", "b-cert"), "b.web.svc"),
    ).toBe(false);
    const root = new X509Certificate(secretText(find("Secret", "a-root-cert"))["tls.crt"]);
    const client = certificateOf(find("Secret", "client-cert"));
    expect([root.subject, client.subject, client.verify(root.publicKey)]).toEqual(["CN=a", "O=x\nCN=me", true]);
  });

  test("another kind of issuer is left alone with a note, unless ca is given", () => {
    const theirs = [
      s.issuer("acme", { acme: { server: "https://acme.example" } }),
      s.certificate("site", { ...ecdsa, issuerRef: { name: "acme" } }),
      s.certificate("far", { ...ecdsa, issuerRef: { name: "corp", kind: "ClusterIssuer" } }),
    ];
    const objects = [...s.withCertManager(ecdsa), ...theirs];
    const left = replaced(objects);
    expect(left.objects).toEqual(expect.arrayContaining(theirs));
    expect(left.stderr).toMatch(/site is left to cert-manager, since Issuer web\/acme is of the type acme/);
    expect(left.stderr).toMatch(/far is left to cert-manager, since the ClusterIssuer corp is not in the manifest/);

    const all = replaced(objects, (chart) => ({ ca: new SelfSignedCA(chart, "mine") }));
    expect(JSON.stringify(all.objects)).not.toContain("cert-manager");
    expect(namesOf(all, "Secret")).toEqual(["far-cert", "hook-cert", "mine-ca", "site-cert"]);
  });

  test("an Issuer that something else names stays", () => {
    const annotations = { "cert-manager.io/issuer": "self" };
    const ingress = s.object("networking.k8s.io/v1", "Ingress", "site", { metadata: { annotations } });
    const result = replaced([...s.withCertManager(ecdsa), ingress]);
    expect([namesOf(result, "Issuer"), namesOf(result, "Certificate")]).toEqual([["self"], []]);
    expect(result.stderr).toContain("Issuer web/self stays, since Ingress web/site names it");
  });

  test("a caller that the Certificate does not name is an error, and one that asked for nothing is not changed", () => {
    const stranger = s.injected("other", "hook");
    expectRefusal(() => replaced([...s.withCertManager(ecdsa), stranger]), "TARGET_NOT_FOUND", /calls other\.web\.svc/);
    const silent = { ...s.webhook(), kind: "MutatingWebhookConfiguration" };
    const { find, stderr } = replaced([...s.withCertManager(ecdsa), silent]);
    expect(bundleOf(find(silent.kind))).toBeUndefined();
    expect(stderr).toContain("MutatingWebhookConfiguration hook.web gets no bundle for hook-cert");
  });

  test("a caller that a hook makes later, and that would get no bundle, is an error", () => {
    const later = s.object("v1", "ConfigMap", "crds", { data: { content: toYaml([s.injected("later", "hook")]) } });
    const work = () => replaced([...s.withCertManager(ecdsa), later]);
    expectRefusal(work, "UNSUPPORTED_MANIFEST", /ConfigMap web\/crds describes an object that is made later/);
  });

  test("a List, a URL, an APIService, a later patch and a later Namespace all work", () => {
    const url = s.injected("url", "hook", {
      clientConfig: { url: "https://a.hooks.example:8443/x", caBundle: "Cg==" },
    });
    const apiService = s.object("apiregistration.k8s.io/v1", "APIService", "v1.example", {
      metadata: { annotations: { [INJECT]: "web/hook", kept: "yes" } },
      spec: { service: { namespace: "web", name: "hook" }, insecureSkipTLSVerify: true },
    });
    const items = [...s.withCertManager({ ...ecdsa, dnsNames: ["hook.web.svc", "*.hooks.example"] }), url];
    const { find, objects } = project().synth((chart) => {
      new ManifestTLS(chart, "tls");
      declare(chart, s.object("v1", "Namespace", "web"));
      declare(chart, { apiVersion: "v1", kind: "List", items });
      declare(chart, apiService).addJsonPatch(JsonPatch.add("/spec/version", "v1"));
    });
    const listed = find("List").items;
    expect(objects[0].kind).toBe("Namespace");
    expect(expectCallersVerify([...objects, ...listed])).toBe(2);
    expect(verifies(bundleOf(listed.at(-1)), find("Secret", "hook-cert"), "a.hooks.example")).toBe(true);
    expect(listed).toHaveLength(4);
    expect(find("APIService").metadata.annotations).toEqual({ kept: "yes" });
    expect(Object.keys(find("APIService").spec).sort()).toEqual(["caBundle", "service", "version"]);
  });
});

describe("certgen's Jobs", () => {
  const chart = (args = {}) => [...s.server(), s.webhook("hook", { failurePolicy: "Ignore" }), ...s.certgen(args)];

  test("go with the rights that only they use, and their arguments are kept to", () => {
    const shared = [s.object("v1", "ServiceAccount", "app"), ...s.rights("both", "Role", ["app", "certgen"])];
    const result = replaced([
      ...chart({ create: ["--key-name=k"], patch: ["--patch-failure-policy=Fail"] }),
      ...shared,
    ]);
    expect(expectCallersVerify(result.objects)).toBe(1);
    const kinds = ["Job", "ServiceAccount", "Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding"];
    expect(kinds.flatMap((kind) => namesOf(result, kind))).toEqual(["app", "both", "both"]);
    const secret = result.find("Secret", "hook-cert");
    const { ca, cert, k, ...files } = secretText(secret);
    expect({ "ca.crt": ca, "tls.crt": cert, "tls.key": k }).toEqual(files);
    expect([k.split("\n")[0], certificateOf(secret).subjectAltName]).toEqual([
      "-----BEGIN EC PRIVATE KEY-----",
      "DNS:hook, DNS:hook.web.svc",
    ]);
    expect(result.find("ValidatingWebhookConfiguration").webhooks[0].failurePolicy).toBe("Fail");
    expect(checksumsOf(result.find("Deployment"))).toEqual(["certloom/checksum-hook-cert"]);
    expect(checksumsOf(replaced(chart(), { restart: false }).find("Deployment"))).toEqual([]);
  });

  test("an argument or a target that is not known stops the synth", () => {
    expectRefusal(() => replaced(chart({ create: ["--days=3"] })), "UNSUPPORTED_MANIFEST", /web\/create.*--days/);
    expectRefusal(
      () => replaced(chart({ patch: ["--crds=a.b"] })),
      "TARGET_NOT_FOUND",
      /CustomResourceDefinition a\.b/,
    );
  });
});

describe("a Secret that the chart rendered", () => {
  test.for([
    ["tls.crt", "tls.key", "ca.crt"],
    ["tls.crt", "tls.key"],
    ["cert.pem", "key.pem", "root.pem"],
  ])("with the keys %s, %s and %s gives the same output for new keys", (keys) => {
    const { synth } = project();
    const once = () =>
      synth((chart) => {
        for (const object of s.rendered("hook", keys)) declare(chart, object);
        new ManifestTLS(chart, "tls");
      });
    const { objects, find } = once();
    expect(once().objects).toEqual(objects);
    expect(expectCallersVerify(objects)).toBe(1);
    const secret = find("Secret", "hook-cert");
    expect(secret.data[keys[1]]).toBe(secret.data["tls.key"]);
    expect(certificateOf(secret).subjectAltName).toBe("DNS:extra.example, DNS:hook.web.svc");
    expect(secret.metadata.labels).toEqual({ team: "a", "app.kubernetes.io/managed-by": "certloom" });
    expect(checksumsOf(find("Deployment"))).toHaveLength(1);
  });

  test("gives its bundle to a URL that it covers, and stays for one that it does not", () => {
    const calling = (host: string) => {
      const objects = s.rendered();
      const { webhooks } = objects.at(-1)!;
      const clientConfig = { url: `https://${host}/`, caBundle: webhooks[0].clientConfig.caBundle };
      webhooks.unshift({ ...webhooks[0], name: "url.example.com", clientConfig });
      return replaced(objects);
    };
    const { find } = calling("extra.example");
    expect(
      verifies(bundleOf(find("ValidatingWebhookConfiguration")), find("Secret", "hook-cert"), "extra.example"),
    ).toBe(true);
    expectRefusal(() => calling("far.example"), "NOTHING_TO_REPLACE", /hook\.web depends on the same CA/);
  });

  test("stays where something else depends on it or on its CA", () => {
    const [secret, ...rest] = s.rendered();
    const copy = s.object("v1", "ConfigMap", "roots", { data: { ca: secretText(secret)["ca.crt"] } });
    expectRefusal(
      () => replaced([secret, ...rest, copy]),
      "NOTHING_TO_REPLACE",
      /ConfigMap web\/roots depends on the same CA/,
    );
    const fuller = { ...secret, stringData: { token: "x" } };
    expectRefusal(() => replaced([fuller, ...rest]), "NOTHING_TO_REPLACE", /would not write "token"/);
  });
});

test("encryption reaches every Secret", () => {
  const encryption = { sealedSecrets: { certificate: sealingPair().certificate } };
  const result = replaced(s.withCertManager(ecdsa), { encryption });
  expect([namesOf(result, "Secret"), namesOf(result, "SealedSecret")]).toEqual([[], ["hook-cert", "self-ca"]]);
});

test("a chart that was read early may get new certificates, but not new callers of one", () => {
  const growing = (later: KubeObject[]) =>
    project().synth((chart) => {
      new ManifestTLS(chart, "tls");
      for (const object of s.withCertManager(ecdsa)) declare(chart, object);
      chart.toJson();
      for (const object of later) declare(chart, object);
    });
  expect(expectCallersVerify(growing([...s.server("b"), s.certificate("b", ecdsa), s.injected("b")]).objects)).toBe(2);
  const caller = { ...s.injected(), kind: "MutatingWebhookConfiguration" };
  expectRefusal(() => growing([caller]), "CONFLICTING_OPTIONS", /Add all objects before/);
});

test("nothing to do, a wrong option and two writers of a Secret are errors", () => {
  expectRefusal(() => replaced([...s.server(), s.webhook()]), "NOTHING_TO_REPLACE", /certManager\.enabled/);
  expectRefusal(() => replaced([], { service: "x" } as ManifestTLSProps), "UNKNOWN_OPTION", /"service"/);
  expectRefusal(() => replaced([...s.withCertManager(), ...s.certgen()]), "DUPLICATE_OBJECT", /both write/);
});
