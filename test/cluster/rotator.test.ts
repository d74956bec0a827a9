import { once } from "node:events";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import tls from "node:tls";
import { context, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import type { CertRotator } from "certloom/agent";
import { fromMemory } from "certloom/runtime";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import * as h from "../support/cluster";
import { certificatesIn, operatorIn, whileRunning } from "./rotator-support";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

/** An admission server that follows the rotator, through the runtime or by itself. It keeps no connection open. */
async function serve(rotator: CertRotator, withRuntime = false): Promise<number> {
  const credentials = fromMemory(rotator.current);
  const server = https.createServer(withRuntime ? credentials.serverOptions() : rotator.current, async (ask, reply) => {
    const { apiVersion, kind, request } = (await json(ask)) as h.KubeObject;
    reply.writeHead(200, { "content-type": "application/json", connection: "close" });
    reply.end(JSON.stringify({ apiVersion, kind, response: { uid: request.uid, allowed: true } }));
  });
  if (withRuntime) credentials.attach(server);
  rotator.onChange((values) => (withRuntime ? credentials.update(values) : server.setSecureContext(values)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

/** The fingerprint of the certificate that the server presents. */
async function handshake(port: number, namespace: string, ca: string | undefined): Promise<string> {
  const socket = tls.connect({ host: "127.0.0.1", port, ca, servername: `hook.${namespace}.svc` });
  await once(socket, "secureConnect");
  const { fingerprint256 } = socket.getPeerCertificate();
  socket.end();
  return fingerprint256;
}

const sample = (rotator: CertRotator, series: string) =>
  Number(new RegExp(`^certloom_rotator_${series}.* (\\d+)$`, "m").exec(rotator.metrics())?.[1]);

test("three replicas agree on one CA, and no handshake fails while they rotate it", async () => {
  const operator = await operatorIn(cluster, "replicas");
  const { namespace } = operator;
  await operator.declareWebhook();
  const options = { inject: { validatingWebhooks: [namespace] }, checkInterval: "1s", hmacKey: true };
  const replicas = [1, 2, 3].map(() => operator.rotator(options));
  const [first, ...others] = await Promise.all(replicas.map((replica) => replica.bootstrap()));
  expect(others).toEqual([first, first]);
  expect(certificatesIn(first!.ca)).toHaveLength(1);
  const ports = await Promise.all(replicas.map((replica, index) => serve(replica, index === 0)));

  const failures: unknown[] = [];
  const presented = new Set<string>();
  const tryAll = async () => {
    for (const ca of [first!.ca, await operator.injected()]) {
      const tries = ports.map(async (port) => presented.add(`${port} ${await handshake(port, namespace, ca)}`));
      await Promise.all(tries.map((each) => each.catch((error) => failures.push(error))));
    }
  };
  await tryAll();

  // A rollout: three new replicas race to rotate the CA, while the old three keep serving and checking.
  const rotated = [1, 2, 3].map(() => operator.rotator({ ...options, caOptions: { rotationId: "second" } }));
  const bootstraps = Promise.all(rotated.map((replica) => replica.bootstrap()));
  await whileRunning(replicas, () =>
    h.waitFor("every replica to serve under the new root", async () => {
      await tryAll();
      return replicas.every(({ current }) => current.cert !== first!.cert);
    }),
  );
  await bootstraps;
  replicas.push(...rotated);
  await tryAll();

  expect(failures).toEqual([]);
  expect(presented.size).toBe(6);
  const stored = h.secretText((await operator.secret("hook-tls"))!);
  for (const { current } of replicas) {
    expect(current).toEqual({ ...first, cert: stored["tls.crt"], key: stored["tls.key"], ca: stored["ca.crt"] });
  }
  const [oldRoot, newRoot, ...more] = certificatesIn(await operator.injected());
  expect([oldRoot!.toString(), more]).toEqual([first!.ca, []]);
  const reasons = (await operator.events()).map(({ reason, involvedObject }) => `${involvedObject.name} ${reason}`);
  expect(reasons.filter((reason) => !reason.endsWith("Injected")).sort()).toEqual([
    "hook-ca Missing",
    "hook-ca RotationRequested",
    "hook-tls IssuerChanged",
    "hook-tls Missing",
  ]);
  expect(operator.log.filter(({ level }) => level !== "info")).toEqual([]);
  expect(sample(replicas[0]!, 'reloads_total{result="applied"')).toBe(1);

  await handshake(ports[1]!, namespace, newRoot!.toString());
  const stranger = await h.opensslServerPair(cluster.dir, ["hook.replicas.svc"]);
  await expect(handshake(ports[1]!, namespace, stranger.ca), "control").rejects.toThrow(/certificate/);
});

test("running replicas renew the leaf and then the CA as they fall due, each just once", async () => {
  const operator = await operatorIn(cluster, "aging");
  const replicas = [1, 2, 3].map(() => operator.rotator({ checkInterval: "1s" }));
  const old = await h.withClockShift(h.days(-9.5 * 365), () => replicas[0]!.bootstrap());
  const allMoveOn = (from: string) =>
    whileRunning(replicas, () =>
      h.waitFor("a new certificate everywhere", () => replicas.every(({ current }) => current.cert !== from)),
    );
  await h.withClockShift(h.days(-9.5 * 365 + 340), () => allMoveOn(old.cert));
  expect(replicas.map(({ current }) => current.ca)).toEqual([old.ca, old.ca, old.ca]);
  await allMoveOn(replicas[0]!.current.cert);

  expect(new Set(replicas.map(({ current }) => current.cert)).size).toBe(1);
  expect(certificatesIn(replicas[2]!.current.ca)).toHaveLength(2);
  await handshake(await serve(replicas[2]!), "aging", old.ca);
  const due = (await operator.events()).filter(({ reason }) => reason === "NearExpiry");
  expect(due.map(({ involvedObject }) => involvedObject.name).sort()).toEqual(["hook-ca", "hook-tls"]);
});

test("its options reach the certificates, Secrets, Events and ConfigMap, and an idle check writes nothing", async () => {
  const operator = await operatorIn(cluster, "options");
  const clients = await cluster.createNamespace("clients");
  const owner = { apiVersion: "v1", kind: "ConfigMap", name: "owner" };
  const live = await cluster.api.create({ ...h.ref.configMap(), metadata: { namespace: "options", name: "owner" } });
  const overConfigMap = (namespace: string, name: string, verbs: string[]) => {
    const rules = [{ apiGroups: [""], resources: ["configmaps"], resourceNames: [name], verbs }];
    return operator.grant({ kind: "Role", metadata: { namespace, name }, rules });
  };
  await overConfigMap("options", "owner", ["get"]);
  await overConfigMap(clients, "roots", ["get", "create", "patch"]);
  const onBundle = vi.fn();
  const rotator = operator.rotator({
    service: "api",
    secretName: "hook-tls",
    caOptions: { secretName: "hook-ca" },
    dnsNames: ["api.example.com"],
    usages: ["server", "client"],
    organization: "Example, Inc.",
    labels: { team: "a" },
    component: "my-operator",
    publishTo: [{ namespace: clients, name: "roots", key: "roots.pem" }],
    hmacKey: true,
    owner,
    onBundle,
  });
  const { cert, ca, hmacKey } = await rotator.bootstrap();

  const [leaf, root] = certificatesIn(cert + ca);
  const names = ["api", "api.options", "api.options.svc", "api.options.svc.cluster.local", "api.example.com"];
  expect(leaf!.subjectAltName!.split(", ").sort()).toEqual(names.map((name) => `DNS:${name}`).sort());
  expect(leaf!.keyUsage.toSorted()).toEqual(["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2"]);
  for (const each of [leaf, root]) expect(each!.toLegacyObject().subject.O).toBe("Example, Inc.");
  expect(hmacKey).toHaveLength(32);
  expect((await operator.secret("hook-tls"))!.data["hmac.key"]).toBe(hmacKey!.toString("base64"));
  for (const name of ["hook-ca", "hook-tls"]) {
    const { labels, ownerReferences } = (await operator.secret(name))!.metadata;
    expect([labels.team, ownerReferences]).toEqual(["a", [{ ...owner, uid: live.metadata.uid }]]);
  }
  expect((await cluster.api.get(h.ref.configMap(clients, "roots"))).data).toEqual({ "roots.pem": ca });
  expect((await operator.events()).map(({ source }) => source.component)).toEqual(["my-operator", "my-operator"]);
  expect(sample(rotator, "certificate_expiry_timestamp_seconds")).toBe(Date.parse(leaf!.validTo) / 1000);
  expect(sample(rotator, "ca_expiry_timestamp_seconds")).toBe(Date.parse(root!.validTo) / 1000);
  await h.run("promtool", ["check", "metrics"], { input: rotator.metrics(operator.rotator()) });

  const audit = await h.startAudit(cluster);
  await rotator.bootstrap();
  expect(await audit.writes(operator.user)).toEqual([]);
  expect(onBundle.mock.calls).toEqual([[ca], [ca]]);

  await cluster.api.delete(live);
  await h.waitFor("the Secrets to go", async () => (await cluster.api.list(h.ref.secret("options"))).length === 0);
});

test("a webhook that is deployed after the operator gets the bundle, and the API server then trusts it", async () => {
  const operator = await operatorIn(cluster, "late");
  const rotator = operator.rotator({ inject: { validatingWebhooks: ["late"] } });
  await rotator.bootstrap();
  expect(operator.log).toContainEqual(expect.objectContaining({ level: "error", code: "TARGET_NOT_FOUND" }));
  await h.pointServiceAtLocalhost(cluster, "late", "hook");
  await operator.declareWebhook(await serve(rotator));
  await h.waitFor("the control to fail", async () => h.isTlsFailure((await h.admit(cluster, "late")).message));

  await whileRunning([rotator], () =>
    h.waitFor("an admission", async () => (await h.admit(cluster, "late")).outcome === "admitted"),
  );
  expect(await operator.injected()).toBe(rotator.current.ca);
});

test("mutating webhooks, a CRD's conversion and an APIService get the bundle, with get and patch on each", async () => {
  const operator = await operatorIn(cluster, "targets");
  const service = { namespace: "targets", name: "hook" };
  const entry = { sideEffects: "None", admissionReviewVersions: ["v1"] };
  const mutating = await cluster.api.create({
    ...h.ref.mutatingWebhooks(),
    metadata: { name: "targets" },
    webhooks: [
      { ...entry, name: "ours.example.com", clientConfig: { service } },
      { ...entry, name: "theirs.example.com", clientConfig: { service: { ...service, name: "other" } } },
    ],
  });
  const crd = await cluster.api.create({
    ...h.ref.crd(),
    metadata: { name: "widgets.example.com" },
    spec: {
      group: "example.com",
      scope: "Namespaced",
      names: { kind: "Widget", plural: "widgets" },
      versions: [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } }],
      conversion: { strategy: "Webhook", webhook: { conversionReviewVersions: ["v1"], clientConfig: { service } } },
    },
  });
  const priorities = { groupPriorityMinimum: 100, versionPriority: 100 };
  const apiService = await cluster.api.create({
    ...h.ref.apiService(),
    metadata: { name: "v1.extra.example.com" },
    spec: { group: "extra.example.com", version: "v1", service, insecureSkipTLSVerify: true, ...priorities },
  });
  // While it is unavailable, discovery fails for the controllers.
  onTestFinished(() => cluster.api.delete(apiService));
  const rules = [mutating, crd, apiService].map(({ apiVersion, kind, metadata }) => ({
    apiGroups: [apiVersion.split("/")[0]],
    resources: [`${kind.toLowerCase()}s`],
    resourceNames: [metadata.name],
    verbs: ["get", "patch"],
  }));
  await operator.grant({ kind: "ClusterRole", metadata: { name: "more-targets" }, rules });

  const inject = { mutatingWebhooks: ["targets"], crds: [crd.metadata.name], apiServices: [apiService.metadata.name] };
  const caBundle = btoa((await operator.rotator({ inject }).bootstrap()).ca!);
  const { webhooks } = await cluster.api.get(mutating);
  expect(webhooks.map(({ clientConfig }: h.KubeObject) => clientConfig.caBundle)).toEqual([caBundle, undefined]);
  expect((await cluster.api.get(crd)).spec.conversion.webhook.clientConfig.caBundle).toBe(caBundle);
  expect((await cluster.api.get(apiService)).spec.caBundle).toBe(caBundle);
});

test("a missing right or a failing hook rejects bootstrap, and a listener that threw is called again", async () => {
  const operator = await operatorIn(cluster, "faults");
  await expect(operator.rotator({ name: "other" }).bootstrap()).rejects.toThrow(
    /faults\/other-tls.*403.*cert-rotator.md/,
  );
  const onBundle = vi.fn().mockRejectedValueOnce(new Error("the hook broke"));
  const rotator = operator.rotator({ onBundle });
  await expect(rotator.bootstrap()).rejects.toThrow("the hook broke");

  const [refusing, willing] = [vi.fn(), vi.fn()];
  refusing.mockImplementationOnce(() => expect.unreachable("not now"));
  for (const listener of [refusing, willing]) rotator.onChange(listener);
  await cluster.api.delete(h.ref.secret("faults", "hook-tls"));
  await whileRunning([rotator], () => h.waitFor("a good check", () => sample(rotator, "last_success")));
  expect([refusing.mock.calls.length, willing.mock.calls]).toEqual([2, [[rotator.current]]]);
  const counts = ['checks_total{result="failed"', 'reloads_total{result="refused"', 'reloads_total{result="applied"'];
  expect(counts.map((series) => sample(rotator, series))).toEqual([2, 1, 1]);
  expect(JSON.stringify(operator.log)).not.toContain(rotator.current.key.split("\n")[1]);
});

test.for([{ lost: ["hook-ca"] }, { lost: ["hook-ca", "hook-tls"] }])(
  "when $lost is lost, it says so and the bundle keeps the old root",
  async ({ lost }) => {
    const operator = await operatorIn(cluster, `lost-${lost.length}`);
    const rotator = operator.rotator();
    const before = await rotator.bootstrap();
    const slowReplica = operator.rotator();
    await slowReplica.bootstrap();
    for (const name of lost) await cluster.api.delete(h.ref.secret(operator.namespace, name));
    const after = await rotator.bootstrap();

    expect(await operator.events()).toContainEqual(expect.objectContaining({ type: "Warning", reason: "CALost" }));
    const [oldRoot, newRoot] = certificatesIn(after.ca);
    expect(oldRoot!.toString()).toBe(before.ca);
    for (const each of [rotator, slowReplica]) await handshake(await serve(each), operator.namespace, after.ca);
    expect(after.cert === before.cert, "the leaf waits for the new root to propagate").toBe(lost.length === 1);
    const later = await h.withClockShift(h.hours(2), () => rotator.bootstrap());
    expect(certificatesIn(later.cert)[0]!.verify(newRoot!.publicKey)).toBe(true);
  },
);

test("cleanup ends start and deletes both Secrets, also from a new process, and ignores those already gone", async () => {
  const operator = await operatorIn(cluster, "cleanup");
  const rotator = operator.rotator({ checkInterval: "1s" });
  const names = async () => (await cluster.api.list(h.ref.secret("cleanup"))).map(({ metadata }) => metadata.name);
  const loop = rotator.start(new AbortController().signal);
  await h.waitFor("the first check", () => rotator.current);
  expect(await names()).toEqual(["hook-ca", "hook-tls"]);
  await Promise.all([rotator.cleanup(), loop]);
  expect(await names()).toEqual([]);

  expect(certificatesIn((await rotator.bootstrap()).ca)).toHaveLength(1);
  await cluster.api.delete(h.ref.secret("cleanup", "hook-tls"));
  await operator.rotator().cleanup();
  await operator.rotator().cleanup();
  expect(await names()).toEqual([]);
});

describe("with a mounted Secret", () => {
  const store = (namespace: string, name: string, { cert, key }: { cert: string; key: string }) => {
    const secret = { apiVersion: "v1", kind: "Secret", metadata: { namespace, name }, type: "kubernetes.io/tls" };
    return h.apply(cluster, [{ ...secret, data: { "tls.crt": btoa(cert), "tls.key": btoa(key) } }]);
  };

  test("it stands aside for someone else's certificate, follows it, and never overwrites or deletes it", async () => {
    const operator = await operatorIn(cluster, "aside");
    const issue = () => h.opensslServerPair(cluster.dir, ["hook.aside.svc"]);
    const [first, second] = [await issue(), await issue()];
    await store("aside", "hook-tls", first);
    const volume = await operator.mount();
    const onBundle = vi.fn();
    const rotator = operator.rotator({ mountPath: volume.dir, onBundle, checkInterval: "1s" });

    const audit = await h.startAudit(cluster);
    await rotator.bootstrap({ waitForFiles: true });
    const port = await serve(rotator, true);
    await handshake(port, "aside", first.ca);
    await store("aside", "hook-tls", second);
    await volume.deliver();
    await whileRunning([rotator], () => h.waitFor("the new files", () => rotator.current.cert === second.cert));
    await handshake(port, "aside", second.ca);
    await rotator.cleanup();
    expect([rotator.isStandingAside, sample(rotator, "standing_aside"), onBundle.mock.calls]).toEqual([true, 1, []]);
    expect(await audit.requests(operator.user)).toEqual([]);

    await expect(operator.rotator().bootstrap()).rejects.toMatchObject({ code: "DUPLICATE_OBJECT" });
    await operator.rotator().cleanup();
    await cluster.api.delete(h.ref.secret("aside", "hook-tls"));
    await store("aside", "hook-ca", first);
    await expect(operator.rotator().bootstrap()).rejects.toThrow(/aside\/hook-ca holds someone else's/);
    await operator.rotator().cleanup();
    expect(await audit.writes(operator.user)).toEqual([]);
  });

  test("it fills a placeholder, waits for projection, and recognises its own files after a restart", async () => {
    const operator = await operatorIn(cluster, "mounted");
    await store("mounted", "hook-tls", { cert: "", key: "" });
    const volume = await operator.mount();
    const mountPath = volume.dir;
    await expect(operator.rotator({ mountPath }).bootstrap({ waitForFiles: "1s" })).rejects.toMatchObject({
      code: "TIMED_OUT",
      message: expect.stringMatching(/holds no certificate.*Mount the Secret mounted\/hook-tls/),
    });

    const waiting = operator.rotator({ mountPath });
    const projected = waiting.bootstrap({ waitForFiles: true });
    await h.waitFor("the check", () => waiting.current);
    // Another replica replaces the certificate before the kubelet has delivered it.
    const newer = await operator.rotator({ rotationId: "1" }).bootstrap();
    await volume.deliver();
    expect(await projected).toEqual(newer);

    const restarted = operator.rotator({ mountPath });
    expect(await restarted.bootstrap({ waitForFiles: true })).toEqual(newer);
    await restarted.cleanup();
    const afterLoss = operator.rotator({ mountPath });
    const { cert, ca } = await afterLoss.bootstrap();
    expect(cert).not.toBe(newer.cert);
    expect(ca, "the mounted files are the last copy of the old root").toContain(newer.ca);
    expect(await operator.events()).toContainEqual(expect.objectContaining({ reason: "CALost" }));
    expect([restarted.isStandingAside, afterLoss.isStandingAside]).toEqual([false, false]);

    const stop = new AbortController();
    const stopped = operator.rotator({ mountPath, onBundle: () => stop.abort(new Error("shutting down")) });
    await expect(stopped.bootstrap({ waitForFiles: true, signal: stop.signal })).rejects.toThrow("shutting down");
  });
});

test("with an SDK its spans are exported and their ids are in the log, and without one neither", async () => {
  const operator = await operatorIn(cluster, "traced");
  await operator.rotator().bootstrap();
  expect(operator.log.splice(0).map(({ trace_id }) => trace_id)).toEqual([undefined, undefined]);

  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => [trace, context].forEach((api) => api.disable()));
  await operator.rotator({ rotationId: "1", inject: { validatingWebhooks: ["traced"] }, onBundle() {} }).bootstrap();

  const spans = exporter.getFinishedSpans();
  const nameOf = (id?: string) => spans.find((span) => span.spanContext().spanId === id)?.name.split(".")[2];
  const outline = spans.map((span) => [
    nameOf(span.spanContext().spanId),
    nameOf(span.parentSpanContext?.spanId),
    span.status.code === SpanStatusCode.ERROR,
  ]);
  expect(outline).toEqual([
    ["ca", "check", false],
    ["certificate", "check", false],
    ["inject", "check", true],
    ["hook", "check", false],
    ["check", "bootstrap", true],
    ["bootstrap", undefined, false],
  ]);
  const { traceId } = spans[0]!.spanContext();
  expect(
    operator.log.map(({ reason, code, trace_id, span_id }) => [reason ?? code, trace_id, nameOf(span_id)]),
  ).toEqual([
    ["RotationRequested", traceId, "certificate"],
    ["TARGET_NOT_FOUND", traceId, "check"],
  ]);
});
