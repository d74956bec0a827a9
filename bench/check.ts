// The command as a whole process, on inputs that are large in different ways.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { stringify } from "yaml";
import { toBase64 } from "../lib/kube/objects";
import { bystander, issue, root, tlsSecret, webhook, workload, yaml } from "../test/cli/webhook";
import { medians, probe, readProbe, type Sample, show, target, timeProcess } from "./measure";

const command = path.join(__dirname, "../build/cli/main.js");

/** Each with its Secret, Service and Deployment, all in one namespace and under one CA. */
function webhooks(count: number): string {
  const objects = Array.from({ length: count }, (_, index) => {
    const service = { name: `hook-${index}`, namespace: "policy" };
    return [
      tlsSecret(service.name, issue({ dnsNames: [`${service.name}.policy.svc`] })),
      ...workload([service.name], service),
      { ...webhook(toBase64(root.certificate.pem), service), metadata: { name: service.name } },
    ];
  });
  return yaml(objects.flat());
}

function listOfDeployments(bytes: number): string {
  const env = Array.from({ length: 10 }, (_, index) => ({ name: `VARIABLE_${index}`, value: "value" }));
  const item = (index: number): string => {
    const labels = { app: `app-${index}` };
    const containers = [{ name: "app", image: "registry.example.org/app:1", ports: [{ containerPort: 8080 }], env }];
    const spec = { selector: { matchLabels: labels }, template: { metadata: { labels }, spec: { containers } } };
    const deployment = { apiVersion: "apps/v1", kind: "Deployment", metadata: { name: labels.app }, spec };
    return stringify([deployment], { aliasDuplicateObjects: false, indentSeq: false });
  };
  const items = Array.from({ length: Math.ceil(bytes / item(0).length) }, (_, index) => item(index));
  return `apiVersion: v1\nitems:\n${stringify([bystander])}${items.join("")}kind: List\n`;
}

export async function benchCheck(folder: string): Promise<void> {
  const saved = (name: string, text: string): string => {
    fs.writeFileSync(path.join(folder, name), text);
    return path.join(folder, name);
  };
  const checking = (file: string) => (): Sample =>
    timeProcess(process.execPath, ["--require", probe, command, "check", "--strict", file]);
  const { few, many, list } = await medians(3, {
    few: checking(saved("few.yaml", webhooks(1000))),
    many: checking(saved("many.yaml", webhooks(3000))),
    list: checking(saved("list.yaml", listOfDeployments(6e6))),
  });
  console.log("\ncertloom check, whole process, median of 3");
  show("1,000 webhooks", few);
  show("3,000 webhooks", many);
  target("3,000 / 1,000", many.seconds / few.seconds, 3.3);
  show("a List of Deployments, 6 MB", list);
  target("its memory, in MiB", list.mebibytes, 256);

  const shapes = { "flow items": ["[", "a,"], "block items": ["\n", "- a\n"], documents: ["a\n", "---\na\n"] };
  for (const [shape, [start, unit]] of Object.entries(shapes)) {
    const file = saved(
      "tokens.yaml",
      `${yaml([bystander])}---\nkind: A\nx: ${start}${unit.repeat(2.9e6 / unit.length)}`,
    );
    const flags = ["--max-old-space-size=512", "--require", probe];
    const { status, stderr } = spawnSync(process.execPath, [...flags, command, "check", file], { encoding: "utf8" });
    const outcome = status === 0 ? "read" : /which is the limit/.test(stderr) ? "refused" : "FAILED";
    show(`2.9 MB of ${shape}, 512 MiB heap: ${outcome}`, readProbe(stderr));
  }
}
