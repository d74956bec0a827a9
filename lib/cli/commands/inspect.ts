// certloom inspect and check: one survey of the inputs, shown in full or as a verdict.
import { type Command, Option } from "commander";
import { about, CertloomError } from "../../errors";
import { parseDuration } from "../../formats/duration";
import { parseTime, type PasswordFlags, passwordsOf, withExamples, withJson, withPasswords } from "../options";
import { itemJson, itemMetrics } from "../report/data";
import { type Finding, holdsCertificate, type Item } from "../report/item";
import { Survey } from "../report/survey";
import { closingLine, isSound, type Tally, tallyOf } from "../report/tally";
import { describeFinding, describeItem } from "../report/text";
import { EXIT, type Terminal } from "../terminal";

interface Flags extends PasswordFlags {
  readonly at?: string;
  readonly within?: string;
  readonly prometheus?: boolean;
  readonly strict?: boolean;
}

export function addInspect(program: Command, terminal: Terminal): void {
  const command = program
    .command("inspect")
    .description("explain certificates, keystores, manifests and the state file")
    .addOption(new Option("--prometheus", "print the result as Prometheus text").conflicts("json"));
  withExamples(
    command,
    "certloom inspect tls.crt tls.key ca.crt",
    "kubectl get secrets,validatingwebhookconfigurations -A -o yaml | certloom inspect",
    "certloom inspect --prometheus certloom.state.json",
  );
  withInputs(command).action(async (files: string[], flags: Flags) => {
    const { items, now } = await survey(files, flags, terminal, (item) => item.findings[0]?.code !== "NOTHING_FOUND");
    const { stdout } = terminal.host;
    if (terminal.wantsJson) terminal.json(reportJson(items, terminal));
    else if (flags.prometheus) stdout.write(itemMetrics(items, terminal.errors.length));
    else stdout.write(items.map((item) => describeItem(item, now, terminal.paint)).join("\n"));
  });
}

export function addCheck(program: Command, terminal: Terminal): void {
  const command = program
    .command("check")
    .description(
      "for CI: exit with 0 if there is no problem, 1 if something is due, expired or mismatched, 2 on unusable input",
    )
    .option("--strict", "exit with 1 on a warning too");
  withExamples(
    command,
    "certloom check certloom.state.json",
    "certloom check --within 30d dist/*.yaml",
    "kubectl get secrets -o json | certloom check",
  );
  withInputs(command).action(async (files: string[], flags: Flags) => {
    const { items } = await survey(files, flags, terminal, concernsCertificate);
    const tally = tallyOf(items);
    if (fails(tally, flags) && terminal.status === EXIT.sound) terminal.status = EXIT.unsound;
    if (terminal.wantsJson) return terminal.json(reportJson(items, terminal));
    const { stdout } = terminal.host;
    for (const item of items) {
      for (const finding of item.findings.filter(isNotable)) {
        stdout.write(describeFinding(item, finding, terminal.paint));
      }
    }
    if (terminal.status === EXIT.unusable) return;
    stdout.write(`${closingLine(tally)}\n`);
  });
}

function withInputs(command: Command): Command {
  command
    .argument("[files...]", "PEM, DER, keystores, YAML or JSON; - or none for standard input")
    .option(
      "--within <duration>",
      "whatever expires this soon is due (default: go by renewal times, else 30d or a third of the lifetime)",
    )
    .option("--at <time>", "judge as of this time, as in 2030-01-31 (default: now)");
  return withJson(withPasswords(command));
}

/** One unusable input does not hide what the others hold. */
async function survey(
  files: readonly string[],
  flags: Flags,
  terminal: Terminal,
  isEnough: (item: Item) => boolean,
): Promise<{ items: Item[]; now: number }> {
  if (files.length === 0 && terminal.host.stdin.isTTY) {
    throw new CertloomError("MISSING_OPTION", "there is no input. Name a file, or pipe one in.");
  }
  const { at, within } = flags;
  const now = at === undefined ? Date.now() : parseTime("--at", at).getTime();
  const calendar = { now, within: within === undefined ? undefined : about("--within", () => parseDuration(within)) };
  const inputs = new Survey(calendar, passwordsOf(flags, terminal));
  for (const file of files.length > 0 ? files : ["-"]) {
    try {
      inputs.add(await terminal.read(file));
    } catch (error) {
      if (!CertloomError.is(error)) throw error;
      terminal.refuse(error);
    }
  }
  const items = inputs.judge();
  if (terminal.errors.length === 0 && !items.some(isEnough)) {
    terminal.refuse(
      new CertloomError("MALFORMED_INPUT", "the input holds no certificate. Check that it is the right one."),
    );
  }
  return { items, now };
}

/** One that is there, that is to come, or that is broken. */
function concernsCertificate(item: Item): boolean {
  return holdsCertificate(item) || item.isAwaited === true || item.findings.some(({ level }) => level === "problem");
}

function isNotable({ level, code, unchecked }: Finding): boolean {
  return level === "problem" || level === "warning" || unchecked !== undefined || code === "NOTHING_FOUND";
}

function fails({ problems, warnings }: Tally, { strict }: Flags): boolean {
  return problems > 0 || (strict === true && warnings > 0);
}

function reportJson(items: readonly Item[], { errors }: Terminal): object {
  const tally = tallyOf(items);
  return {
    sound: errors.length === 0 && isSound(tally),
    problems: tally.problems,
    warnings: tally.warnings,
    checked: tally.checked,
    unchecked: tally.unchecked,
    items: items.map(itemJson),
    errors,
  };
}
