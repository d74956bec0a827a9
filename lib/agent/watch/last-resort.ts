// Renews a certificate in place when no deployment has come by the last third of its window.
import { formatTime, MINUTE } from "../../formats/duration";
import type { Content } from "../../kube/contents";
import { ANNOTATION, secretText } from "../../kube/objects";
import type { RotationSpec } from "../../options/rotation";
import { renewalTime } from "../../plan/checks";
import { type Certificate, certificateIn } from "../../x509/certificate";
import type { LiveObject } from "../client/api";
import { annotate, patchWithoutOwning, releaseFields } from "../patches";
import type { Run } from "../run";

export interface LastResortResult {
  readonly secret: LiveObject;
  readonly certificate: Certificate;
  readonly wasRenewed: boolean;
  /** Set while the certificate in service is the agent's, and no deployment has taken over. */
  readonly reasons: readonly { code: "LastResort"; message: string }[];
}

export interface LastResortOptions {
  readonly renewBefore: number;
  readonly rotation: RotationSpec | false;
  /** The Secret's new content, or undefined where this certificate cannot or must not be renewed. */
  renew(): Content | undefined;
  /** The deployment is known to declare this certificate, as it does once it has switched to the same successor. */
  readonly isDeclared?: boolean;
}

const REVERTED =
  "Something put back the certificate that the agent had renewed, as a GitOps tool does with a committed Secret. " +
  'Synthesise and commit again, or set issuance: "cluster" so that git does not hold the Secret.';

/** Fails with 409 where the Secret is no longer `found`. */
export async function applyLastResort(
  run: Run,
  found: LiveObject,
  certificate: Certificate,
  { renewBefore, rotation, renew, isDeclared }: LastResortOptions,
): Promise<LastResortResult> {
  let secret = await releaseFields(run, found);
  // The mark holds two serial numbers: the agent's certificate, and the deployment's that it replaced.
  const [ours, replaced] = secret.metadata.annotations?.[ANNOTATION.lastResort]?.split(",") ?? [];
  const { serialNumber } = certificate;
  const isOurs = serialNumber === ours && !isDeclared;
  const isUrgent = rotation && rotation.lastResort && isLastChance(certificate, renewBefore, rotation.gap);
  const wasReverted = isUrgent && serialNumber === replaced;
  if (wasReverted) await run.event(secret, "Warning", "LastResortReverted", REVERTED);

  const content = isUrgent ? renew() : undefined;
  const inService = content ? certificateIn(secretText(content, "tls.crt")) : certificate;
  if (content) {
    const mark = `${inService.serialNumber},${isOurs ? replaced : serialNumber}`;
    const annotations = { ...content.annotations, [ANNOTATION.lastResort]: mark };
    const metadata = { resourceVersion: secret.metadata.resourceVersion, annotations };
    secret = await patchWithoutOwning(run, secret, { metadata, data: content.data });
  } else if (!isOurs && !wasReverted) secret = await annotate(run, secret, { [ANNOTATION.lastResort]: undefined });
  const message = `no deployment renewed it in time, so the agent did, until ${formatTime(inService.notAfter)}.`;
  const reasons = content || isOurs ? [{ code: "LastResort", message } as const] : [];
  return { secret, certificate: inService, wasRenewed: Boolean(content), reasons };
}

/** With a sparse schedule, the last third may hold no run at all. */
function isLastChance(certificate: Certificate, renewBefore: number, gap: number): boolean {
  const window = +certificate.notAfter - renewalTime(certificate, renewBefore);
  return +certificate.notAfter - Date.now() <= Math.max(window / 3, gap + Math.min(gap / 2, 5 * MINUTE));
}
