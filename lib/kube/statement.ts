// What a chart or a Pulumi program wants of the agent, as the text of a ConfigMap. A hash in a pod's spec vouches for it.
import { createHash } from "node:crypto";
import { CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import type { CertificateSpec } from "../options/certificate";
import type { Authority } from "./agent-config";
import { INJECTABLE } from "./injection";

export const STATEMENT_KEY = "statement.json";
/** The names of the statement's Jobs, one a line. They follow from its hash, and so cannot be part of it. */
export const JOBS_KEY = "jobs";
const VERSION = 1;

/** An object that gets a certificate's bundle. */
export interface Target {
  readonly kind: (typeof INJECTABLE)[keyof typeof INJECTABLE];
  readonly name: string;
  /** Only a Job of this stage or a later one waits for it. Default: the first Job's, which is 0. */
  readonly stage?: number;
  /** The checksum of a bundle that the deployment still declares there, from before the cluster issued. */
  readonly declaredBundle?: string;
}

/** Where the cluster issues the certificate, this also has every field of its spec. */
export interface StatedCertificate {
  readonly namespace: string;
  readonly secretName: string;
  readonly isCA?: true;
  readonly targets?: readonly Target[];
  /** Of what the deployment has issued, where a Job must act on it. A new one makes a new Job. */
  readonly checksum?: string;
}

export interface Statement {
  /** Only in the statement of the CA or mesh itself. */
  readonly authority?: Authority;
  /** Like a certificate's, for a mesh. */
  readonly checksum?: string;
  readonly certificates: readonly StatedCertificate[];
}

/** One line for each certificate, with only what sets it apart, so that a diff shows what has changed. */
export function formatStatement({ certificates, ...rest }: Statement): string {
  const shared = commonestValues(certificates);
  const lines = certificates.map((certificate) => {
    const own = Object.entries(certificate).filter(([name, value]) => shared.get(name) !== jsonOf(value));
    return canonicalJson(Object.fromEntries(own));
  });
  const sharedFields = [...shared.keys()].sort().map((name) => `"${name}":${shared.get(name)}`);
  const head = canonicalJson({ version: VERSION, ...rest }).slice(0, -1);
  const text = `${head},\n"shared":{${sharedFields.join()}},\n"certificates":[\n${lines.join(",\n")}\n]}\n`;
  // Flux would expand ${NAME}, and Helm {{ NAME }}. Outside strings, JSON has neither.
  return text.replaceAll("$", "\\u0024").replaceAll("{{", "{\\u007b");
}

function jsonOf(value: unknown): string | undefined {
  return value === undefined ? undefined : canonicalJson(value);
}

/** As JSON, for each field that all of the objects have, the value that most of them share. */
function commonestValues(objects: readonly object[]): Map<string, string> {
  const shared = new Map<string, string>();
  for (const name of Object.keys(objects[0] ?? {})) {
    const values = objects.map((object) => jsonOf((object as Record<string, unknown>)[name]));
    const counts = new Map<string | undefined, number>();
    for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
    const [value, count = 0] = [...counts].sort(([, a], [, b]) => b - a)[0] ?? [];
    if (value !== undefined && count > 1 && !counts.has(undefined)) shared.set(name, value);
  }
  return shared;
}

/** Throws whatever a damaged text gives rise to. */
export function parseStatement(text: string): Statement {
  const { version, shared, certificates, ...rest } = JSON.parse(text) as Statement & {
    version: number;
    shared: object;
  };
  if (version > VERSION) {
    throw new CertloomError("STATE_TOO_NEW", "it was written by a newer certloom. Upgrade the CA's deployment too.");
  }
  return { ...rest, certificates: certificates.map((certificate) => ({ ...shared, ...certificate })) };
}

export function hashOfStatement(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

export function specIn(stated: StatedCertificate): CertificateSpec | undefined {
  return "keyType" in stated ? (stated as StatedCertificate & CertificateSpec) : undefined;
}
