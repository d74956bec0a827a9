// Simulated years of what people do: they edit options, move leaves between CAs and back, deploy on a wrong clock,
// throw a synth away, and revert the state file. What is in service and what replaces it must accept each other.
import fc from "fast-check";
import { expect, test } from "vitest";
import { leafContent } from "../../lib/kube/contents";
import { leafStateIn } from "../../lib/kube/stored-state";
import { planCa } from "../../lib/plan/ca";
import { planLeaf } from "../../lib/plan/leaf";
import { pendingGeneration, signerOf } from "../../lib/plan/trust";
import { caSpec, certificates, DAY, HOUR, inDate, leafSpec, MINUTE, START, verifies, webhookSpec } from "./support";

const seed = Number(process.env.SIMULATION_SEED ?? 1);
const numRuns = Number(process.env.SIMULATION_RUNS ?? 6);
/** How long a replaced Secret stays in service. It is under the default `propagation`. */
const DELIVERY = 50 * MINUTE;
const CAS = ["own", "shared", "other"];

const edit = fc.oneof(
  { weight: 3, arbitrary: fc.constant({}) },
  { weight: 3, arbitrary: fc.record({ moveTo: fc.constantFrom(...CAS) }) },
  fc.record({
    ca: fc.constantFrom(
      ...["1", "2", "3"].map((rotationId) => ({ rotationId })),
      ...["ecdsa-p256", "ed25519"].map((keyType) => ({ keyType })),
      ...["3y", "10y"].map((validFor) => ({ validFor })),
      ...[true, false].map((intermediate) => ({ intermediate })),
      ...[1, undefined].map((maxPathLength) => ({ maxPathLength })),
    ),
  }),
  fc.record({
    leaf: fc.constantFrom(
      ...["1", "2"].map((rotationId) => ({ rotationId })),
      ...["ecdsa-p256", "ed25519"].map((keyType) => ({ keyType })),
      ...["200d", "1y"].map((validFor) => ({ validFor })),
      ...[[], ["api.example.com"]].map((dnsNames) => ({ dnsNames })),
      ...[true, false].map((hmacKey) => ({ hmacKey })),
    ),
  }),
);
const history = fc.array(
  fc.record({
    wait: fc.constantFrom(MINUTE, 20 * MINUTE, 20 * MINUTE, 2 * HOUR, 9 * DAY, 25 * DAY, 170 * DAY),
    edit,
    accident: fc.constantFrom(...Array(12).fill("none"), "fast clock", "slow clock", "not applied", "reverted"),
  }),
  { minLength: 80, maxLength: 80 },
);

/** One run, with a webhook and its client under one CA. `plan` stands for the leaf's planner. */
function run(state, { caName, cas, leaf }, now, plan) {
  const authority = caSpec({ name: caName, ...cas[caName] });
  const ca = planCa(authority, state.cas[caName], now).state;
  const specs = [webhookSpec(leaf, { authority }), leafSpec({ ...leaf, service: "client" }, { authority })];
  const seen = [{ ownCa: caName === "own" ? undefined : state.cas.own }, {}];
  const leaves = specs.map((spec, index) => {
    const planned = plan(spec, state.leaves[index], signerOf(ca), now, seen[index]).state;
    const { data, annotations } = leafContent(spec, planned);
    const stored = { ...leafStateIn({ data, metadata: { name: "", annotations } })!, rotationId: planned.rotationId };
    expect(stored).toEqual(planned);
    expect(plan(spec, stored, signerOf(ca), now, seen[index]).reasons).toEqual([]);
    return stored;
  });
  return { cas: { ...state.cas, [caName]: ca }, leaves };
}

const served = ({ certificate, chain }) => certificate + chain;
const namesIn = (pem) => certificates(pem).map(({ subject, issuer }) => `${subject} by ${issuer}`);
const isStaged = ({ cas, leaves }) => Object.values(cas).some(pendingGeneration) || leaves.some(({ move }) => move);

