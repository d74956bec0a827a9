// Cluster issuance under kustomize, and on an API server that guards owner references as OpenShift's does.
import fs from "node:fs";
import path from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation, succeeded } from "./installation";

let cluster: h.Cluster;
beforeAll(
  async () => void (cluster = await h.startCluster({ admissionPlugins: ["OwnerReferencesPermissionEnforcement"] })),
);
afterAll(() => cluster?.stop());

async function kustomized(objects: h.KubeObject[], changes: object): Promise<h.KubeObject[]> {
  const folder = cluster.tempDir("kustomize");
  fs.writeFileSync(path.join(folder, "app.yaml"), h.toYaml(objects));
  fs.writeFileSync(path.join(folder, "kustomization.yaml"), JSON.stringify({ resources: ["app.yaml"], ...changes }));
  return h.parseManifests((await h.run(await h.engine("kustomize"), ["build", folder])).stdout);
}

test("Flux replaces the Job when kustomize mirrors the image of an installed app", async () => {
  const app = await Installation.create(cluster, "mirrored", "flux");
  await app.deploy(app.hook());
  const secret = await app.secret();
  const images = [{ name: "docker.io/library/node", newName: "mirror.example.com/node" }];
  const mirrored = await kustomized(app.objects, { images });
  await expect(
    h.apply(
      cluster,
      mirrored.filter(({ kind }) => kind === "Job"),
      "client",
    ),
  ).rejects.toThrow("immutable");

  const [run] = await app.deploy(mirrored);
  expect(run!.pod.spec.containers[0].image).toMatch(/^mirror.example.com/);
  expect(await app.secret()).toEqual(secret);
  expect(await h.drift(cluster, mirrored, "flux")).toEqual([]);
});

test("a Job whose pod never starts ends, and the CronJob does its work and has it run again", async () => {
  const app = await Installation.create(cluster, "stuck", "flux");
  await app.apply(app.hook());
  const [job] = app.declared("Job") as [h.KubeObject];
  expect(job.spec.activeDeadlineSeconds).toBe(900);
  await cluster.api.patch(job, { spec: { activeDeadlineSeconds: 1 } });
  await h.waitFor("the Job to fail", async () => h.jobOutcome(await cluster.api.get(job)) === "Failed");
  await app.cron();
  await app.serve();
  expect(await app.deploy(app.objects)).toHaveLength(1);
});

test.for([
  [{ namespace: "rewritten" }, "rewritten/hook-rotation"],
  [{ namePrefix: "prod-" }, "declared/prod-hook-rotation"],
] as const)("after kustomize's %j, the agent names what was rewritten", async ([changes, actual]) => {
  await Installation.create(cluster, "rewritten");
  const app = await Installation.create(cluster, "declared");
  await app.apply(await kustomized(app.hook({ validating: [] }), changes));
  const { exitCode, stdout } = await app.runPodOf(app.declared("Job")[0]!);
  expect(exitCode).toBe(1);
  expect(stdout).toContain(`declared/hook-rotation has been renamed to ${actual}, as by kustomize's`);
});

test("a change to Retain takes the owners off, and a refused change of owner stops no renewal", async () => {
  const app = await Installation.create(cluster, "owners");
  const publishing = { caOptions: { publishTo: [{ namespace: "owners" }] } };
  const owned = async () => {
    const objects = [
      ...(await cluster.api.list(h.ref.secret("owners"))),
      await cluster.api.get(h.ref.configMap("owners", "hook-ca-bundle")),
    ];
    return objects.filter(({ metadata }) => metadata.ownerReferences).length;
  };
  await app.deploy(app.hook(publishing));
  expect(await owned()).toBe(4);
  const before = await app.leaf();

  const retained = app.hook({ ...publishing, deletionPolicy: "Retain" });
  await app.apply(JSON.parse(JSON.stringify(retained).replaceAll('"create","delete"', '"create"')));
  app.clock += h.days(340);
  expect(await app.tryCron()).toMatchObject({ exitCode: 1, stdout: expect.stringContaining("cannot set an ownerRef") });
  expect((await app.leaf()).serialNumber).not.toBe(before.serialNumber);
  expect(await owned()).toBe(4);

  await app.apply(retained);
  succeeded(await app.tryCron());
  expect(await owned()).toBe(0);
  await app.expectIdle();
});
