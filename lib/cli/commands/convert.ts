import path from "node:path";
import { type Command, Option } from "commander";
import { about, CertloomError, show } from "../../errors";
import { DEFAULT_PASSWORD, type KeystoreEntry } from "../../keystore/entry";
import { isKeystore } from "../../keystore/reader";
import { arrange, fullChain, materialIn, type ParsedCredentials } from "../../toolkit/credentials";
import { createFiles, replaceFile } from "../../toolkit/files";
import { encodeKeystore, parseKeystore, updateKeystore } from "../../toolkit/keystore";
import { formatPem } from "../../toolkit/pem-files";
import { EXPLICIT_CURVE, keyMatches, pkcs8Of, requireUsableKey } from "../../x509/keys";
import { distinct } from "../../x509/certificate";
import { identify, type Material } from "../../x509/material";
import { toEntries } from "../keystore-entries";
import { type PasswordFlags, passwordsOf, secretFrom, withExamples, withJson, withPasswords } from "../options";
import type { Terminal } from "../terminal";
import { count } from "../words";

const FORMATS = { pem: /\.(pem|crt|cer|key)$/i, der: /\.der$/i, pkcs12: /\.(p12|pfx)$/i, jks: /\.jks$/i };
type Format = keyof typeof FORMATS;

interface Flags extends PasswordFlags {
  readonly out?: string;
  readonly to?: Format;
  readonly only?: "certificate" | "certificates" | "key";
  readonly entry?: string;
  readonly alias?: string;
  readonly update?: boolean;
  readonly force?: boolean;
  readonly comments?: boolean;
  readonly outPasswordFile?: string;
}

export function addConvert(program: Command, terminal: Terminal): void {
  const command = program
    .command("convert")
    .description("convert between PEM, DER and keystores, or add to a keystore")
    .argument("<files...>", "PEM, DER, PKCS#7, PKCS#12, JKS or JCEKS, or - for standard input")
    .option("-o, --out <file>", "where to write (default: standard output)")
    .addOption(
      new Option("--to <format>", "default: by the extension of --out, else pem").choices(Object.keys(FORMATS)),
    )
    .addOption(new Option("--only <part>", "leave out the rest").choices(["certificate", "certificates", "key"]))
    .option("--entry <alias>", "read only this entry of a keystore")
    .option("--alias <alias>", "name the keystore entry that is written (default: as before, or its common name)")
    .addOption(new Option("--update", "add to the keystore at --out, replacing equal aliases").conflicts("force"))
    .option("--force", "overwrite --out")
    .option("--comments", "describe each PEM block in a comment")
    .option(
      "--out-password-file <file>",
      "of the keystore written (or CERTLOOM_OUT_PASSWORD; default: the input's, else changeit)",
    );
  withExamples(
    command,
    "certloom convert tls.crt tls.key --out keystore.p12",
    "certloom convert keystore.jks --password-file password.txt --only key --out tls.key",
    "certloom convert new-root.crt --out truststore.jks --update",
  );
  withJson(withPasswords(command)).action((files: string[], flags: Flags) => convert(files, flags, terminal));
}

async function convert(files: readonly string[], flags: Flags, terminal: Terminal): Promise<void> {
  const { out } = flags;
  const format = formatOf(flags, terminal);
  const { found, stored } = await readAll(files, flags, terminal);
  const chosen = select(found, flags.only);
  const summary = { path: out, format, certificates: chosen.certificates.length, keys: chosen.keys.length };
  const notes: string[] = [];
  let contents: string | Buffer;
  if (format === "pem") contents = formatPem([...chosen.certificates, ...chosen.keys], { comments: flags.comments });
  else if (format === "der") contents = onlyDer(chosen);
  else {
    const given =
      secretFrom(flags.outPasswordFile, "CERTLOOM_OUT_PASSWORD", terminal) ?? passwordsOf(flags, terminal).password;
    const entries = toEntries(chosen, stored, flags.alias);
    const options = { format, password: given ?? DEFAULT_PASSWORD };
    if (flags.update && out) {
      const update = updateKeystore(out, entries, { format, password: given });
      const lines = (["added", "replaced"] as const).flatMap((verb) =>
        update[verb].map((alias) => `  ${verb.padEnd(9)} ${alias}`),
      );
      return terminal.report({ path: out, ...update }, [
        `${out} ${update.changed ? "was updated" : "is unchanged"}.`,
        ...lines,
      ]);
    }
    contents = encodeKeystore(entries, options);
    notes.push(...entries.map(({ alias, key }) => `  ${key ? "key    " : "trusted"}  ${alias}`));
    if (given === undefined) notes.push(`Its password is "${DEFAULT_PASSWORD}".`);
  }
  if (!out) {
    terminal.host.stdout.write(contents);
    return;
  }
  const file = { path: out, contents, mode: summary.keys > 0 ? 0o600 : 0o644 };
  if (flags.force) replaceFile(file, summary.keys > 0 ? 0o600 : undefined);
  else createFiles([file]);
  const what = `${count(summary.certificates, "certificate")} and ${count(summary.keys, "key")}`;
  terminal.report(summary, [`Wrote ${what} to ${out} as ${format.toUpperCase()}.`, ...notes]);
}

