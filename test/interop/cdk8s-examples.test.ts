import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import YAML from "yaml";
import { certificateOf, recipients } from "../cdk8s/support";
import { checkout } from "../support/cluster/checkout";
import { parseManifests } from "../support/cluster/objects";
import { scratch } from "../x509/fixtures";

const mainOf = (example: string) => path.join(checkout, "examples", example, "main.ts");

/** `cdk8s synth`, in a copy of the example's folder. */
function synth(example: string, outdir: string) {
  const root = scratch();
  const at = (name = "") => root(path.join("app", name));
  const filter = (file: string) => !/certloom\.state\.json$|\/(\.certloom|dist|manifests)$/.test(file);
  fs.cpSync(path.dirname(mainOf(example)), at(), { recursive: true, filter });
  fs.copyFileSync(path.join(checkout, "package.json"), root("package.json"));
  for (const name of ["build", "node_modules"]) fs.symlinkSync(path.join(checkout, name), root(name));
  fs.writeFileSync(at("recipient.txt"), `${recipients[0]}\n`);
  const env = { PATH: process.env.PATH, HOME: root(), npm_config_offline: "true", npm_config_update_notifier: "false" };
  const command = root("node_modules/.bin/cdk8s");
  const run = (file: string, ...args: string[]) =>
    execFileSync(file, args, { cwd: at(), env, encoding: "utf8", stdio: "pipe" });
  run(command, "synth", "--no-check-upgrade");
  const objects = fs
    .readdirSync(at(outdir))
    .flatMap((file) => parseManifests(fs.readFileSync(at(`${outdir}/${file}`), "utf8")));
  const all = (kind: string) => objects.filter((object) => object.kind === kind);
  return { at, run, all, mounted: all("Deployment")[0]?.spec.template.spec.volumes[0].secret?.secretName };
}

it("the cdk8s example mounts a certificate for the Service that its webhook calls", () => {
  const { run, all, mounted } = synth("cdk8s", "dist");
  const { name, namespace, port } = all("ValidatingWebhookConfiguration")[0]!.webhooks[0].clientConfig.service;
  expect(all("Service")).toMatchObject([{ metadata: { name, namespace }, spec: { ports: [{ port }] } }]);
  const secret = all("Secret").find(({ metadata }) => metadata.name === mounted)!;
  expect(certificateOf(secret).checkHost(`${name}.${namespace}.svc`)).toBeDefined();
  // The cdk8s command hides what the app prints, but `npm start` shows it.
  const stdout = run(path.join(checkout, "node_modules/.bin/tsx"), "main.ts");
  expect(stdout).toContain(`${mounted}, valid until ${secret.metadata.annotations["certloom/not-after"]}`);
});

it.for(["mesh", "node-webhook"])("each Deployment of the %s example mounts a Secret that it writes", (example) => {
  const { all } = synth(example, "dist");
  const written = all("Secret").map(({ metadata }) => metadata.name);
  const mounted = all("Deployment").map(({ spec }) => {
    const [{ secret, projected }] = spec.template.spec.volumes;
    return secret?.secretName ?? projected.sources[0].secret.name;
  });
  expect(mounted).not.toEqual([]);
  expect(written).toEqual(expect.arrayContaining(mounted));
});

it("the Argo CD example has no Secret and no state", () => {
  const { at, all, mounted } = synth("argocd", "manifests");
  expect([all("Secret"), mounted, fs.existsSync(at("certloom.state.json"))]).toEqual([[], "api-tls", false]);
});

it("the Flux example encrypts its Secrets, and its workflow opens a pull request only for a change", () => {
  const { at, all } = synth("flux", "manifests");
  expect(all("Secret").map(({ sops }) => sops.age[0].recipient)).toEqual([recipients[0], recipients[0]]);

  const { steps } = YAML.parse(fs.readFileSync(path.join(checkout, "examples/flux/renew.yml"), "utf8")).jobs.renew;
  const shell = (script: string) =>
    execFileSync("bash", ["-ec", script], {
      cwd: at(),
      env: { PATH: process.env.PATH },
      encoding: "utf8",
      stdio: "pipe",
    });
  shell(`git init -q && git init -q --bare .git/origin && git remote add origin .git/origin && git add . &&
    git -c user.name=test -c user.email=test@example.org commit -qm first`);
  const propose = () => shell(`gh() { [ "$2" = list ] || echo "gh $1 $2"; }\n${steps.at(-1).run}`);
  expect(propose()).toBe("");
  fs.appendFileSync(at("certloom.state.json"), "\n");
  expect(propose()).toContain("gh pr create");
  expect(shell("git ls-remote origin")).toContain("renew-certificates");
});

it("the examples type-check, with our Secret as the ISecret of cdk8s-plus", () => {
  const files = ["cdk8s", "argocd", "flux"].map(mainOf);
  const { config } = ts.readConfigFile(path.join(checkout, "tsconfig.json"), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, checkout);
  const paths = { "certloom/cdk8s": [path.join(checkout, "lib/cdk8s/index.ts")] };
  const program = ts.createProgram(files, { ...options, rootDir: checkout, esModuleInterop: true, paths });
  const diagnostics = files.flatMap((file) => program.getSemanticDiagnostics(program.getSourceFile(file)));
  expect(diagnostics.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))).toEqual([]);
});
