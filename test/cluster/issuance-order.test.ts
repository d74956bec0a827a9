// Statements and Jobs that arrive late, in waves, or out of order.
import { ApiObject, App, Chart } from "cdk8s";
import { PeerAuthMesh, SelfSignedCA, ServingCert, WebhookTLS } from "certloom/cdk8s";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, Installation, succeeded } from "./installation";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const WAVE = "argocd.argoproj.io/sync-wave";
const writesOf = ({ requests }: h.PodRun) => requests.filter(({ method }) => method !== "GET").map(({ url }) => url);

test.for(["cluster", "deployment"] as const)("under %s issuance, no Job waits for a later wave", async (issuance) => {
  const app = await Installation.create(cluster, `waves-${issuance}`, "client");
  const { namespace, port, configuration } = app;
  const labels = { app: "server" };
  const template = { metadata: { labels }, spec: { containers: [{ name: "main", image: "server" }] } };
  const workload = {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { namespace, name: "server", annotations: { [WAVE]: "1" } },
    spec: { selector: { matchLabels: labels }, template },
  };
  const entry = { ...app.entry(), sideEffects: "None", admissionReviewVersions: ["v1"] };
  const target = {
    apiVersion: configuration.apiVersion,
    kind: configuration.kind,
    metadata: { name: configuration.name!, annotations: { [WAVE]: "2" } },
    webhooks: [{ ...entry, clientConfig: { service: { namespace, name: "hook", port } } }],
  };
  const props = { issuance, validating: [], restart: [{ kind: "Deployment", name: "server" }] } as const;
  // One has the target in its own chart, and the other beside it.
  const ours =
    issuance === "cluster"
      ? app.hook(props, (chart) => new ApiObject(chart, "target", target))
      : [...app.hook({ ...props, inject: { validatingWebhooks: [configuration.name!] } }), target];

  // As Argo CD does, each wave waits for the Jobs in it.
  const waveOf = ({ metadata }: h.KubeObject) => Number(metadata.annotations?.[WAVE] ?? 0);
  const all = [...ours, workload];
  for (const wave of [...new Set(all.map(waveOf))].sort((a, b) => a - b)) {
    await app.apply(all.filter((object) => waveOf(object) === wave));
    for (const run of await app.runJobs()) expect(succeeded(run).stdout).not.toContain("Waiting");
  }
  await app.serve();
});

test("a CronJob's pod from before a mesh got its third peer unpins nobody", async () => {
  const app = await Installation.create(cluster, "stale");
  const mesh = (peers: string[]) =>
    app.synth((chart) => new PeerAuthMesh(chart, "mesh", { issuance: "cluster", peers }));
  await app.deploy(mesh(["a", "b"]));
  const [stale] = app.declared("CronJob");
  await app.deploy(mesh(["a", "b", "c"]));
  const run = succeeded(await app.runPodOf(stale!));
  expect([run.stdout.includes("has replaced"), writesOf(run)]).toEqual([true, []]);
  const pins = (await cluster.api.get(h.ref.configMap("stale", "mesh-peers"))).data["ca.crt"];
  expect(pins).toContain((await app.secret("mesh-c-tls"))["tls.crt"]);
});

test("a pod that is overtaken in the middle of its pass undoes nothing", async () => {
  const app = await Installation.create(cluster, "overtaken");
  await app.deploy(app.hook());
  let newer: Promise<unknown> | undefined;
  const intercept = async ({ url }: h.ProxiedRequest) => {
    if (url.includes("/secrets/hook-tls")) await (newer ??= app.deploy(app.hook({ dnsNames: ["new.example.com"] })));
  };
  const run = succeeded(await app.tryCron({ proxy: { intercept } }));
  expect(writesOf(run)).toEqual([]);
  expect((await app.leaf()).checkHost("new.example.com")).toBeDefined();
});

test("rolling back a leaf's chart changes that leaf, and leaves the CA's later rotation alone", async () => {
  const app = await Installation.create(cluster, "charts");
  const charts = (rotationId: string, dnsNames: string[]) => {
    const { files } = h.synth((root: App) => {
      const ca = new SelfSignedCA(new Chart(root, "ca", { namespace: "charts" }), "org", {
        issuance: "cluster",
        rotationId,
      });
      new ServingCert(new Chart(root, "team", { namespace: "charts" }), "hook", { ca, service: "hook", dnsNames });
    });
    return { ca: h.parseManifests(files["ca.k8s.yaml"]), team: h.parseManifests(files["team.k8s.yaml"]) };
  };
  const [first, second] = [charts("1", []), charts("2", ["new.example.com"])];
  await app.deploy([...first.ca, ...first.team]);
  await app.deploy([...second.ca, ...second.team]);
  expect((await app.leaf()).checkHost("new.example.com")).toBeDefined();
  const ca = await app.secret("org-ca");

  expect(await app.deploy([...second.ca, ...first.team])).toHaveLength(1);
  expect(await app.secret("org-ca")).toEqual(ca);
  expect(certificatesIn(ca["ca.crt"]!)).toHaveLength(2);
  expect((await app.leaf()).checkHost("new.example.com")).toBeUndefined();

  // The records vouch for the chart's statement once its Job is gone.
  for (const job of app.declared("Job")) await cluster.api.delete(job);
  const before = await app.leaf();
  await app.cron(h.days(340));
  expect((await app.leaf()).serialNumber).not.toBe(before.serialNumber);
});

test("where nothing prunes, the agent of a leaf's former CA leaves it alone", async () => {
  const app = await Installation.create(cluster, "moved");
  await app.deploy(app.hook());
  const [former] = app.declared("CronJob");
  const moved = app.synth((chart) => {
    const ca = new SelfSignedCA(chart, "shared", { issuance: "cluster" });
    new WebhookTLS(chart, "hook", { ca, service: "hook", port: app.port, validating: [app.entry()] });
  });
  await app.deploy(moved);
  await app.cron(h.hours(2));
  expect((await app.leaf()).verify((await app.leaf("shared-ca")).publicKey)).toBe(true);
  const run = succeeded(await app.runPodOf(former!));
  expect(run.stdout).toContain("has moved to moved/shared-rotation-script");
  expect(writesOf(run).filter((url) => !url.includes("hook-rotation-records"))).toEqual([]);
});
