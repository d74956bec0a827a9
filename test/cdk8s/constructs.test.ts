import { createPrivateKey, X509Certificate } from "node:crypto";
import { Chart, Duration } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { describe, expect, it } from "vitest";
import * as t from "./support";

const synth = <T>(define: t.Define<T>, context = {}) =>
  t.synthChart(define, { context: { ...t.withoutAgent, ...context } });
const lifetimeInDays = ({ notAfter }: { notAfter: string }) =>
  Math.round((Date.parse(notAfter) - Date.now()) / t.days(1));

describe("SelfSignedCA and ServingCert", () => {
  it("keep their keys in separate Secrets, and describe them in outputs", () => {
    const { find, result } = synth((chart) => {
      const ca = new SelfSignedCA(chart, "MyRoot");
      const leaf = new ServingCert(chart, "api", { ca, service: "api", clusterDomain: "corp.example" });
      return { ca, leaf, stranger: new SelfSignedCA(chart, "stranger") };
    });
    const { ca, leaf, stranger } = result;
    const secret = find("Secret", "api-tls");
    const files = t.secretText(secret);
    expect([secret.type, files]).toEqual([
      "kubernetes.io/tls",
      { "tls.crt": leaf.certificate, "tls.key": expect.any(String), "ca.crt": ca.caBundle },
    ]);
    const [certificate, root] = [t.certificateOf(secret), t.certificateOf(find("Secret", "my-root-ca"))];
    expect(certificate.checkPrivateKey(createPrivateKey(files["tls.key"]!))).toBe(true);
    expect(certificate.verify(root.publicKey)).toBe(true);
    expect(certificate.verify(new X509Certificate(stranger.certificate).publicKey)).toBe(false);
    expect(certificate.subjectAltName?.split(", ").sort()).toEqual(
      ["api", "api.web", "api.web.svc", "api.web.svc.corp.example"].map((name) => `DNS:${name}`),
    );

    expect(Date.parse(leaf.notAfter)).toBe(Date.parse(certificate.validTo));
    expect(Date.parse(leaf.notAfter) - Date.parse(leaf.renewAt)).toBe(t.days(30));
    expect(leaf.checksum).toMatch(/^[0-9a-f]{64}$/);
    expect(ca.fingerprint).toBe(root.fingerprint256.replaceAll(":", "").toLowerCase());
    expect(root.checkPrivateKey(createPrivateKey(ca.signer.key!))).toBe(true);
    expect(leaf.volume()).toEqual({ name: "api-tls", secret: { secretName: "api-tls" } });
    expect(leaf.volumeMount()).toEqual({ name: "api-tls", mountPath: "/var/run/secrets/tls", readOnly: true });
    expect(leaf.volumeMount("/tls").mountPath).toBe("/tls");
  });

  it("publish the bundle, and keep the CA's key out of the cluster when asked", () => {
    const publishTo = [{ namespace: "a" }, { namespace: "web", name: "roots", key: "roots.pem" }];
    const {
      find,
      result: ca,
      stderr,
    } = synth((chart) => new SelfSignedCA(chart, "root", { publishTo, keyInCluster: false }));
    expect(find("ConfigMap", "root-ca-bundle")).toMatchObject({
      metadata: { namespace: "a" },
      data: { "ca.crt": ca.caBundle },
    });
    expect(find("ConfigMap", "roots").data).toEqual({ "roots.pem": ca.caBundle });
    expect(ca.volume().configMap).toEqual({ name: "roots" });
    expect(find("Secret").data).not.toHaveProperty(["tls.key"]);
    expect(stderr).not.toContain("private keys");
  });

  it("add aliases, and an HMAC key that outlives a rotation", () => {
    const project = t.project();
    const [before, after] = ["1", "2"].map((rotationId) => {
      const options = { service: "hook", keyAliases: { key: "tls.key" }, hmacKey: true, rotationId };
      return project.synth((chart) => new WebhookTLS(chart, "hook", options)).find("Secret", "hook-tls").data;
    });
    expect(after.key).toBe(after["tls.key"]);
    expect(after.key).not.toBe(before.key);
    expect(after["hmac.key"]).toBe(before["hmac.key"]);
    expect(Buffer.from(after["hmac.key"], "base64")).toHaveLength(32);
  });
});

