// Lets a run skip a leaf that nothing has touched: parsing and verifying it is most of the work of an idle run.
// It is only for state that is authenticated. Whoever could write a digest could have any certificate kept.
import { createHash } from "node:crypto";
import type { CertificateSpec } from "../options/certificate";
import { termIn } from "../x509/certificate";
import { renewalTime, startsLater } from "./checks";
import type { LeafState } from "./state";
import type { Signer } from "./trust";

// eslint-disable-next-line @typescript-eslint/no-require-imports -- an import would take the file into the build
const { version } = require("../../package.json") as { version: string };

/**
 * Of all that the planner goes by, but for the time. Another release may judge otherwise, and so gets another digest.
 * Undefined for a leaf whose next step does not wait for its renewal.
 */
export function digestOfPlan(spec: CertificateSpec, leaf: LeafState, signer: Signer): string | undefined {
  if (leaf.move || leaf.validFor || signer.next || !signer.key) return undefined;
  // The digest is stored in clear, and must not let anyone test a guess at a keystore's password.
  const options = JSON.stringify([{ ...spec, keystores: undefined }, signer.distrusted, leaf.rotationId]);
  const files = [leaf.certificate, leaf.key, leaf.chain, leaf.bundle, leaf.hmacKey];
  const text = [version, options, ...files, signer.certificate, signer.chain, signer.bundle].join("\0");
  return createHash("sha256").update(text).digest("base64");
}

/** Whether `planLeaf` would keep the leaf as it is. `digest` is from the run that last changed it. */
export function isSettled(
  spec: CertificateSpec,
  leaf: LeafState,
  signer: Signer,
  { digest, now }: { digest: string | undefined; now: number },
): boolean {
  if (!digest || digest !== digestOfPlan(spec, leaf, signer)) return false;
  const term = termIn(leaf.certificate);
  return !startsLater(term, now) && now < renewalTime(term, spec.renewBefore);
}
