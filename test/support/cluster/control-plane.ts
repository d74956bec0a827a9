import fs from "node:fs";
import path from "node:path";
import type { Api } from "./api";
import { auditLogIn, auditPolicy } from "./audit";
import { engine } from "./checkout";
import type { Credentials } from "./credentials";
import { freePort } from "./ports";
import { type Daemon, type Flags, startDaemon } from "./processes";
import { ref } from "./refs";

/** A private network with a real node, in which the control plane runs. */
export interface Machine {
  /** Of Kubernetes. */
  version: string;
  network: { node: string; services: string; apiService: string };
  launcher: string[];
  expose(port: number, alsoAt?: string): Promise<void>;
}

export interface ControlPlaneSettings {
  dir: string;
  port: number;
  etcdUrl: string;
  credentials: Credentials;
  api: Api;
  admissionPlugins: string[];
  apiServerFlags?: Flags;
  machine?: Machine;
}

async function start(name: string, flags: Flags, ready: () => unknown, { dir, machine }: ControlPlaneSettings) {
  const binary = await engine(machine && name !== "etcd" ? `${name}-${machine.version}` : name);
  return startDaemon(binary, flags, { logFile: path.join(dir, `${name}.log`), ready, launcher: machine?.launcher });
}

export async function startEtcd(settings: ControlPlaneSettings): Promise<Daemon> {
  const { dir, etcdUrl } = settings;
  const peerUrl = `http://127.0.0.1:${await freePort()}`;
  const flags = {
    "data-dir": path.join(dir, "etcd"),
    "listen-client-urls": etcdUrl,
    "advertise-client-urls": etcdUrl,
    "listen-peer-urls": peerUrl,
    "initial-advertise-peer-urls": peerUrl,
    "initial-cluster": `default=${peerUrl}`,
    "unsafe-no-fsync": true,
  };
  const ready = async () => (await fetch(`${etcdUrl}/health`)).ok;
  return start("etcd", flags, ready, settings);
}

export async function startApiServer(settings: ControlPlaneSettings): Promise<Daemon> {
  const { dir, port, etcdUrl, credentials, api, admissionPlugins, machine } = settings;
  const policyFile = path.join(dir, "audit-policy.json");
  fs.writeFileSync(policyFile, JSON.stringify(auditPolicy));
  const flags = {
    "etcd-servers": etcdUrl,
    "bind-address": "127.0.0.1",
    "advertise-address": "127.0.0.1",
    "secure-port": port,
    // Endpoints may not be loopback addresses.
    "endpoint-reconciler-type": "none",
    // Whatever Service the API server calls, the request stays on this machine.
    "service-cluster-ip-range": "127.77.0.0/16",
    "tls-cert-file": credentials.tls.files.cert,
    "tls-private-key-file": credentials.tls.files.key,
    "token-auth-file": credentials.tokenFile,
    "authorization-mode": "RBAC",
    "enable-admission-plugins": admissionPlugins.join(),
    "service-account-issuer": "https://kubernetes.default.svc",
    "service-account-key-file": credentials.tokenSigningKey,
    "service-account-signing-key-file": credentials.tokenSigningKey,
    "audit-policy-file": policyFile,
    "audit-log-path": auditLogIn(dir),
  };
  const withNode = machine && {
    "advertise-address": machine.network.node,
    "service-cluster-ip-range": machine.network.services,
    // Without kube-proxy, a Service is reached only at its endpoints.
    "enable-aggregator-routing": true,
    "kubelet-preferred-address-types": "InternalIP",
  };
  return start(
    "kube-apiserver",
    { ...flags, ...withNode, ...settings.apiServerFlags },
    () => api.request("GET", "/readyz"),
    settings,
  );
}

export async function startControllers(settings: ControlPlaneSettings): Promise<Daemon> {
  const { credentials, api, machine } = settings;
  const controllers = [
    "garbage-collector",
    "namespace",
    "serviceaccount",
    "root-ca-certificate-publisher",
    "job",
    "cronjob",
    "ttl-after-finished",
  ];
  const flags = {
    kubeconfig: credentials.controllersKubeconfig,
    "secure-port": 0,
    "leader-elect": false,
    "root-ca-file": credentials.tls.files.ca,
    // It would make the default folder on this machine.
    "flex-volume-plugin-dir": path.join(settings.dir, "volume-plugins"),
    "kube-api-qps": 200,
    "kube-api-burst": 400,
    controllers: machine ? "*" : controllers.map((name) => `${name}-controller`).join(),
  };
  const ready = () => api.find(ref.serviceAccount("default", "default"));
  return start("kube-controller-manager", flags, ready, settings);
}
