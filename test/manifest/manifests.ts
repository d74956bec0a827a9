// Small manifests in the shapes that charts have.
import { createLeaf, createRootCa } from "certloom";
import { probeRules } from "../support/cluster/admission";
import type { KubeObject } from "../support/cluster/objects";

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
