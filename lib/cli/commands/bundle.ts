import type { Command } from "commander";
import { type Rejection, updateBundle } from "../../toolkit/bundle";
import type { Certificate } from "../../x509/certificate";
import { certificateJson } from "../certificate-json";
import { readInputs } from "../credentials";
import { type PasswordFlags, passwordsOf, withExamples, withJson, withPasswords } from "../options";
import { EXIT, type Terminal } from "../terminal";
import { count } from "../words";

interface Flags extends PasswordFlags {
  readonly comments?: boolean;
  readonly check?: boolean;
}

export function addBundle(program: Command, terminal: Terminal): void {
  const command = program
    .command("bundle")
    .description("add roots to a CA bundle, and drop duplicates, expired certificates and non-roots")
    .argument("<bundle>", "the PEM file to update or create")
    .argument("[files...]", "certificates or trust stores to take roots from, or - for standard input")
    .option("--comments", "describe each root in a comment")
    .option("--check", "write nothing, and exit with 1 if the bundle would change");
  withExamples(
    command,
    "certloom bundle ca-bundle.pem root.crt truststore.jks",
    "certloom bundle ca-bundle.pem --check",
  );
  withJson(withPasswords(command)).action(async (path: string, files: string[], flags: Flags) => {
    const offered = await readInputs(files, passwordsOf(flags, terminal), terminal);
    const update = updateBundle(path, offered.certificates, { comments: flags.comments, dryRun: flags.check });
    const { changed, certificates, added, removed, skipped } = update;
    const json = ({ certificate, reason }: Rejection): object => ({
      reason,
      certificate: certificateJson(certificate),
    });
    const line = (verb: string, { subject }: Certificate, reason?: string): string =>
      `  ${verb.padEnd(8)} ${subject.text}${reason ? ` (${reason})` : ""}`;
    const change = flags.check ? "would change" : "was updated";
    const outcome = changed ? change : "is unchanged";
    terminal.report(
      {
        path,
        changed,
        roots: certificates.length,
        added: added.map(certificateJson),
        removed: removed.map(json),
        skipped: skipped.map(json),
      },
      [
        `${path} ${outcome}: ${count(certificates.length, "root")}.`,
        ...added.map((certificate) => line("added", certificate)),
        ...removed.map(({ certificate, reason }) => line("removed", certificate, reason)),
        ...skipped.map(({ certificate, reason }) => line("skipped", certificate, reason)),
      ],
    );
    if (flags.check && changed) terminal.status = EXIT.unsound;
  });
}
