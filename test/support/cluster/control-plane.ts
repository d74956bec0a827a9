import fs from "node:fs";
import path from "node:path";
import type { Api } from "./api";
import { auditLogIn, auditPolicy } from "./audit";
import { engine } from "./checkout";
import type { Credentials } from "./credentials";
import { freePort } from "./ports";
import { type Daemon, startDaemon } from "./processes";
import { ref } from "./refs";

export interface ControlPlaneSettings {
  dir: string;
  port: number;
  etcdUrl: string;
  credentials: Credentials;
  api: Api;
  admissionPlugins: string[];
}

export async function startEtcd({ dir, etcdUrl }: ControlPlaneSettings): Promise<Daemon> {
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
  return startDaemon(await engine("etcd"), flags, { logFile: path.join(dir, "etcd.log"), ready });
}

export async function startApiServer(settings: ControlPlaneSettings): Promise<Daemon> {
  const { dir, port, etcdUrl, credentials, api, admissionPlugins } = settings;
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
  const ready = () => api.request("GET", "/readyz");
  return startDaemon(await engine("kube-apiserver"), flags, { logFile: path.join(dir, "kube-apiserver.log"), ready });
}

export async function startControllers({ dir, credentials, api }: ControlPlaneSettings): Promise<Daemon> {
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
    "kube-api-qps": 200,
    "kube-api-burst": 400,
    controllers: controllers.map((name) => `${name}-controller`).join(),
  };
  const ready = () => api.find(ref.serviceAccount("default", "default"));
  const logFile = path.join(dir, "kube-controller-manager.log");
  return startDaemon(await engine("kube-controller-manager"), flags, { logFile, ready });
}
