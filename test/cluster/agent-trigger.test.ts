// When something is due, the agent records Events and has the deployment run again.
import type { Chart } from "cdk8s";
import { PeerAuthMesh, type RotationOptions, SelfSignedCA, ServingCert, type Trigger } from "certloom/cdk8s";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { github, gitlab } from "../support/ci-stand-ins";
import * as h from "../support/cluster";
import {
  type Answer,
  inTurn,
  type Received,
  type StandInOptions,
  startProxy,
  startStandIn,
} from "../support/https-stand-in";
import { DUE, watchedApp, withLog } from "../support/watched-app";

let cluster: h.Cluster;
beforeAll(async () => void (cluster = await h.startCluster()));
afterAll(() => cluster?.stop());

const TOKEN = "t0ken~with/odd+signs";
const tokenSecret = { name: "ci" };
let count = 0;

/** An app whose leaf is due. */
async function dueApp(trigger?: Trigger, { token = TOKEN, ...rotation }: RotationOptions & { token?: string } = {}) {
  const app = await watchedApp(cluster, `due-${++count}`);
  const define = (chart: Chart) => {
    const ca = new SelfSignedCA(chart, "app", { rotation: { trigger, ...rotation } });
    new ServingCert(chart, "web", { ca, service: "web" });
  };
  await app.deploy(define, DUE);
  const metadata = { namespace: app.namespace, ...tokenSecret };
  if (token)
    await cluster.api.create({ apiVersion: "v1", kind: "Secret", metadata, stringData: { token: `${token}\n` } });
  return { ...app, define };
}

async function service(answer: (request: Received) => Answer, options?: StandInOptions) {
  const standIn = await startStandIn(answer, options);
  onTestFinished(standIn.stop);
  const { url, ca: caBundle } = standIn;
  return { ...standIn, http: { url, caBundle, tokenSecret }, remote: { baseUrl: url, caBundle, tokenSecret } };
}

const fired = { exitCode: 0, reasons: ["NearExpiry", "Triggered"] };
const failed = (why: RegExp) => ({ exitCode: 1, errors: [expect.stringMatching(why)] });

describe("Events", () => {
  test("a due leaf gets a Warning that kubectl describe shows, until a deployment renews it", async () => {
    const app = await dueApp();
    expect((await app.runAgent()).exitCode).toBe(0);
    const { metadata } = await app.secret("web-tls");
    const { stdout } = await h.kubectl(cluster, ["events", "--for=secret/web-tls", `--namespace=${app.namespace}`]);
    expect(stdout).toMatch(/Warning +NearExpiry .*Run the deployment again.*it expires at/);
    expect(await app.events("NearExpiry")).toMatchObject([{ involvedObject: { uid: metadata.uid } }]);
    await app.deploy(app.define);
    expect((await app.runAgent()).reasons).toEqual([]);

    await cluster.api.patch(h.ref.secret(app.namespace, "web-tls"), { data: { "tls.crt": btoa("damaged") } });
    await cluster.api.delete(h.ref.secret(app.namespace, "app-ca"));
    expect((await app.runAgent()).reasons).toEqual(["Missing", "Unreadable"]);
  });

  test("a staged rotation is due once propagation has passed", async () => {
    const app = await watchedApp(cluster, "staged");
    for (const rotationId of ["1", "2"]) {
      await app.deploy((chart) => new SelfSignedCA(chart, "app", { maxPathLength: 0, rotationId }));
    }
    expect((await app.runAgent()).reasons).toEqual([]);
    expect((await app.runAgent({ clockShift: h.minutes(61) })).reasons).toEqual(["StageReady"]);
  });
});

