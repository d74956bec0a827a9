import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { inspect } from "node:util";
import { waitForCertificate, watchFiles, watchFolder } from "certloom/runtime";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import {
  bundle,
  dial,
  eventually,
  filesOf,
  leaf,
  project,
  refusal,
  root,
  serialOf,
  serve,
  tempFolder,
  watch,
  writeInPlace,
} from "./support";

const ca = root();
const [first, second, third] = [leaf("api", ca), leaf("api", ca), leaf("api", ca)];

describe("a watched folder", () => {
  it.each([
    ["the kubelet's link swap", ".", project],
    ["the swap, from a StatefulSet pod's own folder", "pod-0", project],
    ["writes in place", ".", writeInPlace],
  ])("follows %s", async (_, inner, write) => {
    const volume = tempFolder();
    const deliver = (pair: typeof first) =>
      write(volume, Object.fromEntries(Object.entries(filesOf(pair)).map(([name, v]) => [path.join(inner, name), v])));
    deliver(first);
    const { credentials, errors } = watch(path.join(volume, inner));
    const port = await serve(credentials, {}, false);
    for (const next of [second, third, first]) {
      deliver(next);
      await eventually(() => expect(credentials.certificate).toBe(next.cert));
      expect((await dial(port, { ca: ca.cert })).serial).toBe(serialOf(next));
    }
    expect(errors).toEqual([]);
  });

  it("falls back on polling where it cannot watch", async () => {
    const spy = vi.spyOn(fs, "watch").mockImplementation(() => {
      throw Object.assign(new Error("no watches left"), { code: "ENOSPC" });
    });
    onTestFinished(() => spy.mockRestore());
    const folder = project(tempFolder(), filesOf(first));
    const { credentials } = watch(folder, { pollInterval: "1s" });
    project(folder, filesOf(second));
    await eventually(() => expect(credentials.certificate).toBe(second.cert));
    project(folder, filesOf(third));
    await eventually(() => expect(credentials.certificate).toBe(third.cert));
    expect(spy).toHaveBeenCalled();
  });

  const expired = leaf("api", ca, { notAfter: new Date(Date.now() - 1000) });
  it.each([
    ["a half-written certificate", { "tls.crt": second.cert.slice(0, 300) }, "MALFORMED_INPUT", "tls.crt"],
    [
      "a half-written link",
      { ...filesOf(second), "tls.crt": second.cert + ca.cert.slice(0, 99) },
      "MALFORMED_INPUT",
      "tls.crt",
    ],
    ["an empty key", { "tls.key": "" }, "MALFORMED_INPUT", "tls.key"],
    ["a new certificate beside the old key", { "tls.crt": second.cert }, "KEY_MISMATCH", "tls.key"],
    ["a pair that has expired", filesOf(expired), "UNTRUSTED_CHAIN", "expired"],
    ["a half-written bundle", { "ca.crt": root().cert.slice(0, 300) }, "MALFORMED_INPUT", "ca.crt"],
    ["an emptied bundle", { "ca.crt": "" }, "MALFORMED_INPUT", "ca.crt"],
    ["a half-written HMAC key", { "hmac.key": "short" }, "MALFORMED_INPUT", "hmac.key"],
  ])("keeps serving through %s, says so once, and recovers", async (_, damage, code, cause) => {
    const whole = (pair: typeof first) => ({ ...filesOf(pair, ca), "hmac.key": randomBytes(32) });
    const folder = tempFolder(whole(first));
    const { credentials, errors } = watch(folder);
    const port = await serve(credentials);
    const visit = () => dial(port, { ...leaf("client", ca), ca: ca.cert });

    writeInPlace(folder, damage);
    credentials.reload();
    credentials.reload();
    expect(errors).toEqual([refusal(code, cause)]);
    expect(await visit()).toMatchObject({ answer: "client", serial: serialOf(first) });

    writeInPlace(folder, whole(third));
    credentials.reload();
    expect(await visit()).toMatchObject({ answer: "client", serial: serialOf(third) });
  });

  it("does not use a bundle that it sees cut between two certificates while it is being written", async () => {
    const [other, added] = [root("other"), root("added")];
    const folder = tempFolder(filesOf(first, ca, other));
    const { credentials } = watch(folder);
    const seen: unknown[] = [];
    credentials.onChange(() => seen.push(credentials.caBundle));
    // The watcher renews its watch as it looks, so the write ends just after it has seen the first half.
    const realWatch = fs.watch;
    const spy = vi.spyOn(fs, "watch").mockImplementationOnce((...args) => {
      queueMicrotask(() => writeInPlace(folder, { "ca.crt": bundle(ca, other, added) }));
      return realWatch(...args);
    });
    onTestFinished(() => spy.mockRestore());
    writeInPlace(folder, { "ca.crt": ca.cert });
    await eventually(() => expect(seen).toEqual([bundle(ca, other, added)]));
  });

  it("keeps what it has when the folder is removed", () => {
    const folder = tempFolder(filesOf(first, ca));
    const { credentials, errors } = watch(folder);
    fs.rmSync(folder, { recursive: true });
    credentials.reload();
    expect(errors).toEqual([refusal("FILE_ERROR", "tls.crt"), refusal("FILE_ERROR", "ca.crt")]);
    expect([credentials.certificate, credentials.caBundle]).toEqual([first.cert, ca.cert]);
  });

  it("gives the current bundle and HMAC key, and tells listeners of real changes only", () => {
    const [hmacKey, next] = [randomBytes(32), root("next")];
    const folder = tempFolder(filesOf(first, ca));
    const { credentials } = watch(folder);
    const seen: unknown[] = [];
    const stop = credentials.onChange(() => seen.push([credentials.caBundle, credentials.hmacKey]));
    const change = (files: Record<string, string | Buffer>) => {
      writeInPlace(folder, files);
      credentials.reload();
    };
    change({ "ca.crt": ca.cert.replaceAll("\n", "\r\n") });
    change({ "ca.crt": bundle(ca, next), "hmac.key": hmacKey });
    stop();
    change(filesOf(second));
    expect(seen).toEqual([[bundle(ca, next), hmacKey]]);
  });

  it("warns by default, and a listener that throws stops no other", () => {
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const folder = tempFolder(filesOf(first, ca));
    const { credentials } = watch(folder, { onError: undefined });
    const later = vi.fn();
    credentials.onChange(() => JSON.parse("broken"));
    credentials.onChange(later);
    writeInPlace(folder, { ...filesOf(second), "ca.crt": "" });
    credentials.reload();
    expect(later).toHaveBeenCalledOnce();
    expect(warn.mock.calls.map(([text]) => text)).toEqual([
      expect.stringContaining("After reloading"),
      expect.stringContaining("ca.crt has become empty"),
    ]);
  });

  it("shows no key when it is logged", () => {
    const { credentials } = watch(tempFolder(filesOf(first)));
    const text = inspect(credentials, { depth: null, showHidden: true, getters: true }) + JSON.stringify(credentials);
    expect(text).not.toContain("PRIVATE KEY");
  });

  it("lets the process end, and loads no other package", () => {
    const script = `
      require("certloom/runtime").watchFolder(process.argv[1], { pollInterval: "1s" });
      console.log(Object.keys(require.cache).filter((file) => /node_modules/.test(file)).length);`;
    const args = ["-e", script, tempFolder(filesOf(first))];
    expect(execFileSync(process.execPath, args, { encoding: "utf8", timeout: 30_000 })).toBe("0\n");
  });

  it("refuses to start on bad files or options", () => {
    const good = tempFolder(filesOf(first));
    expect(() => watchFolder(path.join(good, "nowhere"))).toThrow(refusal("FILE_ERROR", "nowhere/tls.crt", "mounted"));
    const mismatched = tempFolder({ "tls.crt": first.cert, "tls.key": second.key });
    expect(() => watchFolder(mismatched)).toThrow(refusal("KEY_MISMATCH", "tls.key", "tls.crt"));
    expect(() => watchFolder(undefined as never)).toThrow(refusal("MISSING_OPTION", "the folder"));
    expect(() => watchFolder(good, { pollInterval: "0s" })).toThrow(refusal("INVALID_OPTION", "pollInterval"));
    expect(() => watchFolder(good, { poll: "1s" } as never)).toThrow(refusal("UNKNOWN_OPTION", "poll", "pollInterval"));
  });
});

