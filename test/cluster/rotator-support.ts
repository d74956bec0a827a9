import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { CertRotator, type CertRotatorOptions } from "certloom/agent";
import * as h from "../support/cluster";

const RBAC = "rbac.authorization.k8s.io";

/** The Role and ClusterRole that the manual prints, for another namespace. */
function documentedRights(namespace: string): h.KubeObject[] {
  const page = fs.readFileSync(path.join(import.meta.dirname, "../../docs/tasks/cert-rotator.md"), "utf8");
  const yaml = /```yaml\n([^]*?)```/.exec(page)![1]!;
  const moved = yaml.replaceAll("policy", namespace).replaceAll("hook-certificates", namespace);
  return h.parseManifests(moved.replace("[hook]", `[${namespace}]`));
}

/** A namespace whose operator has the documented rights and no others. Its webhook configuration has the same name. */
export async function operatorIn(cluster: h.Cluster, namespace: string) {
  await cluster.createNamespace(namespace);
  const user = h.serviceAccountUser(namespace, "default");

  async function grant(role: h.KubeObject) {
    const { kind, metadata, rules } = role;
    await cluster.api.create({ apiVersion: `${RBAC}/v1`, ...role });
    await cluster.api.create({
      apiVersion: `${RBAC}/v1`,
      kind: `${kind}Binding`,
      metadata,
      roleRef: { apiGroup: RBAC, kind, name: metadata.name },
      subjects: [{ kind: "ServiceAccount", namespace, name: "default" }],
    });
    const [{ apiGroups, resources, resourceNames, verbs }] = rules;
    const what = { group: apiGroups[0], resource: resources[0], name: resourceNames[0], verb: verbs[0] };
    const spec = { user, resourceAttributes: { ...what, namespace: metadata.namespace } };
    const review = { apiVersion: "authorization.k8s.io/v1", kind: "SubjectAccessReview", spec };
    await h.waitFor("the right to apply", async () => (await cluster.api.create(review)).status.allowed);
  }
  for (const role of documentedRights(namespace)) await grant(role);

  const token = await h.serviceAccountToken(cluster, namespace, "default");
  const connection = { server: cluster.url, ca: cluster.tls.ca, token: () => token };
  const log: h.KubeObject[] = [];
  const logger = (level: string, message: string, fields?: object) => void log.push({ level, message, ...fields });
  return {
    namespace,
    user,
    log,
    grant,
    rotator: (options: Partial<CertRotatorOptions> = {}) =>
      new CertRotator({ namespace, service: "hook", connection, logger, ...options }),
    secret: (name: string) => cluster.api.find(h.ref.secret(namespace, name)),
    events: () => cluster.api.list(h.ref.event(namespace)),
    mount: () => h.mountVolume(cluster, namespace, { secret: { secretName: "hook-tls", optional: true } }),
    declareWebhook: (port = 443) =>
      cluster.api.create({
        ...h.ref.validatingWebhooks(),
        metadata: { name: namespace },
        webhooks: [
          {
            name: "probe.example.com",
            rules: h.probeRules,
            namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
            sideEffects: "None",
            admissionReviewVersions: ["v1"],
            clientConfig: { service: { namespace, name: "hook", port } },
          },
        ],
      }),
    injected: async () =>
      atob((await cluster.api.get(h.ref.validatingWebhooks(namespace))).webhooks[0].clientConfig.caBundle ?? ""),
  };
}

export const certificatesIn = (pem = "") =>
  pem.match(/-----BEGIN CERTIFICATE[^]*?END CERTIFICATE-----\n/g)?.map((each) => new X509Certificate(each)) ?? [];

/** Runs `work` while the rotators check in the background. */
export async function whileRunning(rotators: CertRotator[], work: () => Promise<unknown>) {
  const stop = new AbortController();
  const loops = rotators.map((rotator) => rotator.start(stop.signal));
  try {
    await work();
  } finally {
    stop.abort();
    await Promise.all(loops);
  }
}
