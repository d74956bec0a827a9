// certloom peer, ca and issue: each makes one certificate and writes STEM.crt and STEM.key.
import fs from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import { CertloomError, show } from "../../errors";
import { formatTime } from "../../formats/duration";
import { createLeaf, createPeer, createRootCa, createSigningCa } from "../../toolkit/create";
import type { CertificateOptions, Identity } from "../../toolkit/create-options";
import type { ParsedCredentials } from "../../toolkit/credentials";
import { writeKeyPair } from "../../toolkit/pem-files";
import type { KeyUsage } from "../../x509/extensions";
import { KEY_TYPES, type KeyType } from "../../x509/keys";
import { listNames } from "../../x509/names";
import { wildcardWarnings } from "../../x509/wildcards";
import { certificateJson, roleOf } from "../certificate-json";
import { readInputs } from "../credentials";
import {
  collect,
  collectList,
  parseTime,
  type PasswordFlags,
  passwordsOf,
  withExamples,
  withJson,
  withPasswords,
} from "../options";
import type { Terminal } from "../terminal";

interface Flags extends PasswordFlags {
  readonly subject?: string;
  readonly commonName?: string;
  readonly organization?: string[];
  readonly organizationalUnit?: string[];
  readonly country?: string;
  readonly dns?: string[];
  readonly ip?: string[];
  readonly uri?: string[];
  readonly email?: string[];
  readonly namesFrom?: string;
  readonly keyType?: KeyType;
  readonly key?: string;
  readonly validFor?: string;
  readonly notBefore?: string;
  readonly notAfter?: string;
  readonly usage?: string[];
  readonly keyUsage?: KeyUsage[];
  readonly comments?: boolean;
  readonly ca?: string[];
  readonly maxPathLength?: string;
  readonly permitDns?: string[];
}

const CA_HELP = "the CA that signs: the stem of its .crt and .key, or a file that holds either or both (repeatable)";

export function addPeer(program: Command, terminal: Terminal): void {
  const command = program.command("peer").description("make a self-signed certificate for mutual TLS");
  withExamples(
    command,
    "certloom peer node-1",
    "certloom peer certs/db --dns db.example.org --ip 10.0.0.7 --valid-for 2y",
  );
  withCertificateOptions(command, "1y", "server,client").action(async (stem: string, flags: Flags) => {
    const name = flags.commonName ?? path.basename(stem);
    write(stem, createPeer({ name, ...(await optionsOf(flags, terminal)) }), flags, terminal);
  });
}

export function addCa(program: Command, terminal: Terminal): void {
  const command = program
    .command("ca")
    .description("make a root CA, or with --ca a signing CA")
    .option("--ca <stem|file>", CA_HELP, collect)
    .option("--max-path-length <count>", "how many CAs may stand below it (default: any for a root, else 0)")
    .option("--permit-dns <domains>", "it may vouch only for DNS names in these domains", collectList);
  withExamples(
    command,
    'certloom ca root --common-name "Example root"',
    "certloom ca signing --ca root --permit-dns example.org",
  );
  withCertificateOptions(command, "10y for a root, else 5y", "any").action(async (stem: string, flags: Flags) => {
    const commonName =
      flags.commonName ?? (flags.namesFrom || flags.subject !== undefined ? undefined : path.basename(stem));
    const options = {
      ...(await optionsOf({ ...flags, commonName }, terminal)),
      maxPathLength: flags.maxPathLength === undefined ? undefined : parseCount(flags.maxPathLength),
      permittedDnsDomains: flags.permitDns,
    };
    const made = flags.ca
      ? createSigningCa({ ...options, issuer: await issuerOf(flags, terminal) })
      : createRootCa(options);
    write(stem, made, flags, terminal);
  });
}

export function addIssue(program: Command, terminal: Terminal): void {
  const command = program
    .command("issue")
    .description("make a server or client certificate under a CA")
    .requiredOption("--ca <stem|file>", CA_HELP, collect);
  withExamples(
    command,
    "certloom issue api --ca root --dns api.example.org --valid-for 90d",
    "certloom issue alice --ca company.p12 --password-file password.txt --common-name alice --usage client",
    "certloom issue renewed --ca signing --names-from api.crt",
  );
  withCertificateOptions(command, "1y", "server").action(async (stem: string, flags: Flags) => {
    const options = { ...(await optionsOf(flags, terminal)), issuer: await issuerOf(flags, terminal) };
    write(stem, createLeaf(options), flags, terminal);
  });
}

