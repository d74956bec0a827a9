// The agent's client for the Kubernetes API, against a server that misbehaves.
import timers from "node:timers/promises";
import tls from "node:tls";
import { generateKey } from "certloom";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { Api, ApiError } from "../../lib/agent/client/api";
import { proxyFor } from "../../lib/agent/client/proxy";
import { Run } from "../../lib/agent/run";
import { kindOf, refTo } from "../../lib/kube/objects";
import { type Answer, inTurn, type Received, type StandInOptions, startStandIn } from "../support/https-stand-in";

const secret = refTo("Secret", "pki", "web-tls");
const found: Answer = { status: 200, body: { kind: "Secret" } };

/** The pauses that the client asked for. None is waited out. */
let pauses: number[];
beforeEach(() => {
  pauses = [];
  vi.spyOn(timers, "setTimeout").mockImplementation(async (delay) => void pauses.push(delay!));
});
afterEach(() => void vi.useRealTimers().restoreAllMocks());

async function clientOf(answer: (request: Received) => Answer, options?: StandInOptions) {
  const server = await startStandIn(answer, options);
  const api = new Api({ server: server.url, ca: server.ca, token: () => "token" });
  onTestFinished(() => {
    api.close();
    server.stop();
  });
  return { api, ...server };
}

test.for<Answer>(["hang", "stall"])(
  "a request that meets a %s is given up after ten seconds, and sent again",
  async (stuck) => {
    let arrive!: () => void;
    const arrived = new Promise<void>((resolve) => (arrive = resolve));
    const answers = inTurn(stuck, found);
    const { api, requests } = await clientOf(() => (arrive(), answers()));
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const reply = api.find(secret);
    await arrived;
    await vi.advanceTimersByTimeAsync(9_999);
    expect(pauses).toEqual([]);
    await vi.advanceTimersByTimeAsync(1);
    expect(await reply).toEqual({ kind: "Secret" });
    expect(requests).toHaveLength(2);
  },
);

test("Retry-After is honoured, in seconds or as a date, unless it is over a minute", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: Math.floor(Date.now() / 1000) * 1000 });
  const limited = (value: string): Answer => ({ status: 429, headers: { "retry-after": value } });
  const date = new Date(Date.now() + 20_000).toUTCString();
  const { api } = await clientOf(inTurn(limited("7"), limited(date), found, limited("3600")));
  await api.find(secret);
  await expect(api.find(secret)).rejects.toMatchObject({ status: 429 });
  expect(pauses).toEqual([7000, 20_000]);
});

test.for<Answer>([{ status: 500 }, { status: 429 }, "drop"])(
  "%j is tried five times, ever more slowly",
  async (answer) => {
    const { api, requests } = await clientOf(() => answer);
    await expect(api.find(secret)).rejects.toThrow(/^GET Secret pki\/web-tls (failed with status|got no answer)/);
    expect(requests).toHaveLength(5);
    expect(pauses).toHaveLength(4);
    expect(pauses).toEqual(pauses.toSorted((a, b) => a - b));
  },
);

test("a refusal is not tried again, and a missing object is no error", async () => {
  const { api, requests } = await clientOf(inTurn({ status: 403, body: { message: "forbidden" } }, { status: 404 }));
  await expect(api.find(secret)).rejects.toThrow("403: forbidden Deploy again");
  expect(await api.find(secret)).toBeUndefined();
  expect(requests).toHaveLength(2);
});

test("work that meets a conflict starts again from its read, ten times at most", async () => {
  let conflicts = 2;
  const { api, requests } = await clientOf(({ method }) =>
    method === "PATCH" && conflicts-- > 0 ? { status: 409 } : found,
  );
  const run = new Run(api, () => {});
  const update = () => run.isolated("web-tls", () => api.find(secret).then(() => api.patch(secret, {})));
  await update();
  expect(requests.map(({ method }) => method).join()).toBe("GET,PATCH,GET,PATCH,GET,PATCH");
  expect(run.failures).toEqual([]);

  conflicts = Infinity;
  await update();
  expect(requests).toHaveLength(6 + 20);
  expect(run.failures).toEqual([expect.any(ApiError)]);
});

