import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { SelfSignedCA, ServingCert } from "certloom/pulumi";

const config = new pulumi.Config();
const namespace = new k8s.core.v1.Namespace("shop", { metadata: { name: "shop" } }).metadata.name;

// A fine-grained token for this one repository, with write access to Actions.
const token = new k8s.core.v1.Secret("deploy-trigger", {
  metadata: { namespace, name: "deploy-trigger" },
  stringData: { token: config.requireSecret("githubToken") },
});

const ca = new SelfSignedCA("shop", {
  namespace,
  rotation: {
    trigger: {
      github: {
        repository: config.require("repository"),
        workflow: "deploy.yaml",
        tokenSecret: { name: token.metadata.name },
      },
    },
  },
});

export const { secretName, renewAt } = new ServingCert("api", { ca, namespace, service: "api" });
