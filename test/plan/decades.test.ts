// Simulated decades of deployments that come late, change the spec, force rotations and die after any write.
import fc from "fast-check";
import { expect, test } from "vitest";
import { planCa } from "../../lib/plan/ca";
import { planLeaf } from "../../lib/plan/leaf";
import { markMeshPublished, pinsOf, planMesh } from "../../lib/plan/mesh";
import { pendingGeneration, signerOf } from "../../lib/plan/trust";
import { caSpec, certificates, DAY, HOUR, inDate, leafSpec, meshSpec, MINUTE, START, verifies } from "./support";

const seed = Number(process.env.SIMULATION_SEED ?? 1);
const numRuns = Number(process.env.SIMULATION_RUNS ?? 8);
/** How long a replaced value stays in service. It is under the default `propagation`. */
const DELIVERY = 50 * MINUTE;

const rarely = (arbitrary) => fc.oneof({ weight: 4, arbitrary: fc.constant({}) }, { weight: 1, arbitrary });
const history = (change) =>
  fc.array(
    fc.record({
      wait: fc.constantFrom(0, MINUTE, 20 * MINUTE, 2 * HOUR, 9 * DAY, 25 * DAY, 170 * DAY, 340 * DAY, 500 * DAY),
      change: rarely(change),
      rotates: fc.constantFrom(false, false, false, false, true),
      order: fc.shuffledSubarray([0, 1, 2, 3, 4], { minLength: 5 }),
      diesAfter: fc.constantFrom(0, 1, 2, 3, 4, Infinity, Infinity, Infinity, Infinity),
    }),
    { minLength: 100, maxLength: 100 },
  );

/** The five objects that a deployment writes, each with every value that may still be in service. */
class Cluster {
  private readonly objects = Array.from({ length: 5 }, () => []);

  write(index, value, now) {
    const versions = this.objects[index];
    if (versions.at(-1)?.value === value) return;
    if (versions.length > 0) versions.at(-1).until = now + DELIVERY;
    versions.push({ value, until: Infinity });
  }

  inService(indexes, now) {
    return indexes.flatMap((index) => this.objects[index].filter(({ until }) => now < until).map(({ value }) => value));
  }
}

/**
 * `plan` returns the five values to write. A dead run is left until the next one, but for the two cases in which the
 * docs ask for more: its first stage must be applied, and some run must finish within the overlap.
 */
function simulate(steps, plan, check) {
  const cluster = new Cluster();
  let [now, options] = [START, {}];
  for (const [index, step] of steps.entries()) {
    now += step.wait;
    check(cluster, now);
    options = { ...options, ...step.change, ...(step.rotates && { rotationId: `${index}` }) };
    const { values, mustFinish, verifyCurrent } = plan(options, now);
    const writes =
      index === 0 || mustFinish(now + (steps[index + 1]?.wait ?? 0) + HOUR)
        ? step.order
        : step.order.slice(0, step.diesAfter);
    for (const object of writes) {
      cluster.write(object, values[object], now);
      check(cluster, now);
    }
    verifyCurrent(writes.length === 5);
  }
  return now - START;
}

const caChange = fc.constantFrom(
  ...["ecdsa-p256", "ed25519"].map((keyType) => ({ keyType })),
  ...["200d", "3y", "10y"].map((validFor) => ({ validFor })),
  ...[1, 2, undefined].map((maxPathLength) => ({ maxPathLength })),
  ...[["svc"], ["svc", "local"], []].map((permittedDnsDomains) => ({ permittedDnsDomains })),
  ...[true, false].map((intermediate) => ({ intermediate })),
);
const LEAVES = [{ validFor: "1y" }, { validFor: "90d" }, { validFor: "5y" }].map((options) => leafSpec(options));

