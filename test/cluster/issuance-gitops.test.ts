// Cluster issuance under the tools that apply committed manifests.

import { ApiObject, type Chart } from "cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { Installation, succeeded } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

test.for(h.applyModes)("a %s apply installs, rotates the CA, and then finds no drift", async (mode) => {
  const app = await Installation.create(cluster, `sync-${mode}`, mode);
  await app.deploy(app.hook());
  expect(app.declared("Secret")).toEqual([]);
  expect(JSON.stringify(app.objects)).not.toContain('"caBundle"');
  const server = await app.serve();
  const [first] = await app.roots();

  await app.withoutFailures(server, async (deliver) => {
    await app.deploy(app.hook({ caOptions: { rotationId: "1" } }));
    await deliver();
    const secret = await app.secret();
    expect(await app.roots()).toEqual([first, expect.any(String)]);
    expect((await app.leaf()).verify((await app.leaf("hook-ca")).publicKey)).toBe(true);

    expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
    const versions = () =>
      Promise.all(app.objects.map(async (object) => (await cluster.api.get(object)).metadata.resourceVersion));
    const before = await versions();
    expect(await app.deploy(app.objects)).toEqual([]);
    expect(await versions()).toEqual(before);
    expect(await app.secret()).toEqual(secret);
    expect(await app.injected()).toBe(secret["ca.crt"]);
    await app.expectIdle();
  });
  expect(await app.events()).toEqual(
    expect.arrayContaining([
      "Normal Missing hook-ca",
      "Normal Missing hook-tls",
      "Normal Injected hook-tls",
      "Normal RotationRequested hook-ca",
      "Normal IssuerChanged hook-tls",
    ]),
  );
});

test("manifests applied 400 days after their synth are today's, and end in working TLS", async () => {
  const app = await Installation.create(cluster, "aged");
  app.clock = h.days(-400);
  const aged = app.hook();
  app.clock = 0;
  expect(aged).toEqual(app.hook());
  await app.deploy(aged);
  await app.serve();
  expect(Date.parse((await app.leaf()).validTo)).toBeGreaterThan(Date.now() + h.days(364));
});

test.for([
  ["without", "client"],
  ["with", "flux"],
] as const)("a change of spec and a return to the earlier one take effect %s pruning", async ([, mode]) => {
  const app = await Installation.create(cluster, `return-${mode}`, mode);
  await app.deploy(app.hook());
  const roots = await app.roots();
  await app.deploy(app.hook({ dnsNames: ["extra.example.com"] }));
  expect((await app.leaf()).subjectAltName).toContain("extra.example.com");
  await app.deploy(app.hook());
  expect((await app.leaf()).subjectAltName).not.toContain("extra.example.com");
  expect(await app.roots()).toEqual(roots);
  expect(await app.events()).toContain("Normal SpecChanged hook-tls");
  await app.expectIdle();
  expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
});

test("Jobs that start after their replacements undo nothing, and run again on a return to their spec", async () => {
  const app = await Installation.create(cluster, "overtaken");
  await app.apply(app.hook());
  const overtaken = app.declared("Job");
  await app.deploy(app.hook({ deletionPolicy: "Retain" }));
  const owners = async () => (await cluster.api.get(h.ref.secret("overtaken", "hook-ca"))).metadata.ownerReferences;
  for (const job of overtaken) {
    succeeded(await app.runPodOf(job));
    expect(await cluster.api.find(job)).toBeUndefined();
  }
  expect(await owners()).toBeUndefined();
  await app.deploy(app.hook());
  expect(await owners()).toMatchObject([{ kind: "Role", name: "hook-rotation" }]);
});

test("a new image is applied although a Job's template is immutable, and changes no key", async () => {
  const app = await Installation.create(cluster, "image");
  await app.deploy(app.hook());
  const secret = await app.secret();
  expect(await app.deploy(app.hook({ rotation: { image: "node:22-alpine" } }))).toHaveLength(1);
  expect(await app.secret()).toEqual(secret);
});

test("five agents that start at once on an empty namespace agree on one CA", async () => {
  const app = await Installation.create(cluster, "race");
  await app.apply(app.hook());
  const runs = await Promise.all([app.runJobs(), ...[1, 2, 3, 4].map(() => app.tryCron())]);
  expect(runs.flat().map(succeeded)).toHaveLength(5);
  expect(await app.roots()).toEqual([(await app.leaf("hook-ca")).fingerprint256]);
  expect((await app.events()).filter((event) => event.endsWith("hook-ca"))).toEqual(["Normal Missing hook-ca"]);
  await app.serve();
});

test("restart rolls a workload once for each change, and its next apply meets no conflict", async () => {
  const app = await Installation.create(cluster, "restart");
  const labels = { app: "server" };
  const template = { metadata: { labels }, spec: { containers: [{ name: "main", image: "server" }] } };
  const spec = { selector: { matchLabels: labels }, template };
  const workload = (chart: Chart) =>
    new ApiObject(chart, "server", { apiVersion: "apps/v1", kind: "Deployment", metadata: { name: "server" }, spec });
  const rolledFor = async () =>
    (await cluster.api.get(h.ref.deployment("restart", "server"))).spec.template.metadata.annotations;
  await app.deploy(app.hook({ restart: [{ kind: "Deployment", name: "server" }] }, workload));
  await app.expectIdle();
  expect(await rolledFor()).toBeUndefined();

  await app.cron(h.days(340));
  const rolled = await rolledFor();
  expect(rolled).toEqual({ "certloom/checksum-hook": expect.any(String) });
  expect(await h.drift(cluster, app.objects)).toEqual([]);
  await app.apply(app.objects);
  await app.expectIdle();
  expect(await rolledFor()).toEqual(rolled);
  expect((await app.events()).filter((event) => event.includes("Restarted"))).toHaveLength(1);
});
