// An admission webhook that requires an "owner" label, and follows its certificate without a restart.
import https from "node:https";
import { json } from "node:stream/consumers";
import { METRICS_CONTENT_TYPE, watchFolder } from "certloom/runtime";

const { TLS_DIR = "/var/run/secrets/webhook", HOST = "0.0.0.0", PORT = "8443" } = process.env;

const tls = watchFolder(TLS_DIR);
tls.onChange(() => console.log(`reloaded; the certificate is valid until ${tls.notAfter.toISOString()}`));

function review({ uid, object }) {
  const allowed = Boolean(object.metadata.labels?.owner);
  const status = allowed ? undefined : { code: 403, message: 'add an "owner" label' };
  return { apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", response: { uid, allowed, status } };
}

const server = https.createServer(tls.serverOptions(), async (request, response) => {
  // The API server does not repeat a request when a kept connection closes under it, so none is kept.
  const reply = (code, type, body) => response.writeHead(code, { "content-type": type, connection: "close" }).end(body);
  if (request.url === "/metrics") return reply(200, METRICS_CONTENT_TYPE, tls.metrics());
  if (request.url.split("?")[0] !== "/validate") return reply(404, "text/plain", "not found");
  try {
    reply(200, "application/json", JSON.stringify(review((await json(request)).request)));
  } catch {
    reply(400, "text/plain", "expected an AdmissionReview");
  }
});

tls.attach(server).listen(Number(PORT), HOST, () => console.log(`listening on port ${server.address().port}`));

// Requests still arrive after SIGTERM, until the API server has seen the pod leave its Service.
process.once("SIGTERM", () => setTimeout(() => server.close(), 10_000));
