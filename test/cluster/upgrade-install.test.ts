// Installs with 0.1.0 itself under cluster issuance, where Roles own the Secrets, and then deploys with this release.
import { Chart } from "cdk8s";
import * as constructs from "certloom/cdk8s";

import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { sharedCluster } from "../support/pulumi-scenario";
import { releasedPackage } from "../upgrade/released";
import { Installation } from "./installation";

const cluster = sharedCluster();
let released: NodeJS.Require;
beforeAll(() => void (released = releasedPackage("0.1.0", cluster.tempDir("release"))));

/** `make` constructs a component in either front end. */
function declareAll(make, namespace: string, hook: object) {
  const ca = make("SelfSignedCA", "org", { namespace, issuance: "cluster", publishTo: [{ namespace }] });
  make("WebhookTLS", "hook", { ...hook, namespace, ca, hmacKey: true });
  make("PeerAuthMesh", "mesh", { namespace, issuance: "cluster", peers: ["a"] });
}

/** Every Secret and bundle, with its identity. The records hold no key, and change with the Jobs. */
async function trustIn(namespace: string) {
  const objects = [
    ...(await cluster.api.list(h.ref.secret(namespace))),
    ...(await cluster.api.list(h.ref.configMap(namespace))),
  ];
  return objects
    .filter(({ kind, data, metadata }) => (kind === "Secret" ? !metadata.name.endsWith("-records") : data?.["ca.crt"]))
    .map(({ metadata: { name, uid, ownerReferences }, data }) => ({ name, uid, ownerReferences, data }));
}

async function expectOwnersExist(namespace: string) {
  const roles = (await cluster.api.list({ apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role", namespace })).map(
    ({ metadata }) => metadata.uid,
  );
  const owners = (await trustIn(namespace)).flatMap(({ ownerReferences = [] }) =>
    ownerReferences.map(({ uid }) => uid),
  );
  expect(owners).toHaveLength(6);
  expect(roles).toEqual(expect.arrayContaining(owners));
}

test.for([
  ["with", "flux"],
  ["without", "client"],
] as const)("cdk8s %s pruning keeps every Secret, while an old Job is still running", async ([, mode]) => {
  const app = await Installation.create(cluster, `cdk8s-${mode}`, mode);
  const output = (certloom, more = {}) =>
    app.synth((chart) =>
      declareAll((type, id, props) => new certloom[type](chart, id, props), app.namespace, {
        service: "hook",
        port: app.port,
        validating: [app.entry()],
        ...more,
      }),
    );
  await app.deploy(output(released("certloom/cdk8s")));
  const before = await trustIn(app.namespace);
  const oldJob = app.declared("Job").find(({ metadata }) => metadata.name.startsWith("org-issue"))!;

  await app.withoutFailures(await app.serve(), async () => {
    // The old agent has loaded its script, and gets its first answer only after the upgrade and a further change.
    let upgrade: Promise<void> | undefined;
    async function deployBoth() {
      await app.deploy(output(constructs));
      expect(await trustIn(app.namespace)).toEqual(before);
      await app.deploy(output(constructs, { dnsNames: ["new.example.com"] }));
    }
    const intercept = () => (upgrade ??= deployBoth());
    const old = await app.runPodOf(oldJob, { proxy: { intercept }, env: { CERTLOOM_WAIT: "1s" }, timeoutMs: 400_000 });
    await upgrade;
    expect(old.requests.filter(({ method }) => method !== "GET")).toEqual([]);
  });
  expect((await app.leaf()).checkHost("new.example.com")).toBeDefined();
  await expectOwnersExist(app.namespace);
  await app.expectIdle();
  expect(await h.drift(cluster, app.objects, mode)).toEqual([]);
});

test("a leaf whose chart is still that of 0.1.0 is renewed by the upgraded CA", async () => {
  const app = await Installation.create(cluster, "mixed");
  const charts = (certloom) => {
    const { files } = h.synth((root) => {
      const ca = new certloom.SelfSignedCA(new Chart(root, "ca", { namespace: "mixed" }), "org", {
        issuance: "cluster",
      });
      new certloom.ServingCert(new Chart(root, "team", { namespace: "mixed" }), "hook", { ca, service: "hook" });
    });
    return [h.parseManifests(files["ca.k8s.yaml"]), h.parseManifests(files["team.k8s.yaml"])];
  };
  await app.deploy(charts(released("certloom/cdk8s")).flat());
  const before = await app.leaf();
  await app.deploy(charts(constructs)[0]!);
  expect((await app.leaf()).serialNumber).toBe(before.serialNumber);
  await app.cron(h.days(340));
  expect((await app.leaf()).serialNumber).not.toBe(before.serialNumber);
});
