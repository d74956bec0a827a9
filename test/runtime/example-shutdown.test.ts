// The API server goes on calling a pod for a moment after SIGTERM, and repeats no request whose connection closes.
import { spawn } from "node:child_process";
import { once } from "node:events";
import https from "node:https";
import path from "node:path";
import { setTimeout } from "node:timers/promises";
import { createLeaf, createRootCa, writeKeyPair } from "certloom";
import { expect, it, onTestFinished } from "vitest";
import { checkout, freePort } from "../support/cluster";
import { tempFolder } from "./support";

it.for(["pulumi/server.js", "node-webhook/server.mjs"])(
  "%s answers after SIGTERM, and keeps no connection",
  async (file) => {
    const [folder, port] = [tempFolder(), await freePort()];
    const issuer = createRootCa({ subject: { commonName: "root" } });
    writeKeyPair(path.join(folder, "tls"), createLeaf({ issuer, ipAddresses: ["127.0.0.1"] }));
    const env = { TLS_FOLDER: folder, TLS_DIR: folder, HOST: "127.0.0.1", PORT: String(port) };
    const child = spawn(process.execPath, [path.join(checkout, "examples", file)], { env });
    onTestFinished(() => void child.kill("SIGKILL"));

    async function connectionHeader() {
      const target = { host: "127.0.0.1", port, path: "/validate", method: "POST", ca: issuer.certificate.pem };
      const request = https.request({ ...target, agent: new https.Agent({ keepAlive: true }) });
      const [response] = await once(request.end(JSON.stringify({ request: { uid: "1", object: {} } })), "response");
      return response.resume().headers.connection;
    }
    await expect.poll(connectionHeader, { timeout: 30_000 }).toBeDefined();
    child.kill("SIGTERM");
    await setTimeout(200);
    expect(await connectionHeader()).toBe("close");
  },
);
