import { once } from "node:events";
import fs from "node:fs";
import type { AddressInfo, Server, Socket } from "node:net";
import os from "node:os";
import path from "node:path";
import tls from "node:tls";
import { type CertloomError, type Credentials, peerName, watchFolder, type WatchOptions } from "certloom/runtime";
import { expect, onTestFinished, vi } from "vitest";
import { certificateIn } from "../../lib/x509/certificate";
import { DAY } from "../../lib/formats/duration";
import { generateKey, publicKeyOf } from "../../lib/x509/keys";
import { signCertificate, type Template } from "../../lib/x509/sign";
import { encodeSubject } from "../../lib/x509/subject";
import { writeVolume } from "../support/cluster/volumes";

export interface Pair {
  cert: string;
  key: string;
}
export type Files = Record<string, string | Buffer>;

function make(name: string, template: Partial<Template>, issuer?: Pair, key = generateKey()): Pair {
  const { pem } = signCertificate(
    {
      subject: encodeSubject({ commonName: name }),
      publicKey: publicKeyOf(key),
      notBefore: new Date(Date.now() - 2 * DAY),
      notAfter: new Date(Date.now() + DAY),
      ...template,
    },
    issuer ? { key: issuer.key, certificate: certificateIn(issuer.cert) } : { key },
  );
  return { cert: pem, key };
}

export const root = (name = "root") => make(name, { isCa: true });

/** `next`, as signed by `previous`. */
export const link = (next: Pair, previous: Pair) =>
  make(certificateIn(next.cert).subject.commonName!, { isCa: true }, previous, next.key).cert;

/** Without an issuer, a self-signed peer. */
export function leaf(name: string, issuer?: Pair, template: Partial<Template> = {}): Pair {
  const names = { dnsNames: ["localhost"], ipAddresses: ["127.0.0.1"], uris: [], emails: [] };
  return make(name, { names, usages: ["server", "client"], ...template }, issuer);
}

export const serialOf = ({ cert }: Pair) => certificateIn(cert).serialNumber.toUpperCase();
export const bundle = (...trusted: Pair[]) => trusted.map(({ cert }) => cert).join("");
export const filesOf = ({ cert, key }: Pair, ...trusted: Pair[]): Files => ({
  "tls.crt": cert,
  "tls.key": key,
  ...(trusted.length > 0 && { "ca.crt": bundle(...trusted) }),
});

export function tempFolder(files: Files = {}): string {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "certloom-runtime-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  writeInPlace(folder, files);
  return folder;
}

export function writeInPlace(folder: string, files: Files): void {
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), content);
}

/** Writes as the kubelet does, by swapping the link `..data`. */
export function project(folder: string, files: Files): string {
  const entries = Object.entries(files).map(
    ([name, text]) => [name, { content: Buffer.from(text), mode: 0o644 }] as const,
  );
  writeVolume(folder, new Map(entries));
  return folder;
}

/** With polling so rare that only file system events can explain a reload. */
export function watch(folder: string, options: WatchOptions = {}) {
  const errors: CertloomError[] = [];
  const credentials = watchFolder(folder, { pollInterval: "1h", onError: (error) => errors.push(error), ...options });
  onTestFinished(() => credentials.close());
  return { credentials, errors };
}

export const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

export async function listen(server: Server): Promise<number> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

/** Answers every message with the name of its sender. */
export function greeter(options: tls.TlsOptions): tls.Server {
  return tls.createServer(options, (socket) => {
    socket.on("data", () => socket.write(peerName(socket) ?? "anonymous")).on("error", () => {});
  });
}

export function serve(credentials: Credentials, options: tls.TlsOptions = {}, mutual = true): Promise<number> {
  return listen(credentials.attach(greeter({ ...credentials.serverOptions({ mutual }), ...options })));
}

/** The greeter's answer, or "refused". A TLS 1.3 client learns that it was refused only when it reads. */
export function ask(socket: tls.TLSSocket): Promise<string> {
  return new Promise((resolve) => {
    if (socket.destroyed) return resolve("refused");
    socket.once("data", (data) => resolve(String(data)));
    socket.on("error", () => {}).once("close", () => resolve("refused"));
    socket.write("?");
  });
}

export async function dial(port: number, options: tls.ConnectionOptions) {
  const socket = tls.connect({ host: "127.0.0.1", port, ...options });
  onTestFinished(() => void socket.destroy());
  const ticket = new Promise<Buffer>((resolve) => socket.once("session", resolve));
  const answer = await ask(socket);
  const isOpen = answer !== "refused";
  const serial = isOpen ? socket.getPeerCertificate().serialNumber : undefined;
  return { socket, answer, serial, ticket, isResumed: isOpen && socket.isSessionReused() };
}

export function refusal(code: string, ...parts: string[]) {
  const pattern = parts.map((part) => part.replace(/[^\w\s]/g, "\\$&")).join(".*");
  return expect.objectContaining({ name: "CertloomError", code, message: expect.stringMatching(pattern) });
}
