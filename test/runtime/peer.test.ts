import fs from "node:fs";
import path from "node:path";
import { peerClientOptions, peerServerOptions } from "certloom/runtime";
import { describe, expect, it } from "vitest";
import { bundle, dial, greeter, leaf, listen, refusal, root, tempFolder } from "./support";

const [a, b, c] = [leaf("a"), leaf("b"), leaf("c")];

function setUp() {
  const folder = tempFolder({
    ...Object.fromEntries(
      Object.entries({ a, b, c }).flatMap(([name, { cert, key }]) => [
        [`${name}.crt`, cert],
        [`${name}.key`, key],
      ]),
    ),
    "all.crt": bundle(a, b, c),
  });
  const file = (name: string) => path.join(folder, name);
  const own = (name: string) => ({ cert: file(`${name}.crt`), key: file(`${name}.key`) });
  const start = () => listen(greeter(peerServerOptions({ ...own("a"), peers: [file("b.crt")] })));
  return { file, own, start };
}

describe("a peer server", () => {
  it("accepts a listed peer and knows its name", async () => {
    const { file, own, start } = setUp();
    const { answer } = await dial(await start(), peerClientOptions({ ...own("b"), server: file("a.crt") }));
    expect(answer).toBe("b");
  });

  it.each([
    ["a peer that is not listed", c],
    ["a stranger that uses a member's name", leaf("b")],
    ["a certificate signed by a member's key", leaf("b", b)],
    ["another name signed by a member's key", leaf("c", b)],
    ["a client without a certificate", {}],
  ])("refuses %s", async (_, client) => {
    const port = await setUp().start();
    expect((await dial(port, { ...b, ca: a.cert })).answer).toBe("b");
    expect((await dial(port, { ...client, ca: a.cert })).answer).toBe("refused");
  });
});

describe("a peer client", () => {
  it("accepts its server at an address that the certificate does not name", async () => {
    const { file, own, start } = setUp();
    const [port, options] = [await start(), peerClientOptions({ ...own("b"), server: file("a.crt") })];
    expect((await dial(port, { ...options, servername: "elsewhere" })).answer).toBe("b");
    expect((await dial(port, { ...b, ca: a.cert, servername: "elsewhere" })).answer).toBe("refused");
  });

  it("refuses another member in its server's place", async () => {
    const { file, own, start } = setUp();
    const port = await start();
    const expecting = (peer: string) => dial(port, peerClientOptions({ ...own("b"), server: file("all.crt"), peer }));
    expect((await expecting("a")).answer).toBe("b");
    expect((await expecting("c")).answer).toBe("refused");
  });

  it("must say which of several pinned peers it expects", () => {
    const { file, own } = setUp();
    const files = { ...own("b"), server: file("all.crt") };
    expect(() => peerClientOptions(files)).toThrow(refusal("MISSING_OPTION", "all.crt", '"a", "b", "c"'));
    expect(() => peerClientOptions({ ...files, peer: "d" })).toThrow(refusal("INVALID_OPTION", '"d"', "all.crt"));
  });
});

describe("a bad file is named", () => {
  it.each([
    ["a truncated pin", "b.crt", b.cert.slice(0, 200), "MALFORMED_INPUT", ""],
    ["an empty pin", "b.crt", "", "MALFORMED_INPUT", "no certificate"],
    ["a key in place of a pin", "b.crt", b.key, "MALFORMED_INPUT", "no certificate"],
    ["a CA as a pin", "b.crt", root().cert, "INVALID_OPTION", "could sign for any other peer"],
    ["an issued certificate as a pin", "b.crt", leaf("b", root()).cert, "INVALID_OPTION", "not self-signed"],
    ["someone else's key", "a.key", b.key, "KEY_MISMATCH", "a.crt"],
    ["a certificate in place of a key", "a.key", a.cert, "MALFORMED_INPUT", "no private key"],
  ])("%s", (_, name, content, code, cause) => {
    const { file, start } = setUp();
    fs.writeFileSync(file(name), content);
    expect(start).toThrow(refusal(code, file(name), cause));
  });

  it("a missing file, and a folder in its place", () => {
    const { file, start } = setUp();
    fs.rmSync(file("a.key"));
    expect(start).toThrow(refusal("FILE_ERROR", file("a.key"), "ENOENT"));
    fs.mkdirSync(file("a.key"));
    expect(start).toThrow(refusal("FILE_ERROR", file("a.key"), "not a regular file"));
  });

  it("but a key given in place of its path is not repeated", () => {
    const { file, own } = setUp();
    for (const key of [a.key, Buffer.from(a.key).toString("base64")]) {
      const call = () => peerServerOptions({ ...own("a"), key, peers: file("b.crt") });
      expect(call).toThrow(refusal("INVALID_OPTION", `key is a text of ${key.length} characters. Give a path`));
    }
  });
});

it("refuses an empty list of peers and a misspelt option", () => {
  const { own } = setUp();
  expect(() => peerServerOptions({ ...own("a"), peers: [] })).toThrow(refusal("MISSING_OPTION", "peers is empty"));
  expect(() => peerServerOptions({ ...own("a"), pears: [] } as never)).toThrow(refusal("UNKNOWN_OPTION", "pears"));
});
