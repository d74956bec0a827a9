// One peer: it greets whoever it trusts, calls the others every second, and prints each answer that changes.
import { once } from "node:events";
import https from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { peerName, watchFolder } from "certloom/runtime";

const { TLS_DIR = "/var/run/secrets/tls", HOST = "0.0.0.0", PORT = "8443", PEERS } = process.env;

const tls = watchFolder(TLS_DIR);
tls.onChange(() => console.log(`reloaded; valid until ${tls.notAfter.toISOString()}`));

const server = https.createServer(tls.serverOptions({ mutual: true }), (request, response) => {
  response.end(`hello, ${peerName(request.socket)}`);
});
tls.attach(server).listen(Number(PORT), HOST);

async function keepCalling(peer, address) {
  const agent = tls.agent({ peer });
  for (let last; ; await sleep(1000)) {
    const answer = await once(https.get(`https://${address}/`, { agent }), "response")
      .then(([response]) => text(response))
      .catch((error) => (error.code === "ECONNREFUSED" ? "not up" : `refused (${error.code})`));
    if (answer !== last) console.log(`calls ${peer}: ${answer}`);
    last = answer;
  }
}

for (const entry of PEERS.split(",")) keepCalling(...entry.split("="));
