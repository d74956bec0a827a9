// An unknown key in the argument of a public function is an error. The front ends' own tests cover their methods.
import * as toolkit from "certloom";
import { CertRotator } from "certloom/agent";
import * as runtime from "certloom/runtime";
import { expect, test } from "vitest";
import { scratch } from "./fixtures";

test("no function of the toolkit, the runtime or the rotator ignores a key", async () => {
  const at = scratch();
  const issuer = toolkit.createRootCa({ subject: "CN=root" });
  const leaf = toolkit.createLeaf({ issuer, dnsNames: ["a.example"] });
  const { certificate } = leaf;
  const values = { cert: certificate.pem, key: leaf.key, ca: issuer.certificate.pem };
  const tls = runtime.fromMemory(values);
  const { certificatePath: cert, keyPath: key } = toolkit.writeKeyPair(at("leaf"), leaf);
  const entry = { alias: "a", certificates: [certificate] };
  toolkit.updateKeystore(at("store.p12"), [entry]);
  const connection = { server: "https://127.0.0.1:1", token: () => "" };
  const rotator = { service: "a", namespace: "b", connection };
  const stray = { stray: true } as object;

  const calls: Record<string, () => unknown> = {
    createRootCa: () => toolkit.createRootCa({ subject: "CN=a", ...stray }),
    createSigningCa: () => toolkit.createSigningCa({ issuer, subject: "CN=a", ...stray }),
    createLeaf: () => toolkit.createLeaf({ issuer, dnsNames: ["a"], ...stray }),
    "createLeaf's issuer": () => toolkit.createLeaf({ issuer: { ...issuer, ...stray }, dnsNames: ["a"] }),
    createPeer: () => toolkit.createPeer({ name: "a", ...stray }),
    "createPeer's subject": () => toolkit.createPeer({ name: "a", subject: stray }),
    parseCredentials: () => toolkit.parseCredentials(values.cert, stray),
    readCredentials: () => toolkit.readCredentials(cert, stray),
    parseKeystore: () => toolkit.parseKeystore(toolkit.encodeKeystore([entry]), stray),
    readKeystore: () => toolkit.readKeystore(at("store.p12"), stray),
    encodeKeystore: () => toolkit.encodeKeystore([{ ...entry, ...stray }]),
    updateKeystore: () => toolkit.updateKeystore(at("store.p12"), [entry], stray),
    updateBundle: () => toolkit.updateBundle(at("bundle"), [issuer.certificate], stray),
    formatPem: () => toolkit.formatPem([certificate], stray),
    writePem: () => toolkit.writePem(at("a.pem"), [certificate], stray),
    writeKeyPair: () => toolkit.writeKeyPair(at("a"), leaf, stray),
    "writeKeyPair's credentials": () => toolkit.writeKeyPair(at("b"), { ...leaf, ...stray }),
    verifyChain: () => toolkit.verifyChain(certificate, { roots: [issuer.certificate], ...stray }),
    isValidLeaf: () => toolkit.isValidLeaf(certificate, stray),
    isValidRoot: () => toolkit.isValidRoot(certificate, stray),
    isValidSigningCa: () => toolkit.isValidSigningCa(certificate, stray),
    fromMemory: () => runtime.fromMemory({ ...values, ...stray }),
    "fromMemory's options": () => runtime.fromMemory(values, stray),
    watchFolder: () => runtime.watchFolder(at("."), stray),
    watchFiles: () => runtime.watchFiles({ cert, key, ...stray }),
    waitForCertificate: () => runtime.waitForCertificate(at("."), { timeout: "1s", ...stray }),
    peerServerOptions: () => runtime.peerServerOptions({ cert, key, peers: [cert], ...stray }),
    peerClientOptions: () => runtime.peerClientOptions({ cert, key, server: cert, ...stray }),
    update: () => tls.update({ ...values, ...stray }),
    serverOptions: () => tls.serverOptions(stray),
    clientOptions: () => tls.clientOptions(stray),
    connect: () => tls.connect({ path: at("socket"), ...stray }),
    agent: () => tls.agent(stray),
    http2: () => tls.http2("https://127.0.0.1:1", stray),
    dispatcher: () => tls.dispatcher(() => ({}) as never, stray),
    CertRotator: () => new CertRotator({ ...rotator, ...stray }),
    "CertRotator's connection": () => new CertRotator({ ...rotator, connection: { ...connection, ...stray } }),
    bootstrap: () => new CertRotator(rotator).bootstrap(stray),
  };
  for (const [name, call] of Object.entries(calls)) {
    await expect((async () => call())(), name).rejects.toMatchObject({
      code: "UNKNOWN_OPTION",
      message: expect.stringContaining("stray"),
    });
  }

  const takeNoKeys = ["CertloomError", "generateKey", "findKey", "peerName"];
  const exported = Object.entries({ ...toolkit, ...runtime }).filter(([, value]) => typeof value === "function");
  expect(exported.map(([name]) => name).filter((name) => !(name in calls) && !takeNoKeys.includes(name))).toEqual([]);
});
