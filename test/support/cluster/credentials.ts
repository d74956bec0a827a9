import { generateKeyPairSync, randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { opensslServerPair } from "./openssl";

/** The cluster's administrators. They differ only so that the audit log can tell who made a request. */
export const users = { harness: "harness", deployer: "deployer", controllers: "controllers" };

export type Credentials = Awaited<ReturnType<typeof writeCredentials>>;

/** Writes the certificates, keys, tokens and kubeconfigs of a new cluster into `dir`. */
export async function writeCredentials(dir: string, url: string, moreAddresses: string[]) {
  const write = (name: string, content: string | Buffer) => {
    fs.writeFileSync(path.join(dir, name), content, { mode: 0o600 });
    return path.join(dir, name);
  };
  const tls = await opensslServerPair(dir, [
    "127.0.0.1",
    "::1",
    "localhost",
    "kubernetes.default.svc",
    ...moreAddresses,
  ]);
  const tokens = Object.fromEntries(Object.values(users).map((user) => [user, randomUUID()]));
  const tokenLines = Object.entries(tokens).map(([user, token]) => `${token},${user},${user},system:masters\n`);
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const kubeconfig = (user: string) =>
    write(
      `${user}.kubeconfig`,
      JSON.stringify({
        apiVersion: "v1",
        kind: "Config",
        clusters: [{ name: "test", cluster: { server: url, "certificate-authority-data": btoa(tls.ca) } }],
        users: [{ name: user, user: { token: tokens[user] } }],
        contexts: [{ name: "test", context: { cluster: "test", user } }],
        "current-context": "test",
      }),
    );
  return {
    tls,
    harnessToken: tokens[users.harness]!,
    tokenFile: write("tokens.csv", tokenLines.join("")),
    tokenSigningKey: write("service-accounts.key", privateKey.export({ type: "sec1", format: "pem" })),
    deployerKubeconfig: kubeconfig(users.deployer),
    controllersKubeconfig: kubeconfig(users.controllers),
  };
}
