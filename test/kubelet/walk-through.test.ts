// Follows docs/start/walk-through.md word for word, in an empty folder.
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { outsideEnv, Workshop } from "../install/projects";
import * as h from "../support/cluster";
import * as k from "../support/kubelet";

const page = fs.readFileSync(path.join(h.checkout, "docs/start/walk-through.md"), "utf8");
const steps = [...page.matchAll(/(?:Save this as `(.+?)`[^]*?)?```\w+\n([^]*?)```/g)];

test("the walk-through ends with a webhook that answers under a new CA", async () => {
  const workshop = new Workshop();
  onTestFinished(() => workshop.remove());
  const cluster = await k.startNodeCluster(k.kubernetesVersions.newest);
  onTestFinished(() => cluster.stop());
  const cwd = path.join(workshop.root, "demo");
  fs.mkdirSync(cwd);
  const env = {
    ...outsideEnv,
    CERTLOOM: (await workshop.pack()).tarball,
    KUBECONFIG: cluster.kubeconfig,
    KUBECACHEDIR: cluster.tempDir("kubectl"),
    PATH: [path.dirname(await h.engine("kubectl")), process.env.PATH].join(path.delimiter),
    // The reader is not a build server.
    CI: undefined,
    CERTLOOM_STATE: undefined,
  };

  /** A reader takes longer to type the next command than the Service takes to get its pod. */
  async function served(): Promise<X509Certificate> {
    await k.waitIn(cluster, "demo", "the Service's endpoints", async () => {
      const endpoints = await cluster.api.get({ apiVersion: "v1", kind: "Endpoints", namespace: "demo", name: "hook" });
      return endpoints.subsets?.[0].addresses?.length === 1;
    });
    await setTimeout(2000);
    return new X509Certificate(h.secretText(await cluster.api.get(h.ref.secret("demo", "hook-ca")))["tls.crt"]!);
  }

  const roots: X509Certificate[] = [];
  let shown = "";
  for (const [, file, text] of steps) {
    if (file) {
      fs.writeFileSync(path.join(cwd, file), text!);
      continue;
    }
    const { stdout, stderr } = await h.run("bash", ["-eo", "pipefail", "-c", text!], { cwd, env });
    shown += stdout + stderr;
    if (text!.includes("rollout status")) roots.push(await served());
  }
  expect(shown.match(/Warning: Hello over TLS/g)).toHaveLength(2);
  expect(shown).toContain("hook.demo.svc");
  const { "tls.crt": chain, "ca.crt": bundle } = h.secretText(await cluster.api.get(h.ref.secret("demo", "hook-tls")));
  expect(roots.map((root) => new X509Certificate(chain!).verify(root.publicKey))).toEqual([false, true]);
  expect(roots.map((root) => bundle!.includes(root.toString()))).toEqual([true, true]);
});
