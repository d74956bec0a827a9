// The harness of the tests with a real kubelet. Its cluster takes the helpers of ../cluster, but for the stand-in for
// the kubelet. test/kubelet/harness.test.ts shows it in use.
export { kubernetesVersions } from "../../engines/catalog.mjs";
export type { ImageSpec } from "./images";
export { addWebhookImage, NODE_IMAGE, type NodeCluster, startNodeCluster } from "./node";
export { jobsSucceeded, rolledOut, waitIn } from "./workloads";
