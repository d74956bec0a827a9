import fs from "node:fs";
import path from "node:path";
import { Command, CommanderError } from "commander";
import { CertloomError, printable } from "../errors";
import { addBundle } from "./commands/bundle";
import { addConvert } from "./commands/convert";
import { addCa, addIssue, addPeer } from "./commands/create";
import { addCheck, addInspect } from "./commands/inspect";
import { addRender } from "./commands/render";
import { addState } from "./commands/state";
import { withExamples } from "./options";
import { EXIT, type Host, Terminal } from "./terminal";

const COMMANDS = [addInspect, addCheck, addRender, addPeer, addCa, addIssue, addConvert, addBundle, addState];

/** Runs one command line, and resolves to its exit status. */
export async function run(args: readonly string[], host: Host): Promise<number> {
  const terminal = new Terminal(host, args.includes("--json"));
  try {
    await createProgram(terminal).parseAsync(args, { from: "user" });
    return terminal.status;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return EXIT.sound;
      if (terminal.wantsJson) {
        terminal.json({ errors: [{ code: "INVALID_OPTION", message: withoutValues(error.message) }] });
      }
      return EXIT.unusable;
    }
    if (!CertloomError.is(error)) throw error;
    terminal.refuse(error);
    if (terminal.wantsJson) terminal.json({ errors: terminal.errors });
    return EXIT.unusable;
  }
}

function createProgram(terminal: Terminal): Command {
  const { stdout, stderr } = terminal.host;
  const manifest = fs.readFileSync(path.join(__dirname, "../../package.json"), "utf8");
  const program = new Command("certloom")
    .description("Explain, check, make and convert certificates, keystores and their Kubernetes objects.")
    .version((JSON.parse(manifest) as { version: string }).version)
    .exitOverride()
    .showHelpAfterError("Add --help for examples and options.")
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr.write(text),
      outputError: (text) => terminal.complain(withoutValues(text)),
    });
  withExamples(
    program,
    "kubectl get secrets,validatingwebhookconfigurations -A -o yaml | certloom inspect",
    "certloom check --within 30d certloom.state.json",
    'certloom ca root --common-name "Example root"',
    "certloom issue api --ca root --dns api.example.org",
    "certloom convert api.crt api.key --out keystore.p12",
  );
  for (const add of COMMANDS) add(program, terminal);
  return program;
}

/** Commander repeats an option that it does not know, which may be `--password=...` or a pasted key. */
function withoutValues(message: string): string {
  const safe = message.replace(/(unknown option '[^=]*)=.*'/s, "$1'").replace(/-----BEGIN.*'/s, "PEM text'");
  return printable(
    safe
      .replace(/^error: /, "")
      .trim()
      .replaceAll("\n", " "),
  );
}