test("a list follows its pages, past an empty one", async () => {
  const pages: Record<string, object> = {
    first: { items: [{ n: 1 }], metadata: { continue: "a+/=" } },
    "a+/=": { items: [], metadata: { continue: "b" } },
    b: { items: [{ n: 2 }], metadata: {} },
  };
  const queryOf = (url: string) => new URLSearchParams(url.split("?")[1]);
  const { api, requests } = await clientOf(({ url }) => ({
    status: 200,
    body: pages[queryOf(url).get("continue") ?? "first"],
  }));
  expect(await api.list(kindOf("ConfigMap"), "pki", "certloom/ca=app")).toMatchObject([{ n: 1 }, { n: 2 }]);
  expect(requests.map(({ url }) => queryOf(url).get("labelSelector"))).toEqual(Array(3).fill("certloom/ca=app"));
});

test("an error that quotes a Secret's key does not pass it on", async () => {
  const key = generateKey("ecdsa-p256");
  const { api } = await clientOf(() => ({ status: 422, body: { message: `denied ${key} and ${btoa(key)}` } }));
  await expect(api.patch(secret, {})).rejects.toThrow(/422: denied \[hidden\]\s+and \[hidden\]$/);
});

test("a server with another certificate gets no request", async () => {
  const [{ url, requests }, { ca }] = [await clientOf(() => found), await clientOf(() => found)];
  await expect(new Api({ server: url, ca, token: () => "token" }).find(secret)).rejects.toThrow(
    /certificate.*Check that the CA bundle/,
  );
  expect(requests).toEqual([]);
});

test("a bundle that holds only an intermediate verifies the servers of that intermediate alone", async () => {
  const { api, url, requests } = await clientOf(() => found, { intermediate: true });
  const { ca } = await clientOf(() => found, { intermediate: true });
  await expect(new Api({ server: url, ca, token: () => "token" }).find(secret)).rejects.toThrow(/certificate/);
  expect(requests).toEqual([]);
  expect(await api.find(secret)).toEqual({ kind: "Secret" });
});

test("an IPv6 address is verified, also where Node's own check refuses every one", async () => {
  const wrong = await clientOf(() => found, { host: "::1", name: "::2" });
  await expect(wrong.api.find(secret)).rejects.toThrow(/does not match certificate's altnames/);

  vi.spyOn(tls, "checkServerIdentity").mockReturnValue(new Error("Cert does not contain a DNS name"));
  await expect(wrong.api.find(secret)).rejects.toThrow("Cert does not contain a DNS name");
  expect(wrong.requests).toEqual([]);
  const { api } = await clientOf(() => found, { host: "::1" });
  expect(await api.find(secret)).toEqual({ kind: "Secret" });
});

test.for<[string, string, boolean]>([
  ["", "ci.example.com", true],
  ["*", "ci.example.com", false],
  ["other.org, Example.com", "ci.example.com", false],
  [".example.com", "example.com", false],
  ["*.example.com", "ci.example.com", false],
  ["example.com", "badexample.com", true],
  ["example.com:443", "example.com", false],
  ["example.com:443", "example.com:8443", true],
  ["10.0.0.0/8", "10.1.2.3", false],
  ["10.0.0.0/8", "11.1.2.3", true],
  ["10.0.0.0/8", "ci.example.com", true],
  ["10.0.0.0/99,10.1.2.3:8443", "10.1.2.3:8443", false],
  ["fd00::/8", "[fd00::1]", false],
  ["fd00:0::443", "[fd00::443]", false],
  ["[fd00::1]:443", "[fd00::1]", false],
  ["", "localhost:8443", false],
  ["", "127.0.0.2", false],
])("with NO_PROXY=%j, whether %s goes through the proxy is %s", ([NO_PROXY, host, isProxied]) => {
  const proxy = proxyFor(new URL(`https://${host}`), { HTTPS_PROXY: "proxy:3128", NO_PROXY });
  expect(proxy?.href).toBe(isProxied ? "http://proxy:3128/" : undefined);
});

test("the proxy's variables may be in lower case, and a bad address is refused without being shown", () => {
  const url = new URL("https://ci.example.com");
  expect(proxyFor(url, { https_proxy: "https://proxy" })?.href).toBe("https://proxy/");
  expect(proxyFor(url, { https_proxy: "https://proxy", no_proxy: "example.com" })).toBeUndefined();
  expect(() => proxyFor(url, { HTTPS_PROXY: "socks5://me:sesame@proxy" })).toThrow(
    /^HTTPS_PROXY is not an http(?!.*sesame)/,
  );
});
