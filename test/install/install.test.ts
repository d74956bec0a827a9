import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as h from "../support/cluster";
import { calling, pinned, Workshop } from "./projects";

/** The newest releases when this was last raised. They are fixed so that someone else's release cannot fail a build. */
const NEWEST = { pulumi: "@pulumi/pulumi@3.279.0", kplus: "cdk8s-plus-34@2.0.54" };
const NODE_PACKAGE = `node-${process.platform}-${process.arch}`;
const CDK8S = pinned("cdk8s", "constructs");

const workshop = new Workshop();
let packed, nodes, pnpm;

beforeAll(async () => {
  packed = await workshop.pack();
  const versions = ["20", "22", "24"].map((major) => `node${major}@npm:${NODE_PACKAGE}@${major}`);
  const tools = await workshop.project("tools", [...versions, "pnpm@10"], ["npm", "install", "--no-bin-links"]);
  nodes = Object.fromEntries([20, 22, 24].map((major) => [major, tools.path(`node_modules/node${major}/bin/node`)]));
  pnpm = [
    process.execPath,
    tools.path("node_modules/pnpm/bin/pnpm.cjs"),
    "add",
    "--store-dir",
    path.join(workshop.root, "store"),
  ];
});
afterAll(() => workshop.remove());

function expectWorkingTls(objects) {
  const find = (kind, name) => objects.find((each) => each.kind === kind && each.metadata.name.startsWith(name));
  const { data } = find("Secret", "hook-tls");
  const [leaf, root] = [
    data["tls.crt"],
    find("ValidatingWebhookConfiguration", "hook").webhooks[0].clientConfig.caBundle,
  ].map((value) => new X509Certificate(atob(value)));
  expect([leaf.verify(root.publicKey), leaf.verify(leaf.publicKey)]).toEqual([true, false]);
}

async function synthesise(project, node, format, kplus) {
  const env = { CERTLOOM_INIT: "1", CERTLOOM_STATE: undefined };
  const { stdout } = await project.run(node, calling("synth.cjs", ["cdk8s", "certloom/cdk8s", kplus], format), { env });
  expectWorkingTls(JSON.parse(stdout));
  return stdout;
}

async function expectCommandToWork(project, manifests) {
  const command = project.path("node_modules/.bin/certloom");
  expect((await project.run(command, ["inspect", "-"], { input: manifests })).stdout).toContain("hook.policy.svc");
  const check = (...args) => project.run(command, ["check", ...args, "certloom.state.json"], { allowFailure: true });
  expect([(await check()).exitCode, (await check("--within", "2y")).exitCode]).toEqual([0, 1]);
}

