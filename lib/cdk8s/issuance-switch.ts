// After the switch to cluster issuance, a manifest without its bundle would remove the one in service. So the app's
// objects go on declaring it for a while, in which the agent takes the field over.
import { DAY, formatTime } from "../formats/duration";
import { canonicalJson } from "../formats/json";
import { checksumOf } from "../kube/contents";
import type { CertificateSpec } from "../options/certificate";
import { planCa } from "../plan/ca";
import { readableIn } from "../plan/carried-roots";
import type { CaState, LeafState } from "../plan/state";
import { signerOf } from "../plan/trust";
import type { ComponentBuilder } from "./component-builder";
import type { Authority } from "./self-signed-ca";

/** Time for the output to be reviewed and deployed. */
const DECLARED_FOR = 30 * DAY;

/** For a leaf that the cluster issues: the bundle (PEM) that its callers are still to declare, if any. */
export function bundleAfterSwitch(
  builder: ComponentBuilder,
  certificate: CertificateSpec,
  ca: Authority,
  stateId: unknown,
): string | undefined {
  const { appState, now } = builder.synthesis;
  const entryRef = builder.entryRef("certificate", certificate, certificate.secretName, stateId);
  const switching = appState.noteClusterIssuance<LeafState>(entryRef);
  const entry = appState.readableEntry(entryRef);
  if (!entry || !("configurationName" in certificate) || !(switching || entry.declaresBundle)) return undefined;
  const { bundle } = entry.state as LeafState;
  if (readableIn(bundle).some(({ fingerprint }) => ca.spec.distrust.includes(fingerprint))) return undefined;

  const digest = checksumOf(canonicalJson({ ...ca.spec, rotation: undefined }));
  if (switching) {
    const until = staysUnchanged(ca, bundle, now) ? formatTime(now + DECLARED_FOR) : undefined;
    if (until) appState.setDeclaresBundle(entryRef, { until, ca: digest });
    const when = until ? `after ${until}` : "as soon as this output is deployed";
    builder.warn([
      "the cluster takes over. So that no request fails, the manifests still declare the caBundle. " +
        `Synthesise and deploy again ${when}, which leaves it to the agent.`,
    ]);
    return bundle;
  }
  if (!entry.declaresBundle || now >= Date.parse(entry.declaresBundle.until)) return undefined;
  if (entry.declaresBundle.ca === digest) return bundle;
  // The CA may rotate now, and a return to the earlier options would not bring that bundle back.
  appState.setDeclaresBundle(entryRef, undefined);
  return undefined;
}

/** Whether the agent will keep this bundle for as long as it is declared. */
function staysUnchanged({ spec, handedOver }: Authority, bundle: string, now: number): boolean {
  const isIdleAt = (state: CaState, time: number): boolean => planCa(spec, state, time).reasons.length === 0;
  if (!handedOver || signerOf(handedOver).bundle !== bundle) return false;
  return isIdleAt(handedOver, now) && isIdleAt(handedOver, now + DECLARED_FOR);
}
