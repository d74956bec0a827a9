import { expect, test } from "vitest";
import { leafContent } from "../../lib/kube/contents";
import { secretTemplate } from "../../lib/kube/parts/cert-manager";
import { leafStateIn } from "../../lib/kube/stored-state";
import { dueForCa, planCa } from "../../lib/plan/ca";
import { planLeaf } from "../../lib/plan/leaf";
import { dueForLeaf } from "../../lib/plan/live-leaf";
import { caSpec, codes, DAY, deploy, HOUR, leafSpec, meshSpec, MINUTE, refusal, START, YEAR } from "./support";

test.for([caSpec, meshSpec])(
  "a propagation as long as the lifetime is refused, and a default is cut to fit",
  (spec) => {
    expect(refusal(() => spec({ rotation: false, validFor: "1h", propagation: "1h" }))).toMatch(
      /^CONFLICTING_OPTIONS propagation "1h" .* validFor "1h"/,
    );
    expect(spec({ rotation: false, validFor: "1h" }).propagation).toBeLessThanOrEqual(20 * MINUTE);
    expect(spec({ rotation: false, validFor: "1h", propagation: "30m" }).propagation).toBe(30 * MINUTE);
    expect(spec().propagation).toBe(HOUR);
  },
);

test("a short-lived CA that must rotate in stages ends them before it expires", () => {
  const spec = caSpec({ rotation: false, validFor: "1h", maxPathLength: 0 });
  const staged = planCa(spec, planCa(spec, undefined, START).state, START + 40 * MINUTE);
  expect(codes(planCa(spec, staged.state, START + 55 * MINUTE))).toEqual(["StageReady"]);
});

/** A leaf that has started to move, and what the agent finds due in its Secret. */
function moving() {
  const first = deploy({}, {}, undefined, START);
  const { signer } = deploy({ name: "other" }, {}, undefined, START);
  const staged = planLeaf(leafSpec(), first.leaf.state, signer, START).state;
  const due = (leaf, later) => {
    const { data, annotations } = leafContent(leafSpec(), leaf);
    return dueForLeaf(leafStateIn({ data, metadata: { name: "", annotations } })!, 0, signer, START + later)?.code;
  };
  return { staged, moved: planLeaf(leafSpec({ validFor: "2y" }), staged, signer, START + HOUR).state, due };
}

test("the agent reports each step of a move when it is due, and nothing between them", () => {
  const { staged, moved, due } = moving();
  expect([due(staged, HOUR - MINUTE), due(staged, HOUR)]).toEqual([undefined, "StageReady"]);
  expect([due(moved, YEAR), due(moved, YEAR + HOUR)]).toEqual([undefined, "OverlapEnded"]);
});

test("a move that someone else has written or changed hides nothing from the agent", () => {
  const { staged, moved, due } = moving();
  const recent = { roots: [], until: "2099-01-01T00:00:00Z" };
  expect(due({ ...staged, move: { ...staged.move, recent } }, 0)).toBe("IssuerChanged");
  expect(due({ ...moved, move: { ...moved.move, signature: undefined } }, HOUR)).toBe("TrustChanged");
  expect(due({ ...moved, move: staged.move }, HOUR)).toBe("TrustChanged");
});

test("the agent reports a CA and a leaf that are not valid yet", () => {
  const { ca, leaf, signer } = deploy({}, {}, undefined, START + 3 * DAY);
  expect(codes({ reasons: dueForCa(caSpec(), ca.state, START) })).toEqual(["NotYetValid"]);
  expect(dueForLeaf(leaf.state, DAY, signer, START)?.code).toBe("NotYetValid");
});

test("cert-manager's Secret gets no label by which Argo CD would prune it", () => {
  const spec = leafSpec({ external: { certManager: {} }, labels: { "argocd.argoproj.io/instance": "shop" } });
  expect(secretTemplate(spec, { "app.kubernetes.io/instance": "shop", team: "a" })).toEqual({ labels: { team: "a" } });
});
