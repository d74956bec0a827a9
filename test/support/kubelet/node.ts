// A cluster with one real node: the scheduler, every controller, containerd, runc and the kubelet.
import fs from "node:fs";
import path from "node:path";
import { engine } from "../cluster/checkout";
import { type Cluster, type ClusterOptions, startCluster } from "../cluster/cluster";
import type { KubeObject } from "../cluster/objects";
import { type CommandOptions, type CommandResult, type Flags, run, startDaemon } from "../cluster/processes";
import { type AddImage, imageBuilder } from "./images";
import { CNI_PLUGINS, locate, network, type Sandbox, startSandbox } from "./sandbox";

/** The agent's default image. Here it holds conda-forge's Node 24, and nothing else. */
export const NODE_IMAGE = "docker.io/library/node:24-alpine";
const PAUSE_IMAGE = "certloom.test/pause:1";
const RUNTIME_SOCKET = "/run/containerd/containerd.sock";

/** There is no kube-proxy and no DNS. Pods reach the API server, which calls webhooks at their pods' addresses. */
export interface NodeCluster extends Cluster {
  addImage: AddImage;
  /** Runs a command where it can reach the pods. */
  runOnNode(command: string, args: string[], options?: CommandOptions): Promise<CommandResult>;
}

function writeIn(dir: string, name: string, text: string): string {
  fs.writeFileSync(path.join(dir, name), text);
  return path.join(dir, name);
}

async function startRuntime(cluster: NodeCluster, { launcher }: Sandbox): Promise<void> {
  const [dir, cni] = [cluster.tempDir("containerd"), cluster.tempDir("cni")];
  const ipam = { type: "host-local", subnet: network.pods };
  const plugins = [{ type: "bridge", bridge: "pods", isDefaultGateway: true, ipam }];
  writeIn(cni, "pods.conflist", JSON.stringify({ cniVersion: "1.0.0", name: "pods", plugins }));
  const settings = `
    version = 2
    root = ${JSON.stringify(path.join(dir, "root"))}
    # That plugin makes a folder in /opt.
    disabled_plugins = ["io.containerd.internal.v1.opt"]
    [plugins."io.containerd.grpc.v1.cri"]
    sandbox_image = "${PAUSE_IMAGE}"
    disable_apparmor = true
    restrict_oom_score_adj = true
    cni = { bin_dir = "${CNI_PLUGINS}", conf_dir = ${JSON.stringify(cni)} }`;
  const ready = () => cluster.runOnNode("ctr", ["--address", RUNTIME_SOCKET, "version"]);
  const logFile = path.join(cluster.dir, "containerd.log");
  await startDaemon("containerd", { config: writeIn(dir, "config.toml", settings) }, { logFile, ready, launcher });

  const busybox = await locate("busybox");
  await cluster.addImage(PAUSE_IMAGE, { programs: { busybox }, entrypoint: ["busybox", "sleep", "1000000"] });
  await cluster.addImage(NODE_IMAGE, { programs: { node: await engine("node-24") }, entrypoint: ["node"] });
}

const kubeletSettings = {
  apiVersion: "kubelet.config.k8s.io/v1beta1",
  kind: "KubeletConfiguration",
  // A changed Secret reaches its pods within about this long. The default is a minute.
  syncFrequency: "5s",
  cgroupsPerQOS: false,
  enforceNodeAllocatable: [],
  failSwapOn: false,
  oomScoreAdj: 0,
  makeIPTablesUtilChains: false,
  resolvConf: "",
  // Nothing answers there. Without an address, every pod gets warnings.
  clusterDNS: ["10.96.0.10"],
  volumePluginDir: "/var/lib/kubelet/volume-plugins",
  // A full disk must not cost the images, which cannot be pulled again.
  imageGCHighThresholdPercent: 100,
  evictionHard: { "memory.available": "1Mi" },
  kubeAPIQPS: 50,
  kubeAPIBurst: 100,
  // Only the node's own network reaches it.
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: "AlwaysAllow" },
};

async function startNode(cluster: Cluster, { launcher }: Sandbox, version: string): Promise<void> {
  const start = async (name: string, flags: Flags, ready: () => unknown) => {
    const settings = { logFile: path.join(cluster.dir, `${name}.log`), ready, launcher };
    await startDaemon(await engine(`${name}-${version}`), { kubeconfig: cluster.systemKubeconfig, ...flags }, settings);
  };
  await start("kube-scheduler", { "secure-port": 0, "leader-elect": false }, () => true);

  async function takesPods() {
    const { spec, status } = await cluster.api.get({ apiVersion: "v1", kind: "Node", name: "node" });
    const isReady = status.conditions.some(({ type, status }: KubeObject) => type === "Ready" && status === "True");
    return isReady && !spec.taints?.length;
  }
  const flags = {
    config: writeIn(cluster.dir, "kubelet.json", JSON.stringify(kubeletSettings)),
    "node-ip": network.node,
    "container-runtime-endpoint": `unix://${RUNTIME_SOCKET}`,
  };
  await start("kubelet", flags, takesPods);
}

/** `version` is one of `kubernetesVersions`. It needs root, cgroup v1 and micromamba, and says so if it lacks them. */
export async function startNodeCluster(version: string, options: ClusterOptions = {}): Promise<NodeCluster> {
  const sandbox = await startSandbox();
  const machine = { ...sandbox, version, network };
  const controlPlane = await startCluster({ ...options, machine }).catch(async (error) => {
    await sandbox.stop();
    throw error;
  });
  // This also ends the daemons that are started below.
  controlPlane.defer(sandbox.stop);

  const [enter, ...enterArgs] = sandbox.launcher;
  const runOnNode: NodeCluster["runOnNode"] = (command, args, commandOptions) =>
    run(enter!, [...enterArgs, command, ...args], commandOptions);
  const load = (archive: string) =>
    runOnNode("ctr", ["--address", RUNTIME_SOCKET, "--namespace=k8s.io", "images", "import", archive]);
  const cluster = { ...controlPlane, runOnNode, addImage: imageBuilder(controlPlane.tempDir("images"), load) };
  try {
    await startRuntime(cluster, sandbox);
    await startNode(cluster, sandbox, version);
    return cluster;
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}

/** Adds the server of `startWebhook` as an image. Its arguments are `--cert-dir` and `--port`, which is 9443 if unset. */
export async function addWebhookImage(cluster: NodeCluster, name: string): Promise<void> {
  const programs = { webhook: await engine("certloom-webhook") };
  await cluster.addImage(name, { programs, entrypoint: ["webhook", "--host=0.0.0.0"] });
}
