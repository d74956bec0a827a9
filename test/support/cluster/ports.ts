import { randomInt } from "node:crypto";
import { once } from "node:events";
import net from "node:net";

const handedOut = new Set<number>();

/** A free loopback port. It is below the ephemeral range, so no outgoing connection takes it in the meantime. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const server = net.createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") continue;
      throw error;
    }
    await once(server.close(), "close");
    return port;
  }
  throw new Error("Found no free port on 127.0.0.1");
}