test("the tarball holds the build and the manual, and publint and are-the-types-wrong find nothing", async () => {
  expect(packed.files).toEqual(
    expect.arrayContaining(["build/scripts/issue-ca.cjs.br", "build/cdk8s/index.d.ts", "LICENSE"]),
  );
  expect(packed.files.filter((file) => /^(lib|test|examples|bench)\//.test(file))).toEqual([]);
  const tool = (name, ...args) =>
    h.run(path.join(h.checkout, "node_modules/.bin", name), args, { env: { NO_COLOR: "1" } });
  expect((await tool("publint", "--strict", packed.tarball)).stdout).toContain("All good");
  expect((await tool("attw", "--no-definitely-typed", packed.tarball)).stdout).toContain("No problems found");
});

describe("cdk8s, with no Pulumi installed", () => {
  test("from the tarball by npm, every Node and both module formats write the same bytes", async () => {
    const project = await workshop.project("cdk8s", [packed.tarball, ...CDK8S, ...pinned("cdk8s-plus-28")]);
    expect([project.has("certloom"), project.has("@pulumi")]).toEqual([true, false]);
    const outputs = new Set();
    for (const node of Object.values(nodes)) {
      for (const format of ["commonjs", "module"])
        outputs.add(await synthesise(project, node, format, "cdk8s-plus-28"));
    }
    expect(outputs.size).toBe(1);
    await expectCommandToWork(project, [...outputs][0]);
  });

  test("by pnpm, with the newest cdk8s-plus, whose types accept the Secret", async () => {
    const project = await workshop.project(
      "pnpm",
      [packed.tarball, ...CDK8S, NEWEST.kplus, ...pinned("@types/node")],
      pnpm,
    );
    await expectCommandToWork(project, await synthesise(project, nodes[24], "module", "cdk8s-plus-34"));
    const source = `import type { ISecret } from "cdk8s-plus-34"; import type { ServingCert } from "certloom/cdk8s";
      export const secretOf = (certificate: ServingCert): ISecret => certificate.secret;`;
    fs.writeFileSync(project.path("types.mts"), source);
    const tsc = path.join(h.checkout, "node_modules/.bin/tsc");
    expect(await project.run(tsc, ["--strict", "--noEmit", "--module", "node16", "types.mts"])).toMatchObject({
      stdout: "",
    });
  });

  test("from a git URL", async () => {
    const url = `git+file://${await workshop.repository("repository")}`;
    const project = await workshop.project("git", [url, ...CDK8S, ...pinned("cdk8s-plus-28")]);
    await expectCommandToWork(project, await synthesise(project, nodes[20], "commonjs", "cdk8s-plus-28"));
  });
});

describe("Pulumi on the real engine, with no cdk8s installed", () => {
  let cluster, engineEnv;
  beforeAll(async () => {
    cluster = await h.startCluster();
    const { workspace } = (await h.createStack(cluster)).automation;
    engineEnv = { ...workspace.envVars, PULUMI_HOME: workspace.pulumiHome };
  });
  afterAll(() => cluster?.stop());

  test.for([
    { name: "pinned", sdk: pinned("@pulumi/pulumi")[0], runs: [[20, "commonjs"]] },
    {
      name: "newest",
      sdk: NEWEST.pulumi,
      byPnpm: true,
      runs: [
        [22, "module"],
        [24, "commonjs"],
      ],
    },
  ])("with the $name SDK", async ({ name, sdk, byPnpm, runs }) => {
    const project = await workshop.project(
      name,
      [packed.tarball, sdk, ...pinned("@pulumi/kubernetes")],
      byPnpm && pnpm,
    );
    expect([project.has("certloom"), project.has("cdk8s")]).toEqual([true, false]);
    for (const [major, format] of runs) {
      const namespace = await cluster.createNamespace(`${name}-${major}`);
      const PATH = [path.dirname(nodes[major]), path.dirname(await h.engine("pulumi")), engineEnv.PATH].join(
        path.delimiter,
      );
      const args = calling("up.cjs", ["@pulumi/pulumi/automation/index.js", "certloom/pulumi"], format, namespace);
      const { stdout } = await project.run(nodes[major], args, { env: { ...engineEnv, PATH } });
      expect(Object.keys(JSON.parse(stdout))).toEqual(["same"]);
      const configuration = {
        apiVersion: "admissionregistration.k8s.io/v1",
        kind: "ValidatingWebhookConfiguration",
        metadata: { name: `hook.${namespace}` },
      };
      expectWorkingTls([
        await cluster.api.get(h.ref.secret(namespace, "hook-tls")),
        await cluster.api.get(configuration),
      ]);
    }
  });
});

test("a user's tests of both front ends and the toolkit pass under Jest", async () => {
  const project = await workshop.project("under-jest", [
    packed.tarball,
    "jest@30",
    ...CDK8S,
    ...pinned("@pulumi/pulumi", "@pulumi/kubernetes"),
  ]);
  const { stdout } = await project.run(project.path("node_modules/.bin/jest"), [
    "--testRegex",
    "user.jest.cjs",
    "--json",
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ numPassedTests: 3, numFailedTests: 0 });
});