function usage(message: string): CertloomError {
  return new CertloomError("INVALID_OPTION", message);
}

function formatOf({ out, to, update }: Flags, terminal: Terminal): Format {
  const implied = (Object.keys(FORMATS) as Format[]).find((format) => FORMATS[format].test(out ?? ".pem"));
  const format = to ?? implied ?? (update ? "pkcs12" : undefined);
  if (!format) throw usage(`the format of ${show(path.basename(out ?? ""))} is not clear from its name. Give --to.`);
  if (update && (!out || !isKeystore(format))) {
    throw usage('--update needs a keystore as --out. For PEM, use "certloom bundle".');
  }
  if (!out && terminal.wantsJson) {
    throw usage("--json and the converted data cannot share standard output. Give --out.");
  }
  if (!out && format !== "pem" && terminal.host.stdout.isTTY) {
    throw usage(`${format} is binary. Give --out, or a pipe.`);
  }
  return format;
}

/** `stored` are the entries of the inputs that are keystores, whose aliases and trust carry over to another. */
async function readAll(
  files: readonly string[],
  flags: Flags,
  terminal: Terminal,
): Promise<{ found: ParsedCredentials; stored: KeystoreEntry[] }> {
  const passwords = passwordsOf(flags, terminal);
  const parts: Material[] = [];
  const stored: KeystoreEntry[] = [];
  for (const file of files) {
    const { name, bytes } = await terminal.read(file);
    about(name, () => {
      if (!isKeystore(identify(bytes).encoding)) return parts.push(materialIn(bytes, passwords));
      const { entries, otherAliases } = parseKeystore(bytes, { ...passwords, alias: flags.entry });
      for (const alias of otherAliases) {
        terminal.complain(`${name}: ${show(alias)} is not a private key or certificate, and is left out.`);
      }
      stored.push(...entries);
      return parts.push({
        certificates: entries.flatMap((entry) => entry.certificates),
        keys: entries.flatMap((entry) => entry.key ?? []),
      });
    });
  }
  return { found: arrange(parts), stored };
}

/** Puts the certificate and its chain first, as servers expect, and drops nothing unless asked to. */
function select(found: ParsedCredentials, only: Flags["only"]): Material {
  const certificates = distinct([...fullChain(found), ...found.certificates]);
  const keys = [...found.keys];
  const parts = {
    certificate: { certificates: found.certificate ? [found.certificate] : [], keys: [] },
    certificates: { certificates, keys: [] },
    key: { certificates: [], keys },
  };
  const chosen: Material = only ? parts[only] : { certificates, keys };
  if (chosen.certificates.length + chosen.keys.length === 0) {
    throw usage(
      `the input holds no ${only === "certificate" ? "single certificate" : (only ?? "entry")}. Check the files, or choose one with --entry.`,
    );
  }
  const stray = chosen.keys.find((key) => !certificates.some((certificate) => keyMatches(certificate, key)));
  if (stray && chosen.certificates.length > 0) {
    const explicit = certificates.find(({ keyType }) => keyType === EXPLICIT_CURVE);
    if (explicit) about(`"${explicit.subject.text}"`, () => requireUsableKey(explicit.publicKey));
    throw new CertloomError(
      "KEY_MISMATCH",
      "a key belongs to none of the certificates. Supply its certificate, or leave it out with --only certificates.",
    );
  }
  return chosen;
}

function onlyDer({ certificates, keys }: Material): Buffer {
  const [first, ...others] = [...certificates.map(({ der }) => der), ...keys.map(pkcs8Of)];
  if (first && others.length === 0) return first;
  throw usage("DER holds one certificate or one key. Choose with --only certificate or --only key.");
}
