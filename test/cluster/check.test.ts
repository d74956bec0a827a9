// certloom check on what kubectl prints of a whole cluster.
import { PeerAuthMesh } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import { check } from "../cli/command";
import * as h from "../support/cluster";
import { Installation } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const KINDS = "secrets,configmaps,validatingwebhookconfigurations";

async function checkCluster(kinds: string, format: string) {
  const { stdout: stdin } = await h.kubectl(cluster, ["get", kinds, "-A", "-o", format]);
  return check(["--strict"], { stdin, at: new Date() });
}

test("a sound cluster passes, through a rotation, and fails once a webhook has another's bundle", async () => {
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
  const metadata = {
    name: "token",
    namespace: "cluster",
    annotations: { "kubernetes.io/service-account.name": "default" },
  };
  await cluster.api.create({ apiVersion: "v1", kind: "Secret", type: "kubernetes.io/service-account-token", metadata });

  const sound = { status: 0, sound: true, problems: [], warnings: [] };
  expect(await checkCluster(KINDS, "yaml")).toMatchObject(sound);
  expect(await checkCluster(`${KINDS},apiservices,services,cronjobs,jobs`, "json")).toMatchObject(sound);

  const value = btoa(await apps[1].injected());
  const replace = [{ op: "replace", path: "/webhooks/0/clientConfig/caBundle", value }];
  await cluster.api.patch(apps[0].configuration, replace, { type: "json" });
  expect(await checkCluster(KINDS, "yaml")).toMatchObject({ status: 1, problems: ["UNTRUSTED_CHAIN"] });
});
