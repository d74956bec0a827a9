import { expect, it } from "vitest";
import { Wiring } from "../../lib/kube/wiring";

const hook = { namespace: "policy", name: "hook" };
const named = (name: string, namespace?: string) => ({ metadata: { name, namespace } });
const service = (name: string, selector?: object, namespace?: string) => ({
  kind: "Service",
  ...named(name, namespace),
  spec: { selector },
});
const deployment = (labels: object, spec: object, namespace?: string) => ({
  kind: "Deployment",
  ...named("server", namespace),
  spec: { template: { metadata: { labels }, spec: { containers: [], ...spec } } },
});
const mounting = (secretName: string) => ({ volumes: [{ name: "v", secret: { secretName } }] });
const secretsOf = (wiring: Wiring, ref = hook) =>
  wiring.secretsBehind(ref).map(({ secret }) => `${secret.namespace}/${secret.name}`);

it("follows a Service to the pods that have all of its labels, in its namespace, and back", () => {
  const server = deployment({ app: "a", part: "hook", more: "x" }, mounting("right"), "policy");
  const wiring = new Wiring([
    service("hook", { app: "a", part: "hook" }, "policy"),
    service("manual", undefined, "policy"),
    { ...service("hook", { app: "b" }, "policy"), apiVersion: "serving.knative.dev/v1" },
    server,
    { ...deployment({ app: "a", part: "hook" }, mounting("earlier"), "policy"), kind: "Pod" },
    deployment({ app: "a" }, mounting("other-part"), "policy"),
    deployment({ app: "a", part: "hook" }, mounting("elsewhere"), "other"),
  ]);
  expect(secretsOf(wiring)).toEqual(["policy/right"]);
  expect(secretsOf(wiring, { ...hook, name: "manual" })).toEqual([]);
  const workloads = wiring.workloadsUsing({ namespace: "policy", name: "right" });
  expect(workloads.map(({ object }) => object)).toEqual([server]);
  expect(wiring.servicesSelecting(workloads[0])).toEqual([hook]);
});

it("finds objects with no namespace in the one given, or else in any", () => {
  const objects = [service("hook", { app: "a" }), deployment({ app: "a" }, mounting("s"))];
  const found = [undefined, "policy", "other"].map((namespace) => secretsOf(new Wiring(objects, { namespace })));
  expect(found).toEqual([["policy/s"], ["policy/s"], []]);
});

it("lists volumes, projected sources and variables, and says which hold a certificate", () => {
  const container = {
    volumeMounts: [{ name: "p", mountPath: "/etc/tls", subPath: "x" }],
    env: [{ valueFrom: { secretKeyRef: { name: "db", key: "password" } } }],
  };
  const projected = {
    name: "p",
    projected: { sources: [{ secret: { name: "b", items: [{ key: "k", path: "k" }] } }] },
  };
  const wiring = new Wiring([
    service("hook", { app: "a" }),
    deployment({ app: "a" }, { containers: [container], volumes: [...mounting("a").volumes, projected] }),
    { kind: "Secret", ...named("a"), type: "kubernetes.io/tls" },
  ]);
  expect(wiring.secretsBehind(hook)).toMatchObject([
    { secretName: "a", keys: undefined, mountPaths: [], hasSubPath: false, tls: "declared" },
    { secretName: "b", keys: ["k"], mountPaths: ["/etc/tls"], hasSubPath: true, tls: "named" },
    { secretName: "db", keys: ["password"], tls: undefined },
  ]);
});

it("finds callers by the name that they expect, through a Service or a URL", () => {
  const configs = [{ service: hook }, { url: "https://HOOK.policy.svc:8443/a" }, { url: "https://[::1]/" }];
  const wiring = new Wiring([
    { kind: "MutatingWebhookConfiguration", webhooks: configs.map((clientConfig) => ({ clientConfig })) },
  ]);
  expect(wiring.callersOfHost("hook.policy.svc").map(({ service }) => service)).toEqual([hook, undefined]);
  expect(wiring.callersOfHost("::1")).toHaveLength(1);
});

it("finds the Certificates and certgen Jobs that write a Secret", () => {
  const job = (...args: string[]) => ({ ...deployment({}, { containers: [{ args }] }, "policy"), kind: "Job" });
  const writers = [
    { apiVersion: "cert-manager.io/v1", kind: "Certificate", ...named("c", "policy"), spec: { secretName: "s" } },
    job("create", "--host=a", "--namespace=$(POD_NAMESPACE)", "--secret-name", "s"),
  ];
  const others = [job("patch", "--secret-name=s"), job("create", "--host=a", "--namespace=other", "--secret-name=s")];
  expect(new Wiring([...writers, ...others]).writersOf({ namespace: "policy", name: "s" })).toEqual(writers);
});

it("reads the labels of each workload a fixed number of times, however many there are", () => {
  const readsPerWorkload = (size: number) => {
    let reads = 0;
    const counted = (labels: object) => new Proxy(labels, { get: (...args) => (reads++, Reflect.get(...args)) });
    const names = Array.from({ length: size }, (_, index) => `s${index}`);
    const wiring = new Wiring(
      names.flatMap((name) => [
        service(name, { chart: "all", name }),
        deployment(counted({ chart: "all", name }), mounting(name)),
      ]),
    );
    for (const name of names) expect(secretsOf(wiring, { ...hook, name })).toEqual([`policy/${name}`]);
    return reads / size;
  };
  expect(readsPerWorkload(500)).toBe(readsPerWorkload(5));
});
