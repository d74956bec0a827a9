// Runs in the node's network, and passes connections on to its loopback port. It listens on the address in its
// arguments, and on a socket that its parent sends, which stays in the parent's network.
import net from "node:net";
import { pipeline } from "node:stream";

const [port, address] = process.argv.slice(2);

function relay(client) {
  const server = net.connect({ host: "127.0.0.1", port: Number(port), noDelay: true });
  pipeline(client.setNoDelay(), server, client, () => {});
}

if (address) net.createServer(relay).listen(443, address);
process.on("message", (_, listener) => {
  listener.on("connection", relay);
  process.send("listening");
});
process.on("disconnect", () => process.exit());
