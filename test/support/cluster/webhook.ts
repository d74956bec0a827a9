import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import tls from "node:tls";
import { engine } from "./checkout";
import type { Cluster } from "./cluster";
import { freePort } from "./ports";
import { startDaemon } from "./processes";
import { ref } from "./refs";
import { type MountedVolume, mountVolume, type VolumeFiles } from "./volumes";
import { waitFor } from "./wait";

export interface WebhookOptions {
  namespace: string;
  secretName: string;
  /**
   * The Service to stand behind. If it exists with a cluster IP, which is on loopback, the server listens there.
   * Otherwise it is made with `pointServiceAtLocalhost`. @default none; the server just listens on 127.0.0.1
   */
  service?: string;
  /** The port in the webhook's `clientConfig`. Only root may use 443. @default the Service's first, else a free one */
  port?: number;
  /** @default "tls.crt" */
  certName?: string;
  /** @default "tls.key" */
  keyName?: string;
}

export interface Webhook {
  host: string;
  port: number;
  volume: MountedVolume;
  /** Delivers the Secret as it is now, or an earlier `volume.read()`, and waits until the server presents it. */
  deliver(files?: VolumeFiles): Promise<void>;
  /** The leaf that the server presents now. */
  certificate(): Promise<X509Certificate>;
  log(): string;
  stop(): Promise<void>;
}

/** Makes the API server call localhost for this Service, while it still verifies the name `<name>.<namespace>.svc`. */
export async function pointServiceAtLocalhost(cluster: Cluster, namespace: string, name: string): Promise<void> {
  const spec = { type: "ExternalName", externalName: "localhost" };
  const service = { apiVersion: "v1", kind: "Service", metadata: { namespace, name }, spec };
  await cluster.api.patch(service, service, { type: "apply", force: true });
}

/**
 * Starts a controller-runtime server on a mounted Secret. `/mutate...` adds `mutatedLabel`, `/convert...` converts
 * custom resources, and any other path denies objects that have `denyLabel`. Every request is a full handshake.
 */
export async function startWebhook(cluster: Cluster, options: WebhookOptions): Promise<Webhook> {
  const { namespace, secretName, certName = "tls.crt", keyName = "tls.key" } = options;
  const service = options.service ? await cluster.api.find(ref.service(namespace, options.service)) : undefined;
  const hasClusterIp = service?.spec.clusterIP?.startsWith("127.");
  if (options.service && !hasClusterIp) await pointServiceAtLocalhost(cluster, namespace, options.service);
  const host: string = hasClusterIp ? service!.spec.clusterIP : "127.0.0.1";
  const port: number = options.port ?? service?.spec.ports?.[0]?.port ?? (await freePort());

  async function certificate() {
    // This only looks at the certificate. Whether it is trusted is for the API server to say.
    const socket = tls.connect({ host, port, rejectUnauthorized: false });
    try {
      await once(socket, "secureConnect");
      return socket.getPeerX509Certificate()!;
    } finally {
      socket.destroy();
    }
  }

  const volume = await mountVolume(cluster, namespace, { secret: { secretName } });
  const presentsMountedLeaf = async () =>
    (await certificate()).raw.equals(new X509Certificate(fs.readFileSync(path.join(volume.dir, certName))).raw);
  const { log, stop } = await startDaemon(
    await engine("certloom-webhook"),
    { host, port, "cert-dir": volume.dir, "cert-name": certName, "key-name": keyName },
    { logFile: `${volume.dir}.log`, ready: presentsMountedLeaf },
  );
  cluster.defer(stop);

  async function deliver(files?: VolumeFiles) {
    await volume.deliver(files);
    await waitFor(`the webhook to present the certificate in ${secretName}`, presentsMountedLeaf);
  }
  return { host, port, volume, deliver, certificate, log, stop };
}