function withCertificateOptions(command: Command, lifetime: string, usages: string): Command {
  command
    .argument("<stem>", "writes <stem>.crt and <stem>.key, and never overwrites")
    .option("--dns <names>", "DNS names (repeatable, or with commas)", collectList)
    .option("--ip <addresses>", "IP addresses (repeatable, or with commas)", collectList)
    .option("--uri <uri>", "a URI, such as a SPIFFE ID (repeatable)", collect)
    .option("--email <addresses>", "email addresses (repeatable, or with commas)", collectList)
    .option("--names-from <file>", "copy the names and subject of this certificate")
    .option("--subject <name>", 'the exact subject in RFC 4514 form, as in "CN=app,DC=example,DC=com"')
    .option(
      "--common-name <name>",
      `default: ${command.name() === "issue" ? "the first name" : "the stem's last part"}`,
    )
    .option("--organization <name>", "in the subject (repeatable)", collect)
    .option("--organizational-unit <name>", "in the subject (repeatable)", collect)
    .option("--country <code>", "in the subject: two capital letters")
    .option("--key-type <type>", `${KEY_TYPES.join(", ")} (default: the first)`)
    .option("--key <file>", "use this private key in place of a new one")
    .option("--valid-for <duration>", `the lifetime, as in 90d or 12h (default: ${lifetime})`)
    .option("--not-before <time>", "the exact start, as in 2030-01-31 (default: five minutes ago)")
    .option("--not-after <time>", "the exact end, in place of --valid-for")
    .option("--usage <usages>", `server, client, codeSigning and others (default: ${usages})`, collectList)
    .option("--key-usage <usages>", "digitalSignature, keyAgreement and others (default: what TLS needs)", collectList)
    .option("--comments", "describe each PEM block in a comment");
  return withJson(withPasswords(command));
}

async function optionsOf(flags: Flags, terminal: Terminal): Promise<CertificateOptions> {
  const { commonName, organization, organizationalUnit, country } = flags;
  const subject = { commonName, organization, organizationalUnit, country };
  const hasAttributes = Object.values(subject).some((value) => value !== undefined);
  if (hasAttributes && flags.subject !== undefined) {
    const message = "--subject is the whole name. Put the common name, organization, unit and country into it.";
    throw new CertloomError("CONFLICTING_OPTIONS", message);
  }
  const read = async <Part extends "certificate" | "key">(
    part: Part,
    file?: string,
  ): Promise<ParsedCredentials[Part]> => {
    if (file === undefined) return undefined;
    const found = (await readInputs([file], passwordsOf(flags, terminal), terminal))[part];
    if (found) return found;
    throw new CertloomError("INVALID_OPTION", `${show(file)} holds no ${part}, or several. Name a file with just one.`);
  };
  return {
    subject: hasAttributes ? subject : flags.subject,
    dnsNames: flags.dns,
    ipAddresses: flags.ip,
    uris: flags.uri,
    emails: flags.email,
    namesFrom: await read("certificate", flags.namesFrom),
    keyType: flags.keyType,
    key: await read("key", flags.key),
    validFor: flags.validFor,
    notBefore: flags.notBefore === undefined ? undefined : parseTime("--not-before", flags.notBefore),
    notAfter: flags.notAfter === undefined ? undefined : parseTime("--not-after", flags.notAfter),
    usages: flags.usage,
    keyUsages: flags.keyUsage,
  };
}

function parseCount(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new CertloomError("INVALID_OPTION", `--max-path-length is ${show(text)}. Use a whole number.`);
}

async function issuerOf(flags: Flags, terminal: Terminal): Promise<ParsedCredentials> {
  const files = (flags.ca ?? []).flatMap((name) =>
    fs.existsSync(`${name}.crt`) ? [`${name}.crt`, `${name}.key`] : name,
  );
  const issuer = await readInputs(files, passwordsOf(flags, terminal), terminal);
  if (issuer.keys.length > 0 && issuer.certificate) return issuer;
  const problem = issuer.keys.length > 0 ? "has no certificate, or several unrelated ones" : "has no private key";
  throw new CertloomError("INVALID_CA", `--ca ${problem}. Give --ca once for the certificate and once for its key.`);
}

function write(stem: string, made: Identity, { comments }: Flags, terminal: Terminal): void {
  const { certificate } = made;
  const paths = writeKeyPair(stem, made, { comments });
  const names = listNames(certificate);
  for (const warning of wildcardWarnings(certificate.dnsNames)) terminal.complain(warning);
  terminal.report({ ...paths, certificate: certificateJson(certificate) }, [
    `Made the ${roleOf(certificate)} "${certificate.subject.text}", valid until ${formatTime(certificate.notAfter)}.`,
    ...(names.length > 0 ? [`  names        ${names.join(", ")}`] : []),
    `  certificate  ${paths.certificatePath}`,
    `  key          ${paths.keyPath}`,
    `  SHA-256      ${certificate.fingerprint}`,
  ]);
}
