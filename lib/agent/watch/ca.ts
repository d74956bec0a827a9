// The CronJob's run for a CA whose keys the deployment makes.
import { CertloomError, unlessRefused } from "../../errors";
import type { LeafPolicy, RemoteCaSpec } from "../../kube/agent-config";
import { type Content, leafContent } from "../../kube/contents";
import { agentName, renewalName } from "../../kube/names";
import { ANNOTATION, describeRef, refTo, secretText } from "../../kube/objects";
import { caStateIn, leafStateIn } from "../../kube/stored-state";
import { dueForCa } from "../../plan/ca";
import type { Reason } from "../../plan/checks";
import { dueForLeaf, mayRenewAsIs, renewAsIs } from "../../plan/live-leaf";
import type { CaState } from "../../plan/state";
import { activeGeneration, firstToEnd, pathOf, signerOf } from "../../plan/trust";
import { type Certificate, certificateIn } from "../../x509/certificate";
import type { LiveObject } from "../client/api";
import { policyOf, updateConsumers } from "../consumers";
import { updateOwner } from "../owner";
import { updateStatus } from "../patches";
import { listRegistered, type Registered } from "../registrations";
import type { Run } from "../run";
import { DueReport } from "./due-report";
import { applyLastResort } from "./last-resort";

export const SECRET_IS_GONE: Reason = { code: "Missing", message: "it does not exist. With Pulumi, run up --refresh." };
export const SECRET_IS_DAMAGED: Reason = {
  code: "Unreadable",
  message: "it is damaged. With Pulumi, run up --refresh.",
};

export async function watchCa(run: Run, spec: RemoteCaSpec): Promise<void> {
  const report = new DueReport(run, spec);
  const state = spec.remote ? undefined : await run.isolated(spec.secretName, () => watchCaSecret(run, spec, report));
  for (const registered of (await run.isolated("registrations", () => listRegistered(run, spec))) ?? []) {
    await run.isolated(describeRef(registered.secret), () => watchLeaf(run, spec, state, registered, report));
  }
  await report.fireTrigger();
}

async function watchCaSecret(run: Run, spec: RemoteCaSpec, report: DueReport): Promise<CaState | undefined> {
  const ref = refTo("Secret", spec.namespace, spec.secretName);
  const secret = await run.api.find(ref);
  if (!secret) return void (await report.add(ref, [SECRET_IS_GONE]));
  const state = caStateIn(secret);
  await report.add(secret, state ? dueForCa(spec, state, Date.now()) : [SECRET_IS_DAMAGED]);
  const certificate = state && firstToEnd(pathOf(activeGeneration(state)));
  // The leaves need the state even if these writes fail.
  await run.tolerating(describeRef(ref), async () => {
    const owned = await updateOwner(run, secret, spec.owner, agentName(spec));
    await updateStatus(run, spec, owned, certificate, spec.renewBefore);
  });
  return state;
}

async function watchLeaf(
  run: Run,
  spec: RemoteCaSpec,
  ca: CaState | undefined,
  registered: Registered,
  report: DueReport,
): Promise<void> {
  const found = await run.api.find(registered.secret);
  if (!found) return report.add(registered.secret, [SECRET_IS_GONE]);
  const policy = policyOf(found);
  if (!policy || found.metadata.annotations?.[ANNOTATION.authority] !== `${spec.namespace}/${spec.name}`) {
    const message = `${describeRef(registered.secret)} is registered, but is no certificate of this CA. Deploy again, or delete its registration.`;
    throw new CertloomError("MALFORMED_INPUT", message);
  }
  const issued = unlessRefused(() => certificateIn(secretText(found, "tls.crt")));
  if (!issued) {
    await report.add(found, [SECRET_IS_DAMAGED]);
    return void (await updateStatus(run, spec, found, undefined, policy.renewBefore));
  }

  const renew = (): Content | undefined => ca && renewedContent(found, issued, policy, ca);
  // If the last resort fails, the trigger is all the more needed.
  const lastResort = await run.tolerating(describeRef(registered.secret), () =>
    applyLastResort(run, found, issued, { renewBefore: policy.renewBefore, rotation: spec.rotation, renew }),
  );
  const { secret = found, certificate = issued, wasRenewed = false, reasons = [] } = lastResort ?? {};
  const leaf = leafStateIn(secret);
  const due = leaf && dueForLeaf(leaf, policy.renewBefore, ca && signerOf(ca), Date.now());
  await report.add(secret, [...reasons, ...(due ? [due] : [])]);
  await updateConsumers(run, secret, policy, registered.targets, wasRenewed);
  const owned = await updateOwner(
    run,
    secret,
    policy.owner,
    renewalName({ ...policy, namespace: registered.secret.namespace }),
  );
  await updateStatus(run, spec, owned, due?.code === "KeyMismatch" ? undefined : certificate, policy.renewBefore);
}

/** Every copy of the leaf in the Secret is found by its bytes, and renewed with it. */
function renewedContent(
  secret: LiveObject,
  certificate: Certificate,
  policy: LeafPolicy,
  ca: CaState,
): Content | undefined {
  const key = secretText(secret, "tls.key");
  const renewed =
    mayRenewAsIs(certificate, key, ca) &&
    renewAsIs(certificate, policy.keepsKey ? key : undefined, signerOf(ca), Date.now());
  if (!renewed) return undefined;
  const { data = {} } = secret;
  const password = secretText(secret, "keystore.password") || undefined;
  const keystores = { pkcs12: "keystore.p12" in data, jks: "keystore.jks" in data, password };
  const content = leafContent({ renewBefore: policy.renewBefore, keyAliases: {}, keystores }, renewed);
  const replacements = new Map(Object.entries(content.data).map(([name, value]) => [data[name], value]));
  const copies = Object.entries(data).flatMap(([name, value]) =>
    value && replacements.has(value) ? [[name, replacements.get(value)]] : [],
  );
  return { ...content, data: { ...Object.fromEntries(copies), ...content.data } };
}
