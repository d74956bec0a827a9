import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { run } from "./processes";

export interface OpensslPair {
  ca: string;
  cert: string;
  key: string;
  files: { ca: string; cert: string; key: string };
}

/** A new CA and a server certificate for these names and addresses, made by OpenSSL in a new folder under `dir`. */
export async function opensslServerPair(dir: string, names: string[]): Promise<OpensslPair> {
  const cwd = fs.mkdtempSync(path.join(dir, "openssl-"));
  const alternatives = names.map((name) => `${net.isIP(name) ? "IP" : "DNS"}:${name}`).join();
  const issue = (stem: string, extensions: string[], signer: string[] = []) =>
    run(
      "openssl",
      [
        ..."req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30".split(" "),
        ...["-subj", `/CN=${path.basename(cwd)} ${stem}`, "-keyout", `${stem}.key`, "-out", `${stem}.crt`],
        ...extensions.flatMap((extension) => ["-addext", extension]),
        ...signer,
      ],
      { cwd },
    );
  await issue("ca", ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"]);
  await issue(
    "tls",
    [`subjectAltName=${alternatives}`, "extendedKeyUsage=serverAuth"],
    ["-CA", "ca.crt", "-CAkey", "ca.key"],
  );
  const files = { ca: path.join(cwd, "ca.crt"), cert: path.join(cwd, "tls.crt"), key: path.join(cwd, "tls.key") };
  const read = (file: string) => fs.readFileSync(file, "utf8");
  return { ca: read(files.ca), cert: read(files.cert), key: read(files.key), files };
}
