// Deploys the examples' own source, in a namespace of its own and with more options.
import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import * as h from "../support/cluster";
import { openProject } from "../support/cluster/pulumi-project";
import * as k from "../support/kubelet";

export const example = (file: string) => path.join(h.checkout, "examples", file);

/** `age` puts the deployment that far in the past. */
export type Deploy = (source: string, age?: number) => Promise<void>;
export type Deployer = (cluster: k.NodeCluster) => Promise<Deploy>;

/** Each copy of a webhook is called only for objects with this label, whose value is that copy's namespace. */
export const copyLabel = "certloom.test/copy";

function edited(file: string, edits: [RegExp, string][]): string {
  let source = fs.readFileSync(example(file), "utf8");
  for (const [pattern, replacement] of edits) {
    if (!source.match(pattern)) throw new Error(`examples/${file} no longer has ${pattern}`);
    source = source.replace(pattern, replacement);
  }
  return source;
}

/** `options` are added to the example's WebhookTLS. */
export function webhookSource(file: string, namespace: string, options: object): string {
  const source = edited(file, [
    [/"policy"/g, JSON.stringify(namespace)],
    [/\bservice: name,/, `$& ...${JSON.stringify(options)},`],
    [/\bpath: "\/validate",/, `$& objectSelector: ${JSON.stringify({ matchLabels: { [copyLabel]: namespace } })},`],
  ]);
  // The examples show dates and a bundle, which cluster issuance does not know in advance.
  const silent = source.replace(/^(console\.log\(|export const ).*;$/gm, "");
  // cdk8s-plus asks for a whole core for each pod, and pulls every image anew.
  return silent.replace(/\bportNumber: \d+,/, '$& resources: {}, imagePullPolicy: "IfNotPresent",');
}

/** `options` are added to the example's PeerAuthMesh. */
export function meshSource(namespace: string, options: object): string {
  return edited("mesh/app.mjs", [
    [/"bank"/g, JSON.stringify(namespace)],
    [/\bpeers: /, `...${JSON.stringify(options)}, $&`],
  ]);
}

/** Synthesises in a process of its own, and applies the output. */
export const withCdk8s: Deployer = async (cluster) => {
  const state = path.join(cluster.tempDir("state"), "certloom.state.json");
  return async (source, age = 0) => {
    const outdir = cluster.tempDir("dist");
    const env = {
      CDK8S_OUTDIR: outdir,
      CERTLOOM_STATE: state,
      CERTLOOM_PASSPHRASE: "for tests only",
      CERTLOOM_INIT: "1",
    };
    await h.run(process.execPath, ["--input-type=module"], {
      input: transformSync(source, { loader: "ts" }).code,
      cwd: h.checkout,
      env: { ...env, ...h.clockShiftEnv(-age) },
    });
    await h.kubectl(cluster, ["apply", `--filename=${outdir}`]);
  };
};

/** Runs `pulumi up` in a copy of the checkout, with the source as the program that its Pulumi.yaml names. */
export const withPulumi: Deployer = async (cluster) => {
  const project = await openProject(cluster);
  // Other tests check the example's types.
  project.env.PULUMI_NODEJS_TRANSPILE_ONLY = "true";
  await project.pulumi("stack", "init", "dev");
  return async (source, age = 0) => {
    fs.writeFileSync(path.join(project.dir, "examples/pulumi/index.ts"), source);
    Object.assign(project.env, h.clockShiftEnv(-age));
    await project.pulumi("up", "--yes", "--skip-preview");
  };
};

/** The images that the examples leave to their readers. */
export async function addExampleImages(cluster: k.NodeCluster): Promise<void> {
  const installed = (file: string) => [`/app/node_modules/certloom/${file}`, path.join(h.checkout, file)];
  const programs = { "owner-policy": "node-webhook/server.mjs", "mesh-peer": "mesh/peer.mjs" };
  for (const [name, program] of Object.entries(programs)) {
    await cluster.addImage(`docker.io/example/${name}:1.0`, {
      from: k.NODE_IMAGE,
      files: Object.fromEntries([["/app/main.mjs", example(program)], installed("package.json"), installed("build")]),
      entrypoint: ["node", "/app/main.mjs"],
    });
  }
  await cluster.addImage("docker.io/example/policy-webhook:1.0", {
    from: k.NODE_IMAGE,
    files: { "/app/server.js": example("pulumi/server.js") },
    env: { TLS_FOLDER: "/var/run/secrets/webhook" },
    entrypoint: ["node", "/app/server.js"],
  });
}