describe("GitHub", () => {
  async function run(options: object, token = TOKEN, state = "active") {
    const { remote } = await service(github(TOKEN, state));
    const defaults = {
      ...remote,
      baseUrl: `${remote.baseUrl}/api/v3/`,
      repository: "acme/infra",
      workflow: "deploy.yml",
    };
    return (await dueApp({ github: { ...defaults, ...options } }, { token })).runAgent();
  }

  test("a workflow is dispatched, also in a repository that was renamed", async () => {
    expect(await run({ inputs: { why: "certificates" } })).toMatchObject(fired);
    expect(await run({ repository: "acme/old" })).toMatchObject(fired);
  });

  test("a workflow that GitHub disabled as idle is enabled again, but not one that a person disabled", async () => {
    expect(await run({}, TOKEN, "disabled_inactivity")).toMatchObject(fired);
    expect(await run({}, TOKEN, "disabled_manually")).toMatchObject(failed(/workflow is disabled. Enable it/));
  });

  test("a refusal comes with GitHub's words and the fix", async () => {
    expect(await run({}, "revoked-token")).toMatchObject(failed(/401: .*Bad credentials.*expired or been revoked/));
    expect(await run({ workflow: "other.yml" })).toMatchObject(failed(/404: .*Check repository and workflow/));
    expect(await run({ ref: "gone" })).toMatchObject(failed(/422: .*No ref found for: gone.*ref must exist/));
  });
});

test("GitLab starts a pipeline, and its refusals come with the fix", async () => {
  const { remote } = await service(gitlab(TOKEN));
  const run = async (ref?: string, token = TOKEN) =>
    (await dueApp({ gitlab: { ...remote, project: "acme/infra", ref } }, { token })).runAgent();
  expect(await run()).toMatchObject(fired);
  expect(await run("gone")).toMatchObject(failed(/400: .*Reference not found.*Check ref/));
  expect(await run("main", "personal-token")).toMatchObject(failed(/404: .*pipeline trigger token/));
});

test("an HTTPS endpoint gets the token and what is due, or the user's own request", async () => {
  const { http, requests } = await service(() => ({ status: 202 }));
  const app = await dueApp({ http });
  expect(await app.runAgent()).toMatchObject(fired);
  expect(requests[0]).toMatchObject({ method: "POST", headers: { authorization: `Bearer ${TOKEN}` } });
  expect(JSON.parse(requests[0]!.body)).toMatchObject({
    authority: `${app.namespace}/app`,
    due: [{ secret: `${app.namespace}/web-tls`, reason: "NearExpiry" }],
  });

  const own = { method: "PUT", body: "$(HOME) $$ ${HOME}" } as const;
  await (await dueApp({ http: { ...http, ...own, headers: { "Content-Type": "text/plain" } } })).runAgent();
  expect(requests[1]).toMatchObject({ ...own, headers: { "content-type": "text/plain" } });
});

