// The `pulumi` command's other ways to run one stack, whose program is test/pulumi/project. The tests follow each other.
import fs from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import * as h from "../support/cluster";
import { openProject, type PulumiProject } from "../support/cluster/pulumi-project";
import {
  certificatesIn,
  differing,
  expectNoKeys,
  requireOfSecrets,
  secretsIn,
  sharedCluster,
} from "../support/pulumi-scenario";

const cluster = sharedCluster();
const options = { rotationId: "0", clients: ["clients"], peers: ["a", "b"], note: "first" };
const keys = new Set<string>();
let project: PulumiProject;
let stackName = "dev";
let firstRoot: string;

const ofKind = (kind: string) => `**:${kind}::**`;
const named = (kind: string, name: string) => `**:${kind}::${name}`;
const checkpoint = () =>
  fs.readFileSync(path.join(project.backend, `.pulumi/stacks/commands/${stackName}.json`), "utf8");
const up = (...args: string[]) => project.pulumi("up", "--yes", "--skip-preview", "--diff", ...args);
const expectIdle = () => project.pulumi("preview", "--expect-no-changes");

function edit(changes: Partial<typeof options>) {
  project.env.PROGRAM_OPTIONS = JSON.stringify(Object.assign(options, changes));
}

const askForRotation = () => edit({ rotationId: String(Number(options.rotationId) + 1) });

function storedBundle(): string {
  const { resources } = JSON.parse(checkpoint()).checkpoint.latest;
  return resources.find(({ urn }: h.KubeObject) => urn.endsWith("::root-state")).outputs.caBundle;
}

/** What the stack and the cluster hold. Checks that all of it still belongs to the CA of the first update. */
async function holdings(): Promise<Record<string, unknown>> {
  const secrets = await secretsIn(cluster, "shop");
  const published = await cluster.api.list(h.ref.configMap(), { fieldSelector: "metadata.name=root-ca-bundle" });
  const { webhooks } = await cluster.api.get(h.ref.validatingWebhooks("hook.shop"));
  const bundles = {
    state: storedBundle(),
    webhook: atob(webhooks[0].clientConfig.caBundle),
    ...Object.fromEntries(published.map(({ metadata, data }) => [`bundle in ${metadata.namespace}`, data?.["ca.crt"]])),
  };
  for (const bundle of [...Object.values(bundles), secrets["root-ca"]["ca.crt"], secrets["hook-tls"]["ca.crt"]]) {
    expect(bundle).toContain(firstRoot);
    for (const root of certificatesIn(bundle)) expect(bundles.state).toContain(root.toString());
  }
  const [leaf] = certificatesIn(secrets["hook-tls"]["tls.crt"]);
  expect(certificatesIn(bundles.state).some(({ publicKey }) => leaf.verify(publicKey))).toBe(true);
  for (const files of Object.values(secrets)) if (files["tls.key"]) keys.add(files["tls.key"]);
  project.printed.push(checkpoint());
  return { ...secrets, ...bundles };
}

async function changesBy(action: () => Promise<unknown>): Promise<string[]> {
  const before = await holdings();
  await action();
  return differing(before, await holdings());
}

const EVERYTHING = ["bundle in clients", "hook-tls", "root-ca", "state", "webhook"];
const except = (...names: string[]) => EVERYTHING.filter((name) => !names.includes(name));

beforeAll(async () => {
  project = await openProject(cluster, { folder: "test/pulumi/project" });
  await cluster.createNamespace("shop");
  await project.pulumi("stack", "init", stackName);
  edit({});
});

test("an install that is cancelled halfway goes on with the same CA", async () => {
  // The provider keeps trying the bundle, as its namespace does not exist.
  const { child, result } = project.start("up", "--yes", "--skip-preview", "--diff");
  const written = async () => h.secretText(await cluster.api.get(h.ref.secret("shop", "root-ca")))["ca.crt"];
  const ended = new AbortController();
  void result.then(({ stdout, stderr }) => ended.abort(new Error(stdout + stderr)));
  firstRoot = await h.waitFor("the CA's Secret", written, { timeoutMs: 300_000, signal: ended.signal });
  child.kill("SIGINT");
  const { exitCode, stdout, stderr } = await result;
  expect([exitCode === 0, stdout + stderr]).toEqual([false, expect.stringMatching(/cancel/)]);

  await cluster.createNamespace("clients");
  await up();
  expect(await holdings()).toMatchObject({ state: firstRoot, webhook: firstRoot, "bundle in clients": firstRoot });
});

test("preview --diff and --json show a rotation and do not make it", async () => {
  askForRotation();
  const previews = async () => {
    expect(await project.pulumi("preview", "--diff")).toContain("RotationRequested");
    const { steps } = JSON.parse(await project.pulumi("preview", "--json"));
    expect(steps).toContainEqual(
      expect.objectContaining({ op: "update", urn: expect.stringMatching(/::root-state$/) }),
    );
  };
  expect(await changesBy(previews)).toEqual([]);
});

