import * as k8s from "@pulumi/kubernetes";
import { SelfSignedCA, ServingCert } from "certloom/pulumi";

const namespace = new k8s.core.v1.Namespace("billing", { metadata: { name: "billing" } }).metadata.name;

const ca = new SelfSignedCA("billing", {
  namespace,
  // The Stack in stack.yaml, which runs this program.
  rotation: { trigger: { pulumiOperator: { namespace: "stacks", stack: "billing" } } },
});

export const { secretName, renewAt } = new ServingCert("api", { ca, namespace, service: "api" });
