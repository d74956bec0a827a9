// What a copy of an example has in the cluster, checked from the node with OpenSSL.
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";

/** The real controller makes a Job of the namespace's one CronJob, and the real kubelet runs it. */
export async function runCronJob(cluster: k.NodeCluster, namespace: string): Promise<void> {
  const [cronJob] = await cluster.api.list(h.ref.cronJob(namespace));
  await h.triggerCronJob(cluster, namespace, cronJob!.metadata.name, "controller");
  await k.jobsSucceeded(cluster, namespace);
}

/** `server` names the Deployment and its Service. */
export function installedWebhook(cluster: k.NodeCluster, namespace: string, server: string) {
  async function certificates() {
    const { spec } = (await cluster.api.get(h.ref.deployment(namespace, server))).spec.template;
    const secret = await cluster.api.get(h.ref.secret(namespace, spec.volumes[0].secret.secretName));
    const { "tls.crt": chain, "ca.crt": bundle } = h.secretText(secret);
    const leaf = new X509Certificate(chain!);
    const roots = bundle!.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem));
    return { secret, leaf: leaf.toString(), root: roots.find((root) => leaf.verify(root.publicKey))!.toString() };
  }

  /** Waits until every pod presents the Secret's leaf, and OpenSSL verifies it by that leaf's root alone. */
  async function settled() {
    await k.jobsSucceeded(cluster, namespace);
    const pods = await k.rolledOut(cluster, namespace, server);
    const current = await certificates();
    const rootFile = path.join(cluster.tempDir("root"), "root.crt");
    fs.writeFileSync(rootFile, current.root);
    const verify = ["-CAfile", rootFile, "-verify_return_error", "-verify_hostname", `${server}.${namespace}.svc`];
    for (const { metadata, status } of pods) {
      await k.waitIn(cluster, namespace, `${metadata.name} to present the certificate in its Secret`, async () => {
        const { stdout } = await cluster.runOnNode("openssl", [
          "s_client",
          "-connect",
          `${status.podIP}:8443`,
          ...verify,
        ]);
        return stdout.includes(current.leaf);
      });
    }
    const containers: string[] = pods.map(({ status }) => status.containerStatuses[0].containerID);
    return { ...current, containers };
  }

  async function trustOnly(root: string) {
    const configurations = await cluster.api.list(h.ref.validatingWebhooks());
    const own = configurations.find(({ webhooks }) => webhooks[0].clientConfig.service.namespace === namespace);
    const change = { op: "replace", path: "/webhooks/0/clientConfig/caBundle", value: btoa(root) };
    await cluster.api.patch(own!, [change], { type: "json" });
  }
  return { settled, trustOnly };
}

export function installedMesh(cluster: k.NodeCluster, namespace: string) {
  const secretOf = async (peer: string) =>
    h.secretText(await cluster.api.get(h.ref.secret(namespace, `mesh-${peer}-tls`)));

  /** Calls the server's pod as the client, with what their Secrets hold now. Returns all that OpenSSL prints. */
  async function call(client: string, server: string): Promise<string> {
    const [pod] = await k.rolledOut(cluster, namespace, server);
    const [own, other] = [await secretOf(client), await secretOf(server)];
    const dir = cluster.tempDir("peer");
    const files = { cert: own["tls.crt"], key: own["tls.key"], CAfile: other["tls.crt"] };
    const args = ["s_client", "-quiet", "-verify_return_error", "-connect", `${pod!.status.podIP}:8443`];
    for (const [flag, content] of Object.entries(files)) {
      fs.writeFileSync(path.join(dir, flag), content!);
      args.push(`-${flag}`, path.join(dir, flag));
    }
    const request = { input: "GET / HTTP/1.0\r\n\r\n", allowFailure: true };
    const { stdout, stderr } = await cluster.runOnNode("openssl", args, request);
    return stdout + stderr;
  }

  /** Waits until the server presents the certificate in its Secret, and knows the client by that in its own. */
  async function greets(server: string, client: string): Promise<void> {
    await k.waitIn(cluster, namespace, `${server} to greet ${client}`, async () => {
      const output = await call(client, server);
      if (!output.includes(`hello, ${client}`)) throw new Error(output);
      return true;
    });
  }
  return { secretOf, call, greets };
}
