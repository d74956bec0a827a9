import { createPrivateKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { CertloomError, type ErrorCode } from "../../lib/errors";
import { type Certificate, certificateIn } from "../../lib/x509/certificate";

export const PASSWORD = "secret-123";
export const FIXTURES = path.join(__dirname, "../fixtures/x509/files");

export const fixturePath = (name: string): string => path.join(FIXTURES, name);
export const bytes = (name: string): Buffer => fs.readFileSync(fixturePath(name));
export const text = (name: string): string => bytes(name).toString();
export const certificate = (stem: string): Certificate => certificateIn(text(`${stem}.crt`));
/** As Node reads it, to compare ours with. */
export const key = (stem: string): string =>
  createPrivateKey(bytes(`${stem}.key`)).export({ type: "pkcs8", format: "pem" }) as string;

/** A moment this many days after the fixtures were made. */
export const day = (days: number): Date =>
  new Date(Date.parse(new X509Certificate(bytes("leaf.crt")).validFrom) + days * 86_400_000);
export const now = day(1);

export const commonNames = (list: readonly Certificate[]) => list.map(({ subject }) => subject.commonName);
export const modeOf = (file: string): number => fs.statSync(file).mode & 0o777;

/** Names files in a folder that is removed when the test ends. */
export function scratch(): (name?: string) => string {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return (name = "") => path.join(folder, name);
}

export function expectRefusal(work: () => unknown, code: ErrorCode, cause: RegExp): void {
  let error: unknown;
  try {
    work();
  } catch (thrown) {
    error = thrown;
  }
  expect(error).toBeInstanceOf(CertloomError);
  expect(error).toMatchObject({ code, message: expect.stringMatching(cause) });
  expect(String(error)).not.toMatch(/[A-Za-z0-9+/]{60}/);
}

const utf16 = (pem: string): Buffer => Buffer.from(pem.replaceAll("\n", "\r\n"), "utf16le");
const base64 = (contents: string | Buffer): string => Buffer.from(contents).toString("base64");

/** The ways in which a clean PEM file reaches us. */
export const SHAPES: Record<string, (pem: string) => string | Buffer> = {
  "CRLF line ends": (pem) => pem.replaceAll("\n", "\r\n"),
  "CR line ends": (pem) => pem.replaceAll("\n", "\r"),
  "a byte-order mark": (pem) => `\ufeff${pem}`,
  "a byte-order mark before every block": (pem) => pem.replaceAll("-----BEGIN", "\ufeff$&"),
  "UTF-16 from PowerShell": (pem) => utf16(`\ufeff${pem}`),
  "UTF-16 with no mark": utf16,
  "big-endian UTF-16": (pem) => utf16(`\ufeff${pem}`).swap16(),
  "UTF-16 that was read as UTF-8": (pem) => utf16(`\ufeff${pem}`).toString(),
  "no final newline": (pem) => pem.trimEnd(),
  "files joined without their final newlines": (pem) => pem.replaceAll("-----\n-----", "----------"),
  "indentation from YAML": (pem) => `data: |\n${pem.replace(/^/gm, "    ")}`,
  "lines folded into spaces": (pem) => pem.replaceAll("\n", " "),
  "trailing spaces and blank lines": (pem) => pem.replaceAll("\n", " \t\n\n"),
  "text around the blocks": (pem) => `${pem.replaceAll("-----BEGIN", "Bag Attributes\nsubject=CN = é\n$&")}---\nDONE\n`,
  "a literal \\n": (pem) => pem.replaceAll("\n", "\\n"),
  "a literal \\r\\n in a quoted variable": (pem) => `TLS="${pem.replaceAll("\n", "\\r\\n")}"\n`,
  "base64 around it": base64,
  "wrapped base64 around it": (pem) => base64(pem).replace(/.{76}/g, "$&\n"),
  "base64 twice": (pem) => base64(base64(pem)),
  "base64 around UTF-16": (pem) => base64(utf16(`\ufeff${pem}`)),
};
