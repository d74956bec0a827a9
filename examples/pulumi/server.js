// An admission webhook that wants an owner label. It reads its certificate once, so index.ts sets `restart`.
const { readFileSync } = process.getBuiltinModule("node:fs");
const { createServer } = process.getBuiltinModule("node:https");
const { json } = process.getBuiltinModule("node:stream/consumers");

const { TLS_FOLDER, HOST, PORT = 8443 } = process.env;
const pair = { cert: readFileSync(`${TLS_FOLDER}/tls.crt`), key: readFileSync(`${TLS_FOLDER}/tls.key`) };

const server = createServer(pair, async (request, reply) => {
  // The API server does not repeat a request when a kept connection closes under it, so none is kept.
  reply.setHeader("connection", "close");
  const review = await json(request).catch(() => undefined);
  if (!review?.request) return void reply.writeHead(400).end();
  const allowed = Boolean(review.request.object?.metadata?.labels?.owner);
  const response = { uid: review.request.uid, allowed, status: { message: allowed ? "" : "Set the label owner." } };
  reply.setHeader("content-type", "application/json");
  reply.end(JSON.stringify({ apiVersion: review.apiVersion, kind: review.kind, response }));
}).listen(PORT, HOST);

// Requests still arrive after SIGTERM, until the API server has seen the pod leave its Service.
process.once("SIGTERM", () => setTimeout(() => server.close(), 10_000));
