// The planner beside the cryptography that it cannot do without.
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { planCa } from "../build/plan/ca";
import { planLeaf } from "../build/plan/leaf";
import { resolveCa } from "../build/options/ca";
import { resolveCertificate } from "../build/options/certificate";
import { signerOf } from "../build/plan/trust";
import { medians, type Sample, show, target } from "./measure";

const CALLS = 1000;

function perCall(work: (index: number) => unknown): Sample {
  const start = performance.now();
  for (let index = 0; index < CALLS; index++) work(index);
  return { seconds: (performance.now() - start) / 1000 / CALLS, mebibytes: 0 };
}

export async function benchPlan(): Promise<void> {
  const now = Date.now();
  const context = { id: "bench", namespace: "bench", levels: [] };
  const signer = signerOf(planCa(resolveCa({}, context), undefined, now).state);
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const body = randomBytes(400);
  const bare = (): void => {
    generateKeyPairSync("ec", {
      namedCurve: "P-256",
      privateKeyEncoding: { type: "pkcs8", format: "pem" },
      publicKeyEncoding: { type: "spki", format: "der" },
    });
    sign("sha256", body, privateKey);
  };
  const plan = (index: number): unknown =>
    planLeaf(resolveCertificate({ service: `s${index}` }, context), undefined, signer, now);

  const results = await medians(5, { plan: () => perCall(plan), bare: () => perCall(bare) });
  console.log(`\nOne new leaf, median of 5 rounds of ${CALLS}`);
  show("certloom, options to signed certificate", results.plan);
  show("node:crypto making, exporting and signing", results.bare);
  target("planner / node:crypto", results.plan.seconds / results.bare.seconds, 4);
}
