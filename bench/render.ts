// `certloom render` on manifests of growing size.
import fs from "node:fs";
import path from "node:path";
import { shapes } from "../test/manifest/manifests";
import { checkout, type KubeObject, toYaml } from "../test/support/cluster";
import { medians, probe, type Sample, show, target, timeProcess } from "./measure";

const MEGABYTE = 1_000_000;

/** An operator, nine tenths of which is a CRD that needs an edit. */
function operator(index: number): string {
  const s = shapes(`team-${index}`);
  const { metadata, webhooks } = s.injected();
  const field = (number: number): [string, KubeObject] => [
    `field${number}`,
    { type: "string", description: "What this field of the resource means, and when to set it. ".repeat(2) },
  ];
  const properties = Object.fromEntries(Array.from({ length: 400 }, (_, number) => field(number)));
  const spec = {
    versions: [{ name: "v1", schema: { openAPIV3Schema: { properties } } }],
    conversion: { strategy: "Webhook", webhook: { clientConfig: webhooks[0].clientConfig } },
  };
  const crd = { apiVersion: "apiextensions.k8s.io/v1", kind: "CustomResourceDefinition", metadata, spec };
  return `---\n${toYaml([crd, ...s.withCertManager()])}`;
}

export async function benchRender(folder: string): Promise<void> {
  const renderer = (megabytes: number): (() => Sample) => {
    const file = path.join(folder, `manifest-${megabytes}.yaml`);
    const count = Math.ceil((megabytes * MEGABYTE) / operator(0).length);
    fs.writeFileSync(file, Array.from({ length: count }, (_, index) => operator(index)).join(""));
    return () =>
      timeProcess(process.execPath, ["--require", probe, path.join(checkout, "build/cli/main.js"), "render", file]);
  };
  const results = await medians(3, { small: renderer(2.5), medium: renderer(5), large: renderer(10) });
  console.log("\ncertloom render, whole process, median of 3");
  show("2.5 MB", results.small);
  show("5 MB", results.medium);
  show("10 MB", results.large);
  target("seconds for 5 MB", results.medium.seconds, 5);
  target("10 MB against 2.5 MB", results.large.seconds / results.small.seconds, 4);
}
