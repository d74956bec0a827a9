// Small manifests in the shapes that charts have.
import { X509Certificate } from "node:crypto";
import { createLeaf, createRootCa } from "certloom";
import { expect } from "vitest";
import { probeRules } from "../support/cluster/admission";
import { type KubeObject, secretText } from "../support/cluster/objects";

export const INJECT = "cert-manager.io/inject-ca-from";

/** The builders for one namespace. */
export function shapes(namespace = "web") {
  const object = (apiVersion: string, kind: string, name: string, body: KubeObject = {}): KubeObject => ({
    apiVersion,
    kind,
    ...body,
    metadata: { name, ...(!/^Cluster|Configuration$/.test(kind) && { namespace }), ...body.metadata },
  });
  const issuer = (name: string, spec: KubeObject = { selfSigned: {} }, kind = "Issuer") =>
    object("cert-manager.io/v1", kind, name, { spec });
  const certificate = (name: string, spec: KubeObject = {}) =>
    object("cert-manager.io/v1", "Certificate", name, {
      spec: {
        secretName: `${name}-cert`,
        dnsNames: [`${name}.${namespace}.svc`],
        issuerRef: { name: "self" },
        ...spec,
      },
    });
  const server = (name = "hook", secretName = `${name}-cert`, container: KubeObject = {}) => {
    const labels = { app: name };
    const volumeMounts = [{ name: "files", mountPath: "/files" }];
    const spec = {
      containers: [{ name, image: "server", volumeMounts, ...container }],
      volumes: [{ name: "files", secret: { secretName } }],
    };
    return [
      object("v1", "Service", name, { spec: { selector: labels, ports: [{ port: 443, targetPort: 9443 }] } }),
      object("apps/v1", "Deployment", name, {
        spec: { replicas: 1, selector: { matchLabels: labels }, template: { metadata: { labels }, spec } },
      }),
    ];
  };
  const webhook = (name = "hook", { annotations, clientConfig, ...entry }: KubeObject = {}) =>
    object("admissionregistration.k8s.io/v1", "ValidatingWebhookConfiguration", `${name}.${namespace}`, {
      metadata: annotations && { annotations },
      webhooks: [
        {
          name: "probe.example.com",
          rules: probeRules,
          namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
          sideEffects: "None",
          admissionReviewVersions: ["v1"],
          clientConfig: { ...(!clientConfig?.url && { service: { namespace, name } }), ...clientConfig },
          ...entry,
        },
      ],
    });
  const injected = (name = "hook", from = name, more: KubeObject = {}) =>
    webhook(name, { annotations: { [INJECT]: `${namespace}/${from}` }, ...more });

  /** A root and the CA Issuer `name` that signs with it. It needs the Issuer "self". */
  const caIssuer = (name: string, spec: KubeObject = {}) => [
    certificate(`${name}-root`, { isCA: true, commonName: name, dnsNames: undefined, ...spec }),
    issuer(name, { ca: { secretName: `${name}-root-cert` } }),
  ];

  const rbac = "rbac.authorization.k8s.io/v1";
  const rights = (name: string, kind = "Role", accounts = [name]) => [
    object(rbac, kind, name, { rules: [] }),
    object(rbac, `${kind}Binding`, name, {
      roleRef: { apiGroup: "rbac.authorization.k8s.io", kind, name },
      subjects: accounts.map((account) => ({ kind: "ServiceAccount", name: account, namespace })),
    }),
  ];
  const job = (name: string, args: string[]) => {
    const env = [{ name: "NS", valueFrom: { fieldRef: { fieldPath: "metadata.namespace" } } }];
    const containers = [{ name, image: "mirror.example/tool", args, env }];
    const spec = { serviceAccountName: "certgen", restartPolicy: "OnFailure", containers };
    return object("batch/v1", "Job", name, { spec: { template: { spec } } });
  };
  const certgen = ({ create = [] as string[], patch = [] as string[] } = {}) => [
    object("v1", "ServiceAccount", "certgen"),
    ...rights("certgen"),
    ...rights("certgen", "ClusterRole"),
    job("create", [
      "create",
      "--host=hook,hook.$(NS).svc",
      "--namespace=$(NS)",
      "--secret-name",
      "hook-cert",
      ...create,
    ]),
    job("patch", ["patch", `--webhook-name=hook.${namespace}`, "--secret-name=hook-cert", ...patch]),
  ];

  /** What Helm's genCA and genSignedCert give: new keys at each call. */
  const rendered = (name = "hook", keys = ["tls.crt", "tls.key", "ca.crt"]) => {
    const root = createRootCa({ subject: { commonName: "chart" } });
    const { certificate, key } = createLeaf({ issuer: root, dnsNames: [`${name}.${namespace}.svc`, "extra.example"] });
    const values = [certificate.pem, key, root.certificate.pem];
    const data = Object.fromEntries(keys.map((each, index) => [each, btoa(values[index])]));
    const labels = { team: "a", "app.kubernetes.io/instance": "release" };
    return [
      object("v1", "Secret", `${name}-cert`, { metadata: { labels }, data }),
      ...server(name),
      webhook(name, { clientConfig: { caBundle: btoa(root.certificate.pem) } }),
    ];
  };
  const withCertManager = (spec: KubeObject = {}) => [
    ...server(),
    certificate("hook", spec),
    issuer("self"),
    injected(),
  ];
  return {
    object,
    issuer,
    certificate,
    caIssuer,
    server,
    webhook,
    injected,
    rights,
    job,
    certgen,
    rendered,
    withCertManager,
  };
}

