// Provides the real engines that the cluster tests drive, and prints the folder that holds them.
// A binary on PATH is used as it is; the others are built from the pinned modules in test/engines.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const modules = path.join(import.meta.dirname, "../test/engines");
const cache = path.join(process.env.XDG_CACHE_HOME ?? path.join(os.homedir(), ".cache"), "certloom");
const bin = path.join(cache, "bin");

const kubernetesVersion = ["gitVersion=v1.37.2", "gitMajor=1", "gitMinor=37"].map(
  (setting) => `-X k8s.io/component-base/version.${setting}`,
);
const engines = {
  "kube-apiserver": { module: "kubernetes", main: "k8s.io/kubernetes/cmd/kube-apiserver", link: kubernetesVersion },
  "kube-controller-manager": {
    module: "kubernetes",
    main: "k8s.io/kubernetes/cmd/kube-controller-manager",
    link: kubernetesVersion,
  },
  pulumi: {
    module: "pulumi",
    main: "github.com/pulumi/pulumi/pkg/v3/cmd/pulumi",
    link: ["-X github.com/pulumi/pulumi/sdk/v3/go/common/version.Version=v3.248.0"],
  },
  "pulumi-resource-kubernetes": { module: "provider", main: "." },
};

function build(name, { module, main, link = [] }) {
  const folder = path.join(modules, module);
  const hash = createHash("sha256").update(link.join());
  for (const file of fs.readdirSync(folder).sort()) hash.update(fs.readFileSync(path.join(folder, file)));
  const binary = path.join(cache, "built", `${name}-${hash.digest("hex").slice(0, 12)}`);
  if (!fs.existsSync(binary)) {
    console.error(`building ${name}`);
    const partial = `${binary}.${process.pid}`;
    const flags = ["-gcflags=all=-dwarf=false", `-ldflags=-s -w ${link.join(" ")}`];
    execFileSync("go", ["build", ...flags, "-o", partial, main], { cwd: folder, stdio: ["ignore", 2, 2] });
    fs.renameSync(partial, binary);
  }
  return binary;
}

fs.mkdirSync(bin, { recursive: true });
for (const [name, engine] of Object.entries(engines)) {
  const binary = build(name, engine);
  fs.rmSync(path.join(bin, name), { force: true });
  fs.symlinkSync(binary, path.join(bin, name));
}
console.log(bin);