test("--target changes only that kind of child, from what the state holds", async () => {
  const target = (...kinds: string[]) => changesBy(() => up(...kinds.flatMap((kind) => ["--target", ofKind(kind)])));
  const holdingNothing = ["SelfSignedCA", "Secret", "ConfigMap", "CronJob", "ServiceAccount", "Role", "RoleBinding"];
  expect(await target(...holdingNothing, "SecretPatch", "ConfigMapPatch")).toEqual([]);
  expect(await target("State")).toEqual(["state"]);
  expect(await target("ConfigMapPatch")).toEqual(["bundle in clients"]);
  expect(await target("ValidatingWebhookConfiguration")).toEqual(["webhook"]);
  expect(await target("SecretPatch")).toEqual(["hook-tls", "root-ca"]);
});

test("--exclude leaves that kind of child for the next update", async () => {
  const exclude = (...kinds: string[]) => changesBy(() => up(...kinds.flatMap((kind) => ["--exclude", ofKind(kind)])));
  askForRotation();
  expect(await exclude("State")).toEqual([]);
  expect(await exclude("SecretPatch", "ConfigMapPatch", "ValidatingWebhookConfiguration")).toEqual(["state"]);
  expect(await exclude("Secret", "ConfigMap", "CronJob", "ServiceAccount", "Role", "RoleBinding")).toEqual(
    except("state"),
  );
});

test("--target-dependents of the CA rotates all that is under it", async () => {
  askForRotation();
  expect(await changesBy(() => up("--target", named("SelfSignedCA", "root"), "--target-dependents"))).toEqual(
    EVERYTHING,
  );
});

test("a new bundle or peer cannot be deployed without its state, but other resources can", async () => {
  await cluster.createNamespace("more");
  edit({ clients: ["clients", "more"], peers: ["a", "b", "c"], note: "second" });
  const bundle = ["--target", "**::root-bundle-more"];
  const refused = async () => {
    await expect(up(...bundle)).rejects.toThrow(/add --target 'urn:pulumi:dev::commands::\S+::root-state'/);
    await expect(up("--exclude", ofKind("State"))).rejects.toThrow("leaves out its state");
    await up("--target", "**::unrelated");
  };
  expect(await changesBy(refused)).toEqual([]);
  expect(await cluster.api.find(h.ref.configMap("shop", "note-second"))).toBeDefined();

  expect(await changesBy(() => up(...bundle, "--target", named("State", "root-state")))).toEqual(["bundle in more"]);
  edit({ clients: ["clients"] });
  expect(await changesBy(up)).toEqual(["bundle in more", "mesh-c-tls", "mesh-successors"]);
});

test("a rotation that fails halfway, also with --continue-on-error, is finished and not repeated", async () => {
  const roots = certificatesIn(storedBundle()).length;
  const lift = await requireOfSecrets(cluster, "shop", 'object.metadata.name != "hook-tls"');
  askForRotation();
  const failures = async () => {
    await expect(up()).rejects.toThrow("against policy");
    await expect(up("--continue-on-error")).rejects.toThrow("against policy");
  };
  expect(await changesBy(failures)).toEqual(except("hook-tls", "webhook"));
  await lift();
  expect(await changesBy(up)).toEqual(["hook-tls", "webhook"]);
  expect(certificatesIn(storedBundle())).toHaveLength(roots + 1);
});

test("refresh, then up, puts back what was deleted or overwritten", async () => {
  const repair = async () => {
    await cluster.api.delete(h.ref.secret("shop", "root-ca"));
    await cluster.api.patch(h.ref.secret("shop", "hook-tls"), { data: { "tls.key": btoa("overwritten") } });
    await project.pulumi("refresh", "--yes", "--skip-preview", "--diff");
    await up();
  };
  expect(await changesBy(repair)).toEqual([]);
});

test("the CA can still sign after export and import, a rename and another secrets provider", async () => {
  const moves = async () => {
    const exported = await project.pulumi("stack", "export");
    const file = path.join(project.dir, "export.json");
    fs.writeFileSync(file, exported);
    await project.pulumi("stack", "rm", "--yes", "--force", "--preserve-config");
    await project.pulumi("stack", "init", stackName);
    await project.pulumi("stack", "import", "--file", file);

    stackName = "production";
    await project.pulumi("stack", "rename", stackName);

    const { child, result } = project.start("stack", "change-secrets-provider", "passphrase");
    child.stdin!.end("another passphrase\n");
    expect(await result).toMatchObject({ exitCode: 0 });
    await expect(expectIdle()).rejects.toThrow("incorrect passphrase");
    project.env.PULUMI_CONFIG_PASSPHRASE = "another passphrase";
    await expectIdle();
  };
  expect(await changesBy(moves)).toEqual([]);

  // A new root takes over at once only if the old key signs its link.
  askForRotation();
  expect(await changesBy(up)).toEqual(EVERYTHING);
});

test("none of these commands printed or stored a key", async () => {
  expect(await project.pulumi("stack", "output", "--json")).toContain('"signer": "[secret]"');
  expect(keys.size).toBeGreaterThan(10);
  expectNoKeys(project.printed, [...keys]);
  const revealed = await project.pulumi("stack", "output", "--show-secrets");
  expect(() => expectNoKeys([revealed], [])).toThrow();
});
