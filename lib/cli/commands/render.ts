import type { Command } from "commander";
import { about, CertloomError } from "../../errors";
import { isRecord } from "../../formats/json";
import { readStream } from "../../formats/object-stream";
import { render } from "../../manifest/render";
import { readManifest, type SourceDocument } from "../../manifest/source";
import { withoutUnset } from "../../options/manifest";
import { decodeManifest } from "../../x509/text";
import { withExamples } from "../options";
import type { Terminal } from "../terminal";

interface Flags {
  readonly namespace?: string;
  readonly options?: string;
}

export function addRender(program: Command, terminal: Terminal): void {
  const command = program
    .command("render")
    .description("replace a manifest's cert-manager objects, certgen Jobs and rendered keys with cluster issuance")
    .argument("[files...]", "YAML or JSON manifests, or - for standard input (the default)")
    .option("-n, --namespace <name>", "of the objects that name none (default: the one that the manifest implies)")
    .option("--options <file>", "YAML or JSON with the options rotation, monitoring, restart and caOptions");
  withExamples(
    command,
    "helm template keda kedacore/keda -n keda --set certificates.certManager.enabled=true | certloom render",
    "kustomize build config/default | certloom render | kubectl apply --server-side -f -",
  ).action(async (files: string[], flags: Flags) => {
    if (files.length === 0 && terminal.host.stdin.isTTY) {
      throw new CertloomError("MISSING_OPTION", "there is no input. Name a file, or pipe a manifest in.");
    }
    const options = flags.options === undefined ? {} : await readOptions(flags.options, terminal);
    const documents: SourceDocument[][] = [];
    for (const file of files.length > 0 ? files : ["-"]) {
      const { name, bytes } = await terminal.read(file);
      documents.push(readManifest(name, bytes));
    }
    const { text, report } = render(documents.flat(), { ...options, ...withoutUnset({ namespace: flags.namespace }) });
    for (const line of report) terminal.complain(line);
    terminal.host.stdout.write(text);
  });
}

async function readOptions(file: string, terminal: Terminal): Promise<object> {
  const { name, bytes } = await terminal.read(file);
  const values = about(name, () => readStream(decodeManifest(bytes))).flatMap(({ value }) =>
    value === null ? [] : [value],
  );
  const [options = {}, ...others] = values;
  if (isRecord(options) && others.length === 0) return options;
  throw new CertloomError("MALFORMED_INPUT", `${name} is not one map of options. Write it as in "monitoring: true".`);
}