function clientConfigsOf({ kind, webhooks, spec }: KubeObject): KubeObject[] {
  if (kind === "APIService") return [spec];
  if (kind === "CustomResourceDefinition") return [spec.conversion?.webhook?.clientConfig ?? []].flat();
  return (webhooks ?? []).map(({ clientConfig }: KubeObject) => clientConfig);
}

/** By Node's own X.509 code. The leaf must be signed by a root of the bundle directly. */
export function verifies(caBundle: string | undefined, secret: KubeObject, host: string): boolean {
  const leaf = new X509Certificate(secretText(secret)["tls.crt"]);
  const roots = atob(caBundle ?? "").match(/-----BEGIN[^]*?END CERTIFICATE-----/g) ?? [];
  const isSigned = roots.some((root) => leaf.verify(new X509Certificate(root).publicKey));
  return isSigned && leaf.checkHost(host, { subject: "never" }) !== undefined;
}

/** Each caller's bundle must verify a Secret that the pods behind its Service mount. Returns how many there are. */
export function expectCallersVerify(objects: KubeObject[]): number {
  const find = (kind: string, namespace: string, name: string) =>
    objects.find((each) => each.kind === kind && each.metadata.namespace === namespace && each.metadata.name === name);
  const callers = objects.flatMap(clientConfigsOf).filter(({ service }) => service);
  for (const { service, caBundle } of callers) {
    const { namespace, name } = service;
    const selector = Object.entries(find("Service", namespace, name)!.spec.selector);
    const pods = objects
      .filter(({ kind, metadata }) => kind === "Deployment" && metadata.namespace === namespace)
      .map(({ spec }) => spec.template)
      .filter(({ metadata }) => selector.every(([label, value]) => metadata.labels[label] === value));
    expect(pods).not.toEqual([]);
    for (const { spec } of pods) {
      const secrets = spec.volumes.flatMap(
        ({ secret }: KubeObject) => find("Secret", namespace, secret?.secretName) ?? [],
      );
      const isVerified = secrets.some((secret: KubeObject) => verifies(caBundle, secret, `${name}.${namespace}.svc`));
      expect(isVerified, `the bundle for ${namespace}/${name}`).toBe(true);
    }
  }
  return callers.length;
}

/** The shared manifests, each with its number of callers. */
export const REAL_MANIFESTS = {
  "aws-load-balancer-controller": 9,
  "ingress-nginx": 1,
  keda: 7,
  "kubebuilder-scaffold": 5,
  "opentelemetry-operator": 8,
  "plugin-barman-cloud": 0,
  "prometheus-admission-webhook": 3,
};
