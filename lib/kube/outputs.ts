import { CertloomError } from "../errors";

/** For an output that describes a certificate whose keys the deployment never sees. */
export function unavailable(label: string, output: string): CertloomError {
  const cause = "the certificate is made in the cluster or by someone else, so the deployment never sees it";
  return new CertloomError(
    "OUTPUT_UNAVAILABLE",
    `${label}: ${output} is not available: ${cause}. Read the Secret instead.`,
  );
}