describe("watched files", () => {
  it("may have any name, in several folders", async () => {
    const [secret, pins] = [project(tempFolder(), first as never), project(tempFolder(), { roots: ca.cert })];
    const files = { cert: path.join(secret, "cert"), key: path.join(secret, "key"), ca: path.join(pins, "roots") };
    const credentials = watchFiles(files, { pollInterval: "1h" });
    onTestFinished(() => credentials.close());
    const next = root("next");
    project(secret, second as never);
    await eventually(() => expect(credentials.certificate).toBe(second.cert));
    project(pins, { roots: next.cert });
    await eventually(() => expect(credentials.caBundle).toBe(next.cert));
  });

  it("must all exist, with the certificate and key together", () => {
    const cert = path.join(tempFolder(filesOf(first)), "tls.crt");
    expect(() => watchFiles({ cert })).toThrow(refusal("MISSING_OPTION", "key"));
    expect(() => watchFiles({ ca: `${cert}.gone` })).toThrow(refusal("FILE_ERROR", "tls.crt.gone"));
  });
});

describe("waitForCertificate", () => {
  it("waits for the folder, and then for the given certificate", async () => {
    const folder = path.join(tempFolder(), "later");
    const done: string[] = [];
    const any = waitForCertificate(folder).then(() => done.push("any"));
    const given = waitForCertificate(folder, { certificate: second.cert }).then(() => done.push("given"));
    project(folder, filesOf(first));
    await any;
    expect(done).toEqual(["any"]);
    project(folder, filesOf(second));
    await given;
    expect(done).toEqual(["any", "given"]);
  });

  it("says what is in the way when time is up", async () => {
    const wait = (files: Record<string, string>) =>
      waitForCertificate(tempFolder(files), { certificate: second.cert, timeout: "0s" });
    const other = refusal("TIMED_OUT", serialOf(first).toLowerCase(), "subPath");
    await expect(wait({ "tls.crt": first.cert, "tls.key": first.key })).rejects.toEqual(other);
    await expect(wait({ "tls.crt": second.cert, "tls.key": first.key })).rejects.toEqual(
      refusal("TIMED_OUT", "not the key"),
    );
  });

  it("ends with its signal's reason", async () => {
    const controller = new AbortController();
    const wait = waitForCertificate(tempFolder(), { signal: controller.signal });
    controller.abort(new Error("shutting down"));
    await expect(wait).rejects.toThrow("shutting down");
  });
});