test("an endpoint is reached through HTTPS_PROXY, and verified by a bundle with only its intermediate", async () => {
  const server = await service(() => ({ status: 202 }), { name: "ci.invalid", intermediate: true });
  const proxy = await startProxy(server, "me:se@same");
  onTestFinished(proxy.stop);
  const through = (password: string) => ({ env: { HTTPS_PROXY: `http://me:${password}@${proxy.host}` } });

  const misnamed = await dueApp({ http: { ...server.http, url: "https://other.invalid" } });
  expect(await misnamed.runAgent(through("se%40same"))).toMatchObject(failed(/does not match certificate's altnames/));
  const app = await dueApp({ http: { ...server.http, url: "https://ci.invalid:8443/run" } });
  const refused = await app.runAgent(through("outdated"));
  expect(refused).toMatchObject(failed(/proxy .* gave no tunnel to ci.invalid:8443 \(status 407\)/));
  expect(refused.stdout).not.toContain("outdated");
  expect(server.requests).toEqual([]);

  // The refusal has started no cooldown.
  expect(await app.runAgent(through("se%40same"))).toMatchObject(fired);
  expect(proxy.tunnels).toEqual(["other.invalid:443", "ci.invalid:8443"]);
  expect(server.requests).toMatchObject([{ url: "/run", headers: { authorization: `Bearer ${TOKEN}` } }]);
  expect(server.requests[0]!.headers).not.toHaveProperty("proxy-authorization");
});

test("the Pulumi operator's Stack gets a new reconciliation request, and no other Stack may", async () => {
  // A CRD of our own, with the group, version and names of the operator's.
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const versions = [{ name: "v1", served: true, storage: true, schema }];
  const spec = { group: "pulumi.com", scope: "Namespaced", names: { kind: "Stack", plural: "stacks" }, versions };
  await cluster.api.create({ ...h.ref.crd(), metadata: { name: "stacks.pulumi.com" }, spec });
  const app = await dueApp({ pulumiOperator: { stack: "prod", namespace: "default" } });
  expect(await app.runAgent()).toMatchObject(failed(/pulumiOperator trigger failed.*Stack default\/prod.*404/));

  const stack = (name: string) => ({
    apiVersion: "pulumi.com/v1",
    kind: "Stack",
    metadata: { namespace: "default", name },
  });
  await h.waitFor("the CRD to be served", () => cluster.api.create(stack("prod")));
  async function request(clockShift: number) {
    expect(await app.runAgent({ clockShift })).toMatchObject(fired);
    return (await cluster.api.get(stack("prod"))).metadata.annotations["pulumi.com/reconciliation-request"];
  }
  expect(await request(0)).not.toBe(await request(h.hours(1)));
  const user = h.serviceAccountUser(app.namespace, "app-rotation");
  const asked = await h.kubectl(cluster, ["auth", "can-i", "patch", "stacks/other", `--as=${user}`], {
    allowFailure: true,
  });
  expect(asked.stdout).toBe("no\n");
});

test("a command gets what is due, and its errors are shown without the pod's credentials", async () => {
  const script = `const { CERTLOOM_DUE, LOGIN, FAIL } = process.env;
    console.error(JSON.parse(CERTLOOM_DUE).due[0].reason, "as", LOGIN); process.exit(FAIL ? 3 : 0);`;
  const env = [{ name: "LOGIN", valueFrom: { secretKeyRef: { ...tokenSecret, key: "token" } } }];
  const app = await dueApp({ command: ["node", "-e", script] }, { pod: { env } });
  expect(await app.runAgent({ env: { FAIL: "1" } })).toMatchObject(
    failed(/node ended with 3: NearExpiry as \[hidden\]$/),
  );
  expect(await app.runAgent()).toMatchObject(fired);
  expect(await (await dueApp({ command: ["absent"] })).runAgent()).toMatchObject(failed(/absent is not in the image/));
});

describe("tokens", () => {
  test("they follow no redirect to another server, although it is trusted", async () => {
    const elsewhere = await service(() => ({ status: 200 }));
    const { http, remote, ca, requests } = await service(() => ({ status: 307, headers: { location: elsewhere.url } }));
    const caBundle = ca + elsewhere.ca;
    for (const trigger of [{ http: { ...http, caBundle } }, { gitlab: { ...remote, caBundle, project: 1 } }]) {
      expect(await (await dueApp(trigger)).runAgent()).toMatchObject(failed(/redirects to .* the token is not sent/));
    }
    expect([requests.length, elsewhere.requests.length]).toEqual([2, 0]);
  });

  test("they are not sent to a server that is not trusted, and a missing one is named", async () => {
    const { http, requests } = await service(() => ({ status: 200 }));
    const untrusting = await dueApp({ http: { ...http, caBundle: undefined } });
    expect(await untrusting.runAgent()).toMatchObject(failed(/unable to verify.*set caBundle/));
    expect(await (await dueApp({ http }, { token: "" })).runAgent()).toMatchObject(
      failed(/Secret ci has no key "token"/),
    );
    expect(requests).toEqual([]);
  });

  test("one that the server echoes reaches neither the log nor an Event", async () => {
    const { remote } = await service(({ body }) => ({ status: 400, body: `${body} ${TOKEN}` }));
    const app = await dueApp({ gitlab: { ...remote, project: 1 } });
    const run = await app.runAgent();
    expect(run).toMatchObject(failed(/token=\[hidden\]&ref=main \[hidden\]/));
    const events = await app.events("TriggerFailed");
    expect(events).toHaveLength(1);
    expect(run.stdout + JSON.stringify(events)).not.toContain("t0ken");
  });
});

describe("firing once", () => {
  test("of two agents at once one fires, and neither does again until the cooldown is over", async () => {
    const { http, requests } = await service(() => ({ status: 200 }));
    const app = await dueApp({ http });
    expect((await app.raceAgents()).map(({ exitCode }) => exitCode)).toEqual([0, 0]);
    expect(await app.runAgent({ clockShift: h.minutes(20) })).toMatchObject({ exitCode: 0, reasons: ["NearExpiry"] });
    expect(requests).toHaveLength(1);
    expect(await app.runAgent({ clockShift: h.minutes(31) })).toMatchObject(fired);
    expect(requests).toHaveLength(2);
  });

  test("a request that was turned away is repeated", async () => {
    const limited = { status: 403, headers: { "retry-after": "0" } };
    const { http, requests } = await service(inTurn({ status: 429 }, limited, { status: 204 }));
    expect(await (await dueApp({ http })).runAgent()).toMatchObject(fired);
    expect(requests).toHaveLength(3);
  });

  test.for<Answer>([{ status: 504 }, "drop"])("after %j a run may have started, so it is not", async (answer) => {
    const { http, requests } = await service(inTurn(answer, { status: 204 }));
    const app = await dueApp({ http });
    expect(await app.runAgent()).toMatchObject(failed(/answered 504|gave no answer/));
    expect(await app.runAgent()).toMatchObject(failed(/may have started a run/));
    expect(requests).toHaveLength(1);
    expect(await app.runAgent({ clockShift: h.hours(1) })).toMatchObject(fired);
  });

  test("it fires even where the cooldown cannot be recorded", async () => {
    const { http } = await service(() => ({ status: 200 }));
    const intercept = ({ method }: h.ProxiedRequest) => (method === "PATCH" ? { status: 403 } : undefined);
    const run = await (await dueApp({ http })).runAgent({ proxy: { intercept } });
    expect(run).toMatchObject({ ...fired, exitCode: 1 });
  });
});

test("a failed trigger fails the Job, with the reason in the log and in an Event", async () => {
  const { http } = await service(() => ({ status: 401, body: "no entry" }));
  const app = await dueApp({ http });
  // The controller waits ten seconds and more before each further attempt.
  await cluster.api.patch(h.ref.cronJob(app.namespace, "app-rotation"), {
    spec: { jobTemplate: { spec: { backoffLimit: 0 } } },
  });
  const run = withLog(await h.runCronJob(cluster, app.namespace, "app-rotation"));
  expect(h.jobOutcome(run.job)).toBe("Failed");
  const message = expect.stringMatching(/the http trigger failed: .* answered 401: "no entry"/);
  expect(run.log).toContainEqual(expect.objectContaining({ level: "error", code: "TRIGGER_FAILED", message }));
  expect(await app.events("TriggerFailed")).toMatchObject([{ type: "Warning", message }]);
  expect(await app.runAgent()).toMatchObject(failed(/answered 401/));
});

test("a mesh is reported while an old pin outstays its overlap, and not once a deployment has dropped it", async () => {
  const app = await watchedApp(cluster, "overstayed");
  const mesh = (rotationId) => (chart) =>
    new PeerAuthMesh(chart, "app", { peers: [{ name: "a", rotationId }, "b"], overlap: "7d" });
  await app.deploy(mesh("1"), h.days(20));
  await app.deploy(mesh("2"), h.days(10));
  expect((await app.runAgent({ clockShift: -h.days(5) })).reasons).toEqual([]);
  expect(await app.runAgent()).toMatchObject({ exitCode: 0, reasons: ["OverlapEnded"] });
  await app.deploy(mesh("2"));
  expect((await app.runAgent()).reasons).toEqual([]);
});
