// Moving from one kind of issuance to the other must keep trust, or stop.
import { CertloomError } from "../errors";
import type { CaSpec } from "../options/ca";
import type { CommonSpec } from "../options/common";

/** Whether the Secrets stay in the cluster once the deployment stops declaring them, with all that the agent needs. */
export function handsOver(
  spec: CommonSpec & Partial<Pick<CaSpec, "keyInCluster" | "intermediate" | "encryption">>,
): boolean {
  const agentCanCarryOn = spec.keyInCluster !== false && !spec.intermediate && !spec.encryption?.sealedSecrets;
  return spec.deletionPolicy === "Retain" && agentCanCarryOn;
}

/** `toAccept` says how this front end starts with new keys. */
export function cannotHandOver(toAccept: string): CertloomError {
  return new CertloomError(
    "ISSUANCE_CHANGED",
    'its keys were made by the deployment, and issuance "cluster" would have them deleted. To keep trust: ' +
      '1. With issuance "deployment", set deletionPolicy: "Retain" on it and on its certificates, remove ' +
      'keyInCluster: false, intermediate and sealedSecrets, and deploy. 2. Then set issuance: "cluster". ' +
      `To accept failed handshakes, ${toAccept}.`,
  );
}

/** `steps` says how this front end takes over keys from the cluster. */
export function cannotTakeBack(steps: string): CertloomError {
  const cause =
    'its keys were made in the cluster, and issuance "deployment" would replace them with ones that no client trusts.';
  return new CertloomError("ISSUANCE_CHANGED", `${cause} ${steps}`);
}
