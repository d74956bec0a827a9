import { expect, test } from "vitest";
import { meshContents } from "../../lib/kube/contents";
import { pinsOf, planMesh } from "../../lib/plan/mesh";
import { certificates, codes, DAY, HOUR, inDate, meshSpec, refusal, START, YEAR } from "./support";

const run = (options, previous, now) => planMesh(meshSpec(options), previous?.state, now);
const first = run({}, undefined, START);
const peer = ({ state }, name = "a") => state.peers.find((each) => each.name === name);
const serving = (plan, name) => peer(plan, name).current.certificate;
const accepts = (verifier, prover, name = "a") => pinsOf(peer(verifier, name)).includes(serving(prover, name));

test("each peer has its own key, is no CA, and is valid as client and server", () => {
  const [a, b] = ["a", "b"].map((name) => certificates(serving(first, name))[0]);
  expect([a.subject, a.subjectAltName, a.ca, a.keyUsage.length]).toEqual(["CN=a", "DNS:a", false, 2]);
  expect([a.verify(a.publicKey), a.verify(b.publicKey)]).toEqual([true, false]);
  expect(run({ peers: ["b", { name: "a" }] }, first, START + DAY).state).toBe(first.state);
});

test("a StatefulSet's pods get their DNS names, and may be listed for more", () => {
  const statefulSet = { name: "db", service: "dbs", replicas: 2 };
  const mesh = run({ statefulSet, peers: [{ name: "db-1", ipAddresses: ["10.0.0.1"] }] }, undefined, START);
  expect(mesh.state.peers.map(({ name }) => name)).toEqual(["db-0", "db-1"]);
  expect(certificates(serving(mesh, "db-1"))[0].subjectAltName).toBe(
    "DNS:db-1, DNS:db-1.dbs, DNS:db-1.dbs.apps, DNS:db-1.dbs.apps.svc, DNS:db-1.dbs.apps.svc.cluster.local, IP Address:10.0.0.1",
  );
});

test("a renewal switches to the successor, which lasts a whole period, and old and new accept each other", () => {
  const renewed = run({}, first, START + 335 * DAY);
  expect(serving(renewed, "a")).toBe(peer(first).successor.certificate);
  expect(Date.parse(certificates(serving(renewed, "a"))[0].validTo)).toBe(START + 335 * DAY + YEAR);
  expect([accepts(first, renewed), accepts(renewed, first)]).toEqual([true, true]);
  expect(pinsOf(peer(run({}, renewed, START + YEAR)))).toHaveLength(2);
});

test("adding a peer reissues nobody, and removing one unpins it at once", () => {
  const changed = run({ peers: ["a", "c"] }, first, START + DAY);
  expect(codes(changed)).toEqual(["Missing", "PeerRemoved"]);
  expect([peer(changed, "a"), peer(changed, "b")]).toEqual([peer(first, "a"), undefined]);
});

test("a leaked key is unpinned and replaced alone, by a certificate that all had pinned", () => {
  const distrust = [certificates(serving(first, "a"))[0].fingerprint256];
  const replaced = run({ distrust }, first, START + DAY);
  expect([accepts(replaced, first), accepts(first, replaced)]).toEqual([false, true]);
  expect(peer(replaced, "b")).toEqual(peer(first, "b"));
});

test("a peer's rotationId rotates it alone, and waits for a successor that is too new", () => {
  const options = (rotationId) => ({ peers: [{ name: "a", rotationId }, "b"] });
  const once = run(options("1"), first, START + DAY);
  const twice = run(options("2"), once, START + DAY + 1000);
  expect([serving(once, "b"), serving(twice, "a")]).toEqual([serving(first, "b"), peer(first).successor.certificate]);
  expect(serving(run(options("2"), twice, START + DAY + HOUR), "a")).toBe(peer(once).successor.certificate);
});

test.for([{ keyType: "ed25519" }, { validFor: "2y" }, { peers: [{ name: "a", dnsNames: ["a.example"] }, "b"] }])(
  "a change of %j goes in stages",
  (options) => {
    const staged = run(options, first, START + DAY);
    expect([codes(staged).slice(0, 2), serving(staged, "a")]).toEqual([["SpecChanged", "Staged"], serving(first, "a")]);
    const moved = run(options, staged, START + DAY + HOUR);
    expect([accepts(staged, moved), accepts(moved, staged), accepts(first, moved)]).toEqual([true, true, false]);
    expect(codes(run(options, moved, START + 2 * DAY))).toEqual([]);
  },
);

test("when the successor has expired too, one run ends with a certificate in date", () => {
  const now = START + 5 * YEAR;
  const recovered = run({}, first, now);
  expect(pinsOf(peer(recovered)).map((pem) => inDate(certificates(pem)[0], now))).toEqual([true, true]);
});

test("a mesh that is too large is refused with the number that fits, and that number fits mid-renewal", () => {
  const sized = (replicas) => ({
    peers: [],
    statefulSet: { name: "postgres", service: "postgres-headless", replicas },
  });
  const fitting = Number(/^LIMIT_EXCEEDED 1000 peers .* (\d+) fit/.exec(refusal(() => meshSpec(sized(1000))))[1]);
  expect(fitting).toBeGreaterThanOrEqual(250);
  const renewed = run(sized(fitting), run(sized(fitting), undefined, START), START + 340 * DAY);
  const { successors } = meshContents(meshSpec(sized(fitting)), renewed.state);
  expect(Buffer.byteLength(successors.data["state.json"], "base64") / 2 ** 20).toSatisfy(
    (share) => share > 0.9 && share <= 1,
  );
});