describe("WebhookTLS", () => {
  it("declares both configurations with the bundle, and labels every object", () => {
    const { find, objects, result } = t.synthChart((chart) => {
      const entries = [{ name: "things.example.org", path: "/check", rules: t.thingRules }];
      return new WebhookTLS(chart, "hook", {
        service: "policy",
        port: 8443,
        validating: entries,
        mutating: entries,
        labels: { team: "a" },
        annotations: { note: "b" },
        caOptions: { secretName: "root", validFor: "2y" },
      });
    });
    const service = { namespace: "web", name: "policy", port: 8443, path: "/check" };
    for (const kind of ["ValidatingWebhookConfiguration", "MutatingWebhookConfiguration"]) {
      const { metadata, webhooks } = find(kind, "hook.web");
      expect(metadata).not.toHaveProperty("namespace");
      expect(webhooks).toMatchObject([
        { sideEffects: "None", clientConfig: { service, caBundle: btoa(result.caBundle) } },
      ]);
    }
    const labels = { team: "a", "app.kubernetes.io/managed-by": "certloom" };
    for (const { metadata } of objects) expect(metadata).toMatchObject({ labels, annotations: { note: "b" } });
    expect(find("CronJob").metadata.name).toBe("hook-rotation");
    expect(t.secretText(find("Secret", "root"))["tls.crt"]).toBe(result.caBundle);
    expect([lifetimeInDays(result.ca!), lifetimeInDays(result)]).toEqual([730, 365]);
    expect(result.volumeMount().mountPath).toBe("/var/run/secrets/webhook");
  });

  it("refuses to guard its own pods until excludeOwnNamespace says what to do", () => {
    const rules = [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] }];
    const selector = (excludeOwnNamespace?: boolean) => {
      const options = { service: "hook", validating: [{ name: "pods.example.org", rules }], excludeOwnNamespace };
      const { find } = synth((chart) => new WebhookTLS(chart, "hook", options));
      return find("ValidatingWebhookConfiguration").webhooks[0].namespaceSelector;
    };
    t.expectRefusal(selector, "WEBHOOK_DEADLOCK", /Set excludeOwnNamespace/);
    expect(selector(true).matchExpressions).toEqual([
      { key: "kubernetes.io/metadata.name", operator: "NotIn", values: ["web"] },
    ]);
    expect(selector(false)).toBeUndefined();
  });
});

describe("defaults", () => {
  it("come from the options, then the CA, then the context, which may be JSON", () => {
    const context = {
      "certloom:certificate": '{"validFor":"100d"}',
      "certloom:ca": { rotation: false, validFor: "3y" },
    };
    const { result } = synth((chart) => {
      const plain = new SelfSignedCA(chart, "plain");
      const ca = new SelfSignedCA(chart, "root", { defaults: { validFor: "200d" } });
      return [
        new ServingCert(chart, "a", { ca, service: "a", validFor: Duration.days(300) }),
        new ServingCert(chart, "b", { ca, service: "b" }),
        new ServingCert(chart, "c", { ca: plain, service: "c" }),
        plain,
      ];
    }, context);
    expect(result.map(lifetimeInDays)).toEqual([300, 200, 100, 1095]);
  });

  it.each([
    [{ "certloom:certificate": { validFor: "soon" } }, {}, /in the context certloom:certificate: validFor/],
    [{ "certloom:ca": { secretName: "x" } }, {}, /in the context certloom:ca: "secretName" is not an option/],
    [{ "certloom:ca": "{" }, {}, /the context certloom:ca is "\{"\. Use an object/],
    [{}, { renewBefore: "2y" }, /renewBefore \(set in the defaults of SelfSignedCA "shop\/root"\)/],
  ])("are named in errors: %j %j", (context, defaults, cause) => {
    const app = (chart: Chart) =>
      new ServingCert(chart, "a", { service: "a", ca: new SelfSignedCA(chart, "root", { defaults }) });
    expect(() => synth(app, context)).toThrow(cause);
  });
});

