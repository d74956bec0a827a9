// The harness of the cluster tests: real engines on loopback, and a stand-in for the kubelet. It needs Linux.
// Whatever is started on a cluster ends with `cluster.stop()`. test/cluster/harness.test.ts shows each part in use.

// The control plane
export { Api, ApiError, type Ref } from "./api";
export { type AuditedRequest, type AuditTrail, serviceAccountUser, startAudit } from "./audit";
export { type Cluster, type ClusterOptions, startCluster } from "./cluster";
export { users } from "./credentials";
export { type KubeObject, type Manifests, parseManifests, secretText, toYaml } from "./objects";
export { ref } from "./refs";

// Deploying
export { apply, type ApplyMode, applyModes, type Change, drift, fluxPrune, kubectl } from "./apply";
export { createStack, type Program, type PulumiStack } from "./pulumi";
export type { PulumiResult, Step } from "./pulumi-run";
export { synth, type Synthesis, type SynthOptions } from "./synth";

// The kubelet's part
export { type ApiProxy, type Interception, type ProxiedRequest, startApiProxy } from "./api-proxy";
export { jobOutcome, type JobRun, runCronJob, runJob, triggerCronJob } from "./jobs";
export { type Kubelet, startKubelet } from "./kubelet";
export { type PodOptions, type PodRun, type RunningPod, runPod, startPod } from "./pod";
export { type MountedVolume, mountVolume, serviceAccountToken, type VolumeFiles, writeVolume } from "./volumes";

// Webhooks
export { admit, deny, denyLabel, isTlsFailure, mutatedLabel, type Probe, probeRules } from "./admission";
export { waitForTlsFailure, waitForWebhook } from "./admission";
export { type Load, type LoadReport, startLoad } from "./load";
export { pointServiceAtLocalhost, startWebhook, type Webhook } from "./webhook";

// Time, tools and files
export { checkout, engine, sharedManifest } from "./checkout";
export { clockShiftEnv, days, hours, minutes, withClockShift } from "./clock";
export { type OpensslPair, opensslServerPair } from "./openssl";
export { freePort } from "./ports";
export { type CommandResult, type Daemon, run, startDaemon } from "./processes";
export { waitFor } from "./wait";