/** Objects 0 to 2 are leaves, and 3 and 4 are bundles. `serve` lets a control leave the links out. */
function simulateCa(steps, serve) {
  const stored = { ca: undefined, leaves: [], lastFinished: START, brokenUntil: 0 };
  const limits = new Map();
  let handshakes = 0;
  const admits = (ca, below) => {
    const { maxPathLength = Infinity, permittedDnsDomains = [] } = limits.get(ca.subject) ?? {};
    const isPermitted = (name) => permittedDnsDomains.some((domain) => name.endsWith(`.${domain}`));
    const names = below[0].subjectAltName.split(", ");
    return below.length - 1 <= maxPathLength && (permittedDnsDomains.length === 0 || names.every(isPermitted));
  };

  const plan = (options, now) => {
    const spec = caSpec(options);
    // A CA whose runs were missed until it expired can sign no link, and is replaced without waiting.
    const hadExpired = Boolean(stored.ca) && !inDate(certificates(signerOf(stored.ca).certificate)[0], now);
    if (hadExpired) stored.brokenUntil = now + DELIVERY;
    const ca = (stored.ca = planCa(spec, stored.ca, now).state);
    const signer = signerOf(ca);
    for (const { subject } of certificates(signer.bundle)) if (!limits.has(subject)) limits.set(subject, options);
    stored.leaves = LEAVES.map((leaf, index) => planLeaf(leaf, stored.leaves[index], signer, now).state);
    const served = stored.leaves.map(serve);
    return {
      values: [...served, signer.bundle, signer.bundle],
      mustFinish: (next) => hadExpired || Boolean(pendingGeneration(ca)) || next - stored.lastFinished >= spec.overlap,
      verifyCurrent: (finished) => {
        if (finished) stored.lastFinished = now;
        for (const each of served) expect(verifies(each, signer.bundle, now, admits)).toBe(true);
        expect(planCa(spec, ca, now).state).toBe(ca);
        LEAVES.forEach((leaf, index) => expect(planLeaf(leaf, stored.leaves[index], signer, now).reasons).toEqual([]));
      },
    };
  };
  // What missed runs have let expire is out of service.
  const check = (cluster, now) => {
    if (now < stored.brokenUntil) return;
    const leaves = cluster.inService([0, 1, 2], now).filter((served) => inDate(certificates(served)[0], now));
    const bundles = cluster
      .inService([3, 4], now)
      .filter((bundle) => certificates(bundle).every((root) => inDate(root, now)));
    for (const served of leaves) {
      for (const bundle of bundles) if (!verifies(served, bundle, now, admits)) throw new Error("a handshake failed");
      handshakes += bundles.length;
    }
  };
  return { span: simulate(steps, plan, check), handshakes, roots: limits.size };
}

test("every leaf in service verifies against every bundle in service, and a repeated run changes nothing", () => {
  const results = [];
  const property = fc.property(history(caChange), (steps) => {
    results.push(simulateCa(steps, ({ certificate, chain }) => certificate + chain));
  });
  fc.assert(property, { seed, numRuns, endOnFailure: true });
  const mean = (name) => results.reduce((sum, result) => sum + result[name], 0) / results.length;
  expect([mean("span") > 20 * 365 * DAY, mean("roots") > 15, mean("handshakes") > 1000]).toEqual([true, true, true]);
});

test("the same histories fail when servers leave out the links", () => {
  const withoutLinks = ({ certificate, chain }) =>
    certificate +
    certificates(chain)
      .filter(({ subject }) => subject.includes("signing"))
      .join("");
  const [steps] = fc.sample(history(caChange), { seed, numRuns: 1 });
  expect(() => simulateCa(steps, withoutLinks)).toThrow("a handshake failed");
});

const meshChange = fc.constantFrom(
  ...["ecdsa-p256", "ed25519"].map((keyType) => ({ keyType })),
  ...["90d", "1y", "3y"].map((validFor) => ({ validFor })),
  ...["One", "Two"].map((organization) => ({ subject: { organization } })),
);

test("every peer in service is pinned by every peer in service, and a repeated run changes nothing", () => {
  const property = fc.property(history(meshChange), (steps) => {
    let state;
    let [lastFinished, brokenUntil] = [START, 0];
    const plan = (options, now) => {
      const spec = meshSpec({ ...options, peers: ["a", "b", "c"] });
      // As under the agent, a successor counts as pinned only once a run has written every pin.
      const planned = planMesh(spec, state, now, { confirmsPublication: true });
      state = planned.state;
      const pins = state.peers.flatMap(pinsOf).join("");
      // A peer whose runs were missed until it expired is down already, and is replaced without waiting.
      const hadExpired = planned.reasons.some(({ code }) => code === "Expired");
      if (hadExpired) brokenUntil = now + DELIVERY;
      return {
        values: [...state.peers.map(({ current }) => current.certificate), pins, pins],
        mustFinish: (next) => hadExpired || next - lastFinished >= spec.overlap,
        verifyCurrent: (finished) => {
          if (finished) lastFinished = now;
          for (const { current } of state.peers) expect(inDate(certificates(current.certificate)[0], now)).toBe(true);
          if (finished) state = markMeshPublished(state, now);
          expect(planMesh(spec, state, now).state).toBe(state);
        },
      };
    };
    simulate(steps, plan, (cluster, now) => {
      const peers = cluster
        .inService([0, 1, 2], now)
        .filter((pem) => now >= brokenUntil && inDate(certificates(pem)[0], now));
      for (const pins of cluster.inService([3, 4], now)) expect(peers.filter((pem) => !pins.includes(pem))).toEqual([]);
    });
  });
  fc.assert(property, { seed, numRuns, endOnFailure: true });
});
