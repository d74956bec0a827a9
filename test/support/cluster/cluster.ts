import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Api } from "./api";
import { type Machine, startApiServer, startControllers, startEtcd } from "./control-plane";
import { writeCredentials } from "./credentials";
import type { OpensslPair } from "./openssl";
import { freePort } from "./ports";
import { ref } from "./refs";
import { waitFor } from "./wait";

export interface Cluster {
  url: string;
  port: number;
  /** The API server's certificate, key and CA. */
  tls: OpensslPair;
  /** The kubeconfig that kubectl, Flux and Pulumi use, as the user `users.deployer`. */
  kubeconfig: string;
  /** The kubeconfig of Kubernetes' own programs, as the user `users.controllers`. */
  systemKubeconfig: string;
  /** An administrator's client, as the user `users.harness`. */
  api: Api;
  /** Holds the logs of the control plane, and goes with `stop()`. */
  dir: string;
  /** A new empty folder that goes with `stop()`. */
  tempDir(prefix?: string): string;
  /** Creates a namespace, and waits until pods can be created in it. Returns its name. */
  createNamespace(name: string, labels?: Record<string, string>): Promise<string>;
  /** Kills the API server and starts it again on the same port and data. */
  restartApiServer(): Promise<void>;
  /** Adds something for `stop()` to do. The last one added runs first. */
  defer(cleanup: () => unknown): void;
  /** Ends everything that was started on this cluster and deletes its files. */
  stop(): Promise<void>;
}

export interface ClusterOptions {
  /** Admission plugins to enable beside the default ones, such as "OwnerReferencesPermissionEnforcement". */
  admissionPlugins?: string[];
  /** Further flags of the API server, such as its feature gates. */
  apiServerFlags?: Record<string, string>;
  /** Set by `startNodeCluster`. @default this machine's loopback */
  machine?: Machine;
}

/** Starts etcd, kube-apiserver and the controller manager on loopback. There is no kubelet: see `runPod`. */
export async function startCluster({
  admissionPlugins = [],
  apiServerFlags,
  machine,
}: ClusterOptions = {}): Promise<Cluster> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-cluster-"));
  const cleanups: (() => unknown)[] = [() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 })];
  const defer = (cleanup: () => unknown) => void cleanups.push(cleanup);

  async function stop() {
    const errors = [];
    while (cleanups.length > 0) {
      try {
        await cleanups.pop()!();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  try {
    const port = await freePort();
    const url = `https://127.0.0.1:${port}`;
    const credentials = await writeCredentials(dir, url, machine ? [machine.network.apiService] : []);
    const api = new Api({ url, ca: credentials.tls.ca, token: credentials.harnessToken });
    defer(() => api.disconnect());

    const etcdPort = await freePort();
    await machine?.expose(etcdPort);
    await machine?.expose(port, machine.network.apiService);
    const settings = {
      dir,
      port,
      etcdUrl: `http://127.0.0.1:${etcdPort}`,
      credentials,
      api,
      admissionPlugins,
      apiServerFlags,
      machine,
    };
    defer((await startEtcd(settings)).stop);
    let apiServer = await startApiServer(settings);
    defer(() => apiServer.stop());
    defer((await startControllers(settings)).stop);

    return {
      url,
      port,
      tls: credentials.tls,
      kubeconfig: credentials.deployerKubeconfig,
      systemKubeconfig: credentials.controllersKubeconfig,
      api,
      dir,
      tempDir: (prefix = "temp") => fs.mkdtempSync(path.join(dir, `${prefix}-`)),
      async createNamespace(name, labels) {
        await api.create({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
        await waitFor(`the default ServiceAccount of ${name}`, () => api.find(ref.serviceAccount(name, "default")));
        return name;
      },
      async restartApiServer() {
        await apiServer.stop();
        apiServer = await startApiServer(settings);
      },
      defer,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
