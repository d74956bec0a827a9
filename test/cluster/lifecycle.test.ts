// What stays and what goes: deletionPolicy, deletionProtection and owner, in both kinds of issuance.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const KINDS = "secrets,configmaps,serviceaccounts,roles,rolebindings,jobs,cronjobs,pods";
const CLUSTER_KINDS = "clusterroles,clusterrolebindings,validatingwebhookconfigurations";

async function leftovers({ namespace }: Installation): Promise<string[]> {
  const list = async (kinds: string) => {
    const args = ["get", kinds, "-n", namespace, "-l", "app.kubernetes.io/managed-by=certloom", "-o", "name"];
    return (await h.kubectl(cluster, args)).stdout.split("\n").filter(Boolean);
  };
  const clusterWide = (await list(CLUSTER_KINDS)).filter((name) => name.includes(`.${namespace}`));
  return [...(await list(KINDS)), ...clusterWide];
}

async function expectLeft(app: Installation, names: string[]) {
  await expect.poll(() => leftovers(app), { timeout: 60_000, interval: 500 }).toEqual(names);
}

async function uninstall(app: Installation) {
  if (app.mode === "flux") return h.fluxPrune(cluster, app.objects);
  const args = ["delete", "--filename=-", "--selector=certloom/deletion-policy!=Retain", "--ignore-not-found"];
  return h.kubectl(cluster, args, { input: h.toYaml(app.objects) });
}

describe.for(["cluster", "deployment"] as const)("under %s issuance", (issuance) => {
  const secrets = ["hook-ca", ...(issuance === "cluster" ? ["hook-rotation-records"] : []), "hook-tls"];
  const create = (name: string, mode?: h.ApplyMode) => Installation.create(cluster, `${issuance}-${name}`, mode);
  const publishing = ({ namespace }: Installation) => ({ issuance, caOptions: { publishTo: [{ namespace }] } });

  test("a protected Secret cannot be deleted until protection is lifted", async () => {
    const app = await create("protected");
    await app.deploy(app.hook({ issuance, deletionProtection: true }));
    const kubectl = (command: string) =>
      h.kubectl(cluster, ["-n", app.namespace, ...command.split(" ")], { allowFailure: true });
    for (const name of ["hook-ca", "hook-tls"]) {
      await h.waitFor("the policy", async () => (await kubectl(`delete secret ${name} --dry-run=server`)).exitCode);
    }
    expect((await kubectl("delete secret hook-ca")).stderr).toContain("deletionProtection: false");
    expect((await kubectl("delete secret --all")).exitCode).toBe(1);
    const collection = `/api/v1/namespaces/${app.namespace}/secrets`;
    await expect(cluster.api.request("DELETE", collection)).rejects.toThrow("certloom protects");
    expect(await app.secretNames()).toEqual(secrets);

    await kubectl("label secret hook-tls certloom/deletion-protection-");
    expect((await kubectl("delete secret hook-tls")).exitCode).toBe(0);
    await app.deploy(app.hook({ issuance, deletionProtection: false }));
    expect((await kubectl("delete secret --all")).exitCode).toBe(0);
    expect(await app.secretNames()).toEqual([]);
  });

  test.for(["flux", "client"] as const)("Delete leaves nothing after a removal by %s", async (mode) => {
    const app = await create(`delete-${mode}`, mode);
    await app.deploy(app.hook(publishing(app)));
    expect(await app.secretNames()).toEqual(secrets);
    await uninstall(app);
    await expectLeft(app, []);
  });

  test.for(["flux", "client"] as const)(
    "Retain outlasts a removal by %s, and a new install takes it up",
    async (mode) => {
      const app = await create(`retain-${mode}`, mode);
      // A change of policy as well, where something prunes the objects of the first spec.
      if (mode === "flux") await app.deploy(app.hook(publishing(app)));
      await app.deploy(app.hook({ ...publishing(app), deletionPolicy: "Retain" }));
      const kept = [await app.secret("hook-ca"), await app.secret()];
      await uninstall(app);
      await expectLeft(app, [...secrets.map((name) => `secret/${name}`), "configmap/hook-ca-bundle"]);

      await app.deploy(app.hook(publishing(app)));
      expect([await app.secret("hook-ca"), await app.secret()]).toEqual(kept);
      expect(await app.injected()).toBe(kept[1]!["ca.crt"]);
      await uninstall(app);
      await expectLeft(app, []);
    },
  );

  test.for([
    ["with-uid", "v1", "ConfigMap"],
    ["by-name", "v1", "ConfigMap"],
    ["cluster-scoped", "rbac.authorization.k8s.io/v1", "ClusterRole"],
  ] as const)("deleting an owner (%s) collects its Secrets", async ([how, apiVersion, kind]) => {
    const app = await create(how);
    const name = `${issuance}-owner`;
    const namespace = kind === "ConfigMap" ? app.namespace : undefined;
    const live = await cluster.api.create({ apiVersion, kind, metadata: { namespace, name } });
    const owner = { apiVersion, kind, name, uid: how === "with-uid" ? live.metadata.uid : undefined };
    await app.deploy(app.hook({ issuance, owner }));
    if (issuance === "deployment" && !owner.uid) await app.cron();
    await app.expectIdle();
    expect(await h.drift(cluster, app.objects)).toEqual([]);
    expect(await app.secretNames()).toEqual(secrets);
    await cluster.api.delete(live);
    await expect.poll(() => app.secretNames(), { timeout: 60_000 }).toEqual([]);
  });

  test("two installs in two namespaces do not disturb each other", async () => {
    const [stays, goes] = [await create("stays", "flux"), await create("goes", "flux")];
    for (const app of [stays, goes]) await app.deploy(app.hook({ issuance }));
    expect(await stays.roots()).not.toEqual(await goes.roots());
    await stays.withoutFailures(await stays.serve(), async () => {
      await goes.deploy(goes.hook({ issuance, caOptions: { rotationId: "1" } }));
      await uninstall(goes);
    });
    expect(await h.drift(cluster, stays.objects, "flux")).toEqual([]);
    await stays.expectIdle();
  });
});
