// Installs with 0.1.0 itself, and then runs the same program with this release.
import * as components from "certloom/pulumi";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import {
  changed,
  declareServer,
  everythingShown,
  expectNoKeys,
  type Scenario,
  scenario,
  sharedCluster,
} from "../support/pulumi-scenario";
import { releasedPackage } from "../upgrade/released";

const cluster = sharedCluster();
let released: typeof components;
beforeAll(() => void (released = releasedPackage("0.1.0", cluster.tempDir("release"))("certloom/pulumi")));

function programFor({ namespace, hookArgs }: Scenario, issuance: "deployment" | "cluster") {
  return (certloom: typeof components) => () => {
    const ca = new certloom.SelfSignedCA("org", { namespace, issuance, publishTo: [{ namespace }] });
    const restart = [{ kind: "Deployment", name: "server" }] as const;
    declareServer(namespace, new certloom.WebhookTLS("hook", { ...hookArgs, ca, hmacKey: true, restart }));
    const labels = { team: "a" };
    new certloom.ServingCert("apart", { ca, namespace: `${namespace}-2`, service: "apart", labels }, { dependsOn: ca });
    new certloom.WebhookTLS("own", { namespace, service: "own", issuance });
    new certloom.PeerAuthMesh("mesh", { namespace, issuance, peers: ["a"] });
  };
}

/** Every Secret, bundle and workload, with its identity. The agent's records hold no key, and change with the Jobs. */
async function heldIn(namespace: string) {
  const lists = [h.ref.secret, h.ref.configMap, h.ref.deployment].flatMap((ref) =>
    [namespace, `${namespace}-2`].map((each) => cluster.api.list(ref(each))),
  );
  return (await Promise.all(lists))
    .flat()
    .filter(({ kind, data, metadata }) =>
      kind === "ConfigMap" ? data?.["ca.crt"] : !metadata.name.endsWith("-records"),
    )
    .map(({ metadata: { name, uid, labels, ownerReferences = [] }, data, spec }) => {
      return { name, uid, labels, owners: ownerReferences.map((owner: h.KubeObject) => owner.uid), data, spec };
    });
}

test.for(["deployment", "cluster"] as const)(
  "under %s issuance every Secret, bundle and workload is kept, and the next preview is empty",
  async (issuance) => {
    const s = await scenario(cluster, issuance);
    await cluster.createNamespace(`${s.namespace}-2`);
    const kubelet = h.startKubelet(cluster, { namespace: s.namespace });
    const program = programFor(s, issuance);
    await s.stack.up(program(released));
    await kubelet.jobsFinished();
    const before = await heldIn(s.namespace);
    expect(before.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["org-ca", "hook-tls", "apart-tls", "own-ca", "own-tls", "mesh-a-tls", "server"]),
    );
    await s.serve();

    const load = h.startLoad(cluster, s.namespace, { concurrency: 1, pauseMs: 200 });
    const update = await s.stack.up(program(components));
    await kubelet.jobsFinished();
    await kubelet.stop();
    for (const name of ["org", "own", "mesh"]) {
      const run = await h.runCronJob(cluster, s.namespace, `${name}-rotation`);
      expect(run.exitCode, run.stdout + run.stderr).toBe(0);
    }
    expect((await load.stop()).failures).toEqual({});
    expect(await heldIn(s.namespace)).toEqual(before);

    // The garbage collector may be late, so what it would act on is checked too.
    const roles = await cluster.api.list({ apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role" });
    const owners = before.flatMap((each) => each.owners);
    expect(owners.length > 0).toBe(issuance === "cluster");
    expect(roles.map(({ metadata }) => metadata.uid)).toEqual(expect.arrayContaining(owners));

    expect(changed(await s.stack.preview(program(components), { refresh: true }))).toEqual([]);
    expectNoKeys([everythingShown(update), s.stack.checkpoint()], []);
  },
);