function simulate(steps, plan) {
  let options = { caName: "own", cas: {}, leaf: {} };
  let now = START;
  let state = run({ cas: {}, leaves: [] }, options, now, plan);
  let inService = [{ leaves: state.leaves, until: Infinity }];
  let before = { state, options };
  const story: string[] = [];
  const counts = { handshakes: 0, waits: 0, links: 0, stops: 0 };

  for (const { wait, edit, accident } of steps) {
    now += wait;
    // docs/rotation.md: only the last run may be reverted, and nothing else may change with it.
    if (accident === "reverted") ({ state, options } = before);
    const { moveTo = options.caName, ca, leaf } = accident === "reverted" ? {} : edit;
    const cas = { ...options.cas, [moveTo]: { ...options.cas[moveTo], ...ca } };
    const edited = { caName: moveTo, cas, leaf: { ...options.leaf, ...leaf } };
    // docs/rotation.md: a wrong clock also miscounts the waits, so it is tried only where none is running.
    const isCalm =
      !isStaged(state) && now - DELIVERY > Math.max(0, ...inService.slice(0, -1).map(({ until }) => until));
    const skew = (isCalm && { "fast clock": 3 * DAY, "slow clock": -3 * DAY }[accident]) || 0;
    story.push(`after ${wait / MINUTE} minutes: ${JSON.stringify(edit)}, accident: ${accident}`);
    let next;
    try {
      next = run(state, skew < 0 ? options : edited, now + skew, plan);
    } catch (error) {
      if (error.code !== "TRUST_WOULD_BREAK") throw error;
      counts.stops++;
      continue;
    }
    before = { state, options };
    if (skew >= 0) options = edited;
    state = next;
    // docs/rotation.md: the output of a first stage must be applied.
    if (accident === "not applied" && !isStaged(state)) continue;
    // What a fast clock made is not valid yet. The run that follows must put that right.
    if (skew > 0) {
      inService = [];
      state = run(state, options, now, plan);
    }

    inService = inService.map((each) => ({ ...each, until: Math.min(each.until, now + DELIVERY) }));
    inService = [...inService.filter(({ until }) => now < until), { leaves: state.leaves, until: Infinity }];
    const all = inService.flatMap(({ leaves }) => leaves);
    // docs/rotation.md: what missed runs have let expire is down already.
    const hasExpired = all.some(({ certificate }) => Date.parse(certificates(certificate)[0].validTo) <= now);
    if (hasExpired) inService = inService.slice(-1);
    for (const server of hasExpired ? state.leaves : all) {
      for (const client of hasExpired ? state.leaves : all) {
        if (!verifies(served(server), client.bundle, now))
          throw new Error(
            `a handshake failed\n${story.slice(-8).join("\n")}\n${namesIn(served(server))}\n${namesIn(client.bundle)}`,
          );
        counts.handshakes++;
      }
    }
    expect(state.leaves.every(({ certificate }) => inDate(certificates(certificate)[0], now))).toBe(true);
    counts.waits += Number(state.leaves.some(({ move }) => move?.waiting));
    counts.links += Number(state.leaves.some(({ move }) => move?.link));
  }
  return counts;
}

test("every leaf in service verifies against every bundle in service, and a repeated run changes nothing", () => {
  const results = fc.sample(history, { seed, numRuns }).map((steps) => simulate(steps, planLeaf));
  const total = (name) => results.reduce((sum, result) => sum + result[name], 0);
  expect([total("handshakes") > 5000, total("waits") > 20, total("links") > 0]).toEqual([true, true, true]);
});

test("the same histories fail when a leaf takes no account of what is in service", () => {
  const forgetful = (spec, previous, signer, now) => planLeaf(spec, previous, signer, now, { inService: [] });
  const [steps] = fc.sample(history, { seed, numRuns: 1 });
  expect(() => simulate(steps, forgetful)).toThrow("a handshake failed");
});
