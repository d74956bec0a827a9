// An https.Agent that gives no further request to a connection once the certificate that it presented is replaced.
import https from "node:https";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type { ClientSource } from "./client-source";

export function createAgent(source: ClientSource, options: https.AgentOptions): https.Agent {
  const agent = new https.Agent({ keepAlive: true, ...options });
  const outdated = new WeakSet<Socket>();
  const createConnection = (request: ConnectionOptions): Socket => {
    const presented = source.certificate();
    const socket = source.connect(request);
    const stop = source.onChange(() => {
      if (source.certificate() === presented) return;
      outdated.add(socket);
      if (Object.values(agent.freeSockets).some((idle) => idle?.includes(socket))) socket.destroy();
    });
    return socket.once("close", stop);
  };
  // Ahead of the agent's own listener, which hands the socket to a queued request without asking keepSocketAlive.
  agent.prependListener("free", (socket: Socket) => {
    if (outdated.has(socket)) socket.destroy();
  });
  return Object.assign(agent, { createConnection });
}
