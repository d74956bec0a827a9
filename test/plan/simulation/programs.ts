// The programs that the simulation plays: a webhook and its client under one of three CAs, and a mesh.
import assert from "node:assert";
import fc from "fast-check";
import { leafContent } from "../../../lib/kube/contents";
import { leafStateIn } from "../../../lib/kube/stored-state";
import { planCa } from "../../../lib/plan/ca";
import { planLeaf } from "../../../lib/plan/leaf";
import { pinsOf, planMesh } from "../../../lib/plan/mesh";
import { digestOfPlan, isSettled } from "../../../lib/plan/settled";
import { activeGeneration, pendingGeneration, signerOf } from "../../../lib/plan/trust";
import { certificateIn } from "../../../lib/x509/certificate";
import { generateKey } from "../../../lib/x509/keys";
import { caSpec, leafSpec, meshSpec, START, webhookSpec, YEAR } from "../support";
import type { Program } from "./history";

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- edits mix options freely, and the planner checks them
type Loose = Record<string, any>;

/** An edit that gives one of these options one of its values. */
const oneOf = (values: Record<string, unknown[]>) =>
  fc.constantFrom(...Object.entries(values).flatMap(([name, all]) => all.map((value) => ({ [name]: value }))));

const OF_ALL = {
  rotationId: ["1", "2", "3"],
  keyType: ["ecdsa-p256", "ed25519"],
  subject: [undefined, { organization: "One" }],
};
const WAITS = { overlap: ["30d", "1y"], propagation: ["1h", "1d"] };

const KEY = generateKey("ecdsa-p256");
const SUPPLIED = ["first", "second"].map((name) => {
  const { state } = planCa(caSpec({ name, validFor: "90y" }), undefined, START - YEAR);
  const { certificate, key } = activeGeneration(state);
  return { certificate, key };
});

function caOptions(name: string, { from, ...options }: Loose = {}) {
  if (from === undefined) return { name, ...options };
  const { keyType, intermediate, overlap, propagation, distrust } = options;
  return { name, keyType, intermediate, overlap, propagation, distrust, from: SUPPLIED[from] };
}

