// certloom check on what kubectl prints of a whole cluster.
import { PeerAuthMesh } from "certloom/cdk8s";
import { WebhookTLS } from "certloom/pulumi";
import { expect, test } from "vitest";
import { check } from "../cli/command";
import * as h from "../support/cluster";
import { declareServer, scenario, sharedCluster } from "../support/pulumi-scenario";
import { Installation } from "./installation";
import { operatorIn } from "./rotator-support";

const cluster = sharedCluster();

const KINDS = "secrets,configmaps,validatingwebhookconfigurations";

async function checkCluster(kinds: string, format: string) {
  const { stdout: stdin } = await h.kubectl(cluster, ["get", kinds, "-A", "-o", format]);
  return check(["--strict"], { stdin, at: new Date() });
}

test("what cdk8s, Pulumi, the agent and CertRotator wrote passes, until a webhook has another's bundle", async () => {
  const apps = [];
  for (const issuance of ["deployment", "cluster"] as const) {
    const app = await Installation.create(cluster, issuance, "client");
    const keystores = { pkcs12: true, jks: true };
    for (const rotationId of [undefined, "1"]) {
      const caOptions = { rotationId, publishTo: [{ namespace: app.namespace, keystores }] };
      await app.deploy(
        app.hook({ issuance, keystores, caOptions }, (chart) => {
          new PeerAuthMesh(chart, "mesh", { peers: ["a", "b"], issuance, rotationId });
        }),
      );
    }
    await app.cron();
    apps.push(app);
  }
  const { stack, hookArgs, namespace } = await scenario(cluster, "pulumi");
  await stack.up(() => void declareServer(namespace, new WebhookTLS("hook", hookArgs)));
  const operator = await operatorIn(cluster, "operator");
  await operator.declareWebhook();
  await operator.rotator({ inject: { validatingWebhooks: ["operator"] } }).bootstrap();
  const metadata = {
    name: "token",
    namespace: "cluster",
    annotations: { "kubernetes.io/service-account.name": "default" },
  };
  await cluster.api.create({ apiVersion: "v1", kind: "Secret", type: "kubernetes.io/service-account-token", metadata });

  const sound = { status: 0, sound: true, problems: [], warnings: [] };
  expect(await checkCluster(KINDS, "yaml")).toMatchObject(sound);
  expect(await checkCluster(`${KINDS},apiservices,services,deployments,cronjobs,jobs`, "json")).toMatchObject(sound);

  const value = btoa(await apps[1].injected());
  const replace = [{ op: "replace", path: "/webhooks/0/clientConfig/caBundle", value }];
  await cluster.api.patch(apps[0].configuration, replace, { type: "json" });
  expect(await checkCluster(KINDS, "yaml")).toMatchObject({ status: 1, problems: ["UNTRUSTED_CHAIN"] });
});
