// Checks a manifest's callers against its Secrets, without certloom's own code.
import { X509Certificate } from "node:crypto";
import { expect } from "vitest";
import { type KubeObject, secretText } from "../support/cluster/objects";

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