/** `plan` stands for the leaf's planner, so that a control can spoil it. */
export function webhookAndClient(plan = planLeaf): Program<Loose, Loose> {
  return {
    options: { caName: "own", cas: {}, leaf: {} },
    edits: fc.oneof(
      { weight: 6, arbitrary: oneOf({ caName: ["own", "shared", "other"] }) },
      {
        weight: 8,
        arbitrary: fc.record({
          ca: oneOf({
            ...OF_ALL,
            ...WAITS,
            subject: [...OF_ALL.subject, { commonName: "Root" }],
            validFor: ["3y", "10y"],
            renewBefore: ["200d", undefined],
            intermediate: [true, false],
            maxPathLength: [1, 2, undefined],
            permittedDnsDomains: [["svc"], ["svc", "local", "example.com"], []],
          }),
        }),
      },
      { weight: 3, arbitrary: fc.record({ ca: oneOf({ from: [0, 1, undefined] }) }) },
      {
        weight: 5,
        arbitrary: fc.record({
          leaf: oneOf({
            ...OF_ALL,
            validFor: ["200d", "1y", "5y"],
            renewBefore: ["90d", undefined],
            dnsNames: [[], ["api.example.com"]],
            ipAddresses: [[], ["10.0.0.1"]],
            usages: [["server"], ["server", "client"]],
            hmacKey: [true, false],
            hasOwnKey: [true, false],
          }),
        }),
      },
      { weight: 1, arbitrary: fc.constant({ leaks: true }) },
    ),

    edit(options, { caName = options.caName, ca, leaf, leaks }: Loose, state) {
      const { certificate, adopted } = activeGeneration(state.cas[options.caName]);
      const distrust = leaks && !adopted ? { distrust: [certificateIn(certificate).fingerprint] } : undefined;
      const cas = { ...options.cas, [caName]: { ...options.cas[caName], ...ca, ...distrust } };
      return { caName, cas, leaf: { ...options.leaf, ...leaf, dropRoots: undefined } };
    },

    accept(options, { message }) {
      const [, named] = /dropRoots: (\[.*\])/.exec(message) ?? [];
      const dropRoots = named && [...(options.leaf.dropRoots ?? []), ...JSON.parse(named)];
      return dropRoots && { ...options, leaf: { ...options.leaf, dropRoots } };
    },

    run({ caName, cas, leaf: { hasOwnKey, ...options } }, state = { cas: {}, leaves: [], digests: [] }, now) {
      const authority = caSpec(caOptions(caName, cas[caName]));
      const ca = planCa(authority, state.cas[caName], now);
      const signer = signerOf(ca.state);
      const leaf = hasOwnKey ? { ...options, keyType: undefined, privateKey: KEY } : options;
      const specs = [webhookSpec(leaf, { authority }), leafSpec({ ...leaf, service: "client" }, { authority })];
      const seen = [{ ownCa: caName === "own" ? undefined : state.cas.own }, {}];
      const plans = specs.map((spec, index) => plan(spec, state.leaves[index], signer, now, seen[index]));
      const digests = plans.map(({ state: planned, reasons }, index) => {
        const digest = state.digests[index];
        // What cdk8s would skip must be what the planner keeps.
        if (isSettled(specs[index], state.leaves[index], signer, { digest, now })) assert.deepStrictEqual(reasons, []);
        return reasons.length > 0 ? digestOfPlan(specs[index], planned, signer) : digest;
      });
      // As under the agent, a leaf's state is what its Secret shows.
      const leaves = plans.map(({ state: planned }, index) => {
        const { data, annotations } = leafContent(specs[index], planned);
        const stored = {
          ...leafStateIn({ data, metadata: { name: "", annotations } })!,
          rotationId: planned.rotationId,
        };
        assert.deepStrictEqual(plan(specs[index], stored, signer, now, seen[index]).reasons, []);
        return stored;
      });
      assert.deepStrictEqual(planCa(authority, ca.state, now).reasons, []);
      return {
        state: { cas: { ...state.cas, [caName]: ca.state }, leaves, digests },
        pods: leaves.map(({ certificate, chain, bundle }) => ({ served: certificate + chain, bundle })),
        reasons: [ca, ...plans].flatMap(({ reasons }) => reasons),
        isStaged: Boolean(pendingGeneration(ca.state)) || leaves.some(({ move }) => move?.waiting),
        overlap: authority.overlap,
      };
    },
  };
}

/** `pins` stands for what a peer publishes, so that a control can spoil it. */
export function mesh(pins = pinsOf): Program<Loose, Loose> {
  return {
    options: {},
    pinsAhead: true,
    edits: fc.oneof(
      {
        weight: 12,
        arbitrary: oneOf({ ...OF_ALL, ...WAITS, validFor: ["200d", "1y", "3y"], renewBefore: ["90d", undefined] }),
      },
      { weight: 1, arbitrary: fc.constant({ leaks: true }) },
    ),

    edit(options, { leaks, ...edit }: Loose, state) {
      const distrust = leaks && { distrust: [certificateIn(state.peers[0].current.certificate).fingerprint] };
      return { ...options, ...edit, ...distrust };
    },

    run(options, previous, now) {
      const spec = meshSpec(options);
      const { state, reasons } = planMesh(spec, previous, now);
      assert.deepStrictEqual(planMesh(spec, state, now).reasons, []);
      const bundle = state.peers.flatMap(pins).join("");
      return {
        state,
        pods: state.peers.map(({ current }) => ({ served: current.certificate, bundle })),
        reasons,
        isStaged: state.peers.some(({ switching }) => switching),
        overlap: spec.overlap,
      };
    },
  };
}