describe("PeerAuthMesh", () => {
  it("gives each peer one folder with its own key and the pins that it accepts", () => {
    const peers = ["a", "b", { name: "c", trusts: ["a"] }];
    const { find, result: mesh } = synth((chart) => new PeerAuthMesh(chart, "mesh", { peers }));
    expect(mesh.peerNames).toEqual(["a", "b", "c"]);
    expect(mesh.peer("c").volume().projected?.sources).toEqual([
      { secret: { name: "mesh-c-tls" } },
      { configMap: { name: "mesh-c-peers" } },
    ]);
    expect(t.secretText(find("Secret", "mesh-b-tls"))["tls.crt"]).toBe(mesh.peer("b").certificate);
    const pinnedIn = (name: string) =>
      mesh.peerNames.filter((peer) => find("ConfigMap", name).data["ca.crt"].includes(mesh.peer(peer).certificate));
    expect([pinnedIn("mesh-peers"), pinnedIn("mesh-c-peers")]).toEqual([["a", "b", "c"], ["a"]]);
    expect(() => mesh.peer("d")).toThrow(/PeerAuthMesh "shop\/mesh".*"d"/);
    t.expectRefusal(() => mesh.volume(), "OUTPUT_UNAVAILABLE", /Use peer\(name\)\.volume\(\)/);
  });

  it("gives each pod of a StatefulSet a folder, and grows linearly", () => {
    const [small, large] = [10, 40].map((replicas) =>
      synth((chart) => new PeerAuthMesh(chart, "mesh", { statefulSet: { name: "db", service: "db", replicas } })),
    );
    const paths = small!.result
      .volume()
      .projected!.sources.flatMap(({ secret, configMap }) => (secret ?? configMap)!.items!.map(({ path }) => path));
    expect(paths).toHaveLength(30);
    expect(paths.slice(0, 3)).toEqual(["db-0/tls.crt", "db-0/tls.key", "db-0/ca.crt"]);
    expect(large!.yaml.length / small!.yaml.length).toBeLessThan(4.1);
  });
});

describe("external", () => {
  const validating = [{ name: "things.example.org", rules: t.thingRules }];
  const hook = (options: object) =>
    synth((chart) => new WebhookTLS(chart, "hook", { service: "hook", validating, ...options }));

  it("keeps the Secret's name and the mounts, whoever issues", () => {
    const own = hook({});
    const managed = hook({ external: { certManager: {} } });
    const supplied = hook({ external: { secretName: "hook-tls", caBundle: own.result.caBundle } });
    const mounts = ({ result }: typeof own) => [
      result.secretName,
      result.secret.name,
      result.volume(),
      result.volumeMount(),
    ];
    expect([mounts(managed), mounts(supplied)]).toEqual([mounts(own), mounts(own)]);
    expect(managed.find("Certificate", "hook").spec.secretName).toBe("hook-tls");
    expect(supplied.objects).toEqual([own.find("ValidatingWebhookConfiguration")]);
  });

  it("leaves the bundle to cert-manager's injector, and declares no Issuer beside the user's", () => {
    const { find, objects, result } = hook({ external: { certManager: { issuerRef: { name: "corp" } } } });
    expect(objects.map(({ kind }) => kind)).toEqual(["Certificate", "ValidatingWebhookConfiguration"]);
    const { metadata, webhooks } = find("ValidatingWebhookConfiguration");
    expect(metadata.annotations).toEqual({ "cert-manager.io/inject-ca-from": "web/hook" });
    expect(webhooks[0].clientConfig).not.toHaveProperty("caBundle");
    t.expectRefusal(() => result.caBundle, "OUTPUT_UNAVAILABLE", /caBundle is not available/);
  });

  it.each([
    [{ validFor: "30m" }, /validFor is "30m"\. cert-manager needs at least "1h"/],
    [{ renewBefore: "1m" }, /cert-manager needs at least "5m"/],
    [{ subject: { serialNumber: ["1", "2"] } }, /cert-manager takes only one/],
    [{ inject: { crds: ["things.example.org"] } }, /inject cannot be combined with external/],
  ])("refuses what cert-manager cannot do: %j", (options, cause) => {
    expect(() => hook({ external: { certManager: {} }, ...options })).toThrow(cause);
  });
});
