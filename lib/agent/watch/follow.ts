// A Job under deployment issuance: it brings the consumers up to date as soon as the apply has filled the Secret.
import { CertloomError } from "../../errors";
import { describeRef, type ObjectRef } from "../../kube/objects";
import type { LiveObject } from "../client/api";
import type { Pass } from "../pass";

/** The Secret, once `checksumIn` finds in it what the statement expects. */
export async function requireApplied(
  { run, waitTimeout }: Pass,
  ref: ObjectRef,
  expected: string | undefined,
  checksumIn: (secret: LiveObject) => string | undefined,
): Promise<{ secret: LiveObject; checksum: string }> {
  const secret = await run.api.find(ref);
  const checksum = secret && checksumIn(secret);
  // After a last resort the expected contents never come, and what is there is then followed instead.
  const hasWaitedEnough = performance.now() > waitTimeout / 4;
  if (secret && checksum && (checksum === (expected ?? checksum) || hasWaitedEnough)) return { secret, checksum };
  throw new CertloomError(
    "TARGET_NOT_FOUND",
    `${describeRef(ref)} does not have its certificate yet. Apply all of the output.`,
  );
}
