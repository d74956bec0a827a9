// A CertRotator's work in the cluster: the agent's cluster issuance, for one CA with one leaf.
import { type Attempt, updateConsumers } from "../agent/consumers";
import { ClusterCa } from "../agent/issue/cluster-ca";
import { commonRoots, leavesIn, rootsSharedBy } from "../agent/issue/recovery";
import { isMissingTarget, type Run } from "../agent/run";
import { leafPolicy } from "../kube/agent-config";
import { ANNOTATION, describeRef, type ObjectRef, refTo, secretText } from "../kube/objects";
import { type Certificate, certificateIn } from "../x509/certificate";
import type { ServingValues } from "./options";
import { CA_UNIT, foreignCertificateIn, leafUnit, requireOwn } from "./ownership";
import type { RotatorSpec } from "./spec";
import { inSpan } from "./telemetry";

export interface Reconciled {
  readonly values: ServingValues & { readonly ca: string };
  readonly issuer: Certificate;
}

function secretRef({ namespace, secretName }: { namespace: string; secretName: string }): ObjectRef {
  return refTo("Secret", namespace, secretName);
}

/**
 * One pass. A bundle that cannot be delivered goes to `run.failures`, and does not keep the certificate from its
 * server. `remembered` is what this pod last served, whose roots clients still trust if both Secrets are lost.
 * `serve` hands the result on. A staged root counts as published only once that has worked too.
 */
export async function reconcile(
  run: Run,
  spec: RotatorSpec,
  remembered: ServingValues | undefined,
  serve: (result: Reconciled) => Promise<void>,
): Promise<void> {
  const { certificate, targets } = spec;
  const found = await run.api.find(secretRef(certificate));
  requireOwn(
    found,
    leafUnit(certificate),
    "To use it, mount it at mountPath. Else delete it, or set another secretName.",
  );
  requireOwn(await run.api.find(secretRef(spec.ca)), CA_UNIT, "Set another caOptions.secretName.");

  const ca = await inSpan("ca", () =>
    ClusterCa.ensure(run, spec.ca, {
      inService: [...leavesIn([found]), ...(remembered ? [certificateIn(remembered.cert)] : [])],
      recover: async () => rootsSharedBy([found]) ?? commonRoots([remembered?.ca ?? ""]),
      hasExisted: async () => Boolean(remembered ?? leavesIn([found])[0]),
      hasOwnerRoles: false,
    }),
  );
  const { secret, state, wasRenewed } = await inSpan("certificate", () => ca.issue(certificate));

  const failuresBefore = run.failures.length;
  const step =
    (name: string): Attempt =>
    (subject, work) =>
      run.isolated(subject, () => inSpan(name, work, { attributes: { "certloom.object": subject } }));
  await updateConsumers(run, secret, leafPolicy(certificate), { targets, wasRenewed, attempt: step("inject") });
  for (const { ref, publish } of ca.publications()) {
    await step("publish")(describeRef(ref), async () => {
      await publish();
    });
  }
  const values = {
    cert: secretText(secret, "tls.crt"),
    key: state.key,
    ca: state.bundle,
    hmacKey: state.hmacKey ? Buffer.from(state.hmacKey, "base64") : undefined,
  };
  await serve({ values, issuer: certificateIn(ca.signer.certificate) });
  await ca.finish({ isPublished: run.failures.slice(failuresBefore).every(isMissingTarget) });
}

/** Leaves alone what a CertRotator did not write: a placeholder, or someone else's certificate under the same name. */
export async function deleteSecrets(run: Run, { ca, certificate }: RotatorSpec): Promise<void> {
  const secrets = [
    { ref: secretRef(certificate), unit: leafUnit(certificate) },
    { ref: secretRef(ca), unit: CA_UNIT },
  ];
  for (const { ref, unit } of secrets) {
    const secret = await run.api.find(ref);
    if (!secret) continue;
    const isOwn = secret.metadata.annotations?.[ANNOTATION.applied] && !foreignCertificateIn(secret, unit);
    if (isOwn) await run.api.delete(ref);
    run.log("info", isOwn ? "Deleted." : "Kept, as it is someone else's.", { object: describeRef(ref) });
  }
}
