// The agent's pass for a CA whose keys the deployment makes.
import { CertloomError, unlessRefused } from "../../errors";
import type { LeafPolicy, RemoteCaSpec } from "../../kube/agent-config";
import { type Content, leafContent } from "../../kube/contents";
import { agentName, renewalName } from "../../kube/names";
import { ANNOTATION, describeRef, refTo, secretText } from "../../kube/objects";
import { caStateIn, leafStateIn } from "../../kube/stored-state";
import { dueForCa } from "../../plan/ca";
import { dueForLeaf, mayRenewAsIs, renewAsIs } from "../../plan/live-leaf";
import type { CaState } from "../../plan/state";
import { activeGeneration, firstToEnd, pathOf, type Signer, signerOf } from "../../plan/trust";
import { type Certificate, certificateIn } from "../../x509/certificate";
import type { LiveObject } from "../client/api";
import { mapConcurrently } from "../concurrency";
import { leafChecksum, policyOf, updateConsumers } from "../consumers";
import { updateOwner } from "../owner";
import type { Pass } from "../pass";
import { updateStatus } from "../patches";
import { consumersOf, listLeaves, type RegisteredLeaf } from "../registrations";
import type { Run } from "../run";
import { DueReport, SECRET_IS_DAMAGED, SECRET_IS_GONE } from "./due-report";
import { requireApplied } from "./follow";
import { applyLastResort } from "./last-resort";

export async function watchCa(pass: Pass<RemoteCaSpec>): Promise<void> {
  const { run, authority: spec } = pass;
  if (pass.job) return followLeaves(pass);
  const report = new DueReport(run, spec);
  const state = spec.remote ? undefined : await run.isolated(spec.secretName, () => watchCaSecret(run, spec, report));
  const ca = state && { state, signer: signerOf(state) };
  const leaves = (await run.isolated("registrations", () => listLeaves(pass))) ?? [];
  await mapConcurrently(leaves, (leaf) =>
    run.isolated(describeRef(leaf.secret), () => watchLeaf(pass, ca, leaf, report)),
  );
  await report.fireTrigger();
}

/** The deployment has just run, so a Job has nothing to report or renew. */
async function followLeaves(pass: Pass): Promise<void> {
  const { run, own } = pass;
  await mapConcurrently(await listLeaves(pass), async (leaf) => {
    const expected = leaf.mentions.find(({ statement }) => statement === own)?.stated.checksum;
    if (!expected) return;
    await run.isolated(describeRef(leaf.secret), async () => {
      const { secret } = await requireApplied(
        pass,
        leaf.secret,
        expected,
        (live) => policyOf(live) && leafChecksum(live),
      );
      const policy = policyOf(secret);
      if (policy) await updateConsumers(run, secret, policy, { ...consumersOf(pass, leaf), wasRenewed: false });
    });
  });
}

async function watchCaSecret(run: Run, spec: RemoteCaSpec, report: DueReport): Promise<CaState | undefined> {
  const ref = refTo("Secret", spec.namespace, spec.secretName);
  const secret = await run.api.find(ref);
  if (!secret) {
    await report.add(ref, [SECRET_IS_GONE]);
    return undefined;
  }
  const state = caStateIn(secret);
  await report.add(secret, state ? dueForCa(spec, state, Date.now()) : [SECRET_IS_DAMAGED]);
  const certificate = state && firstToEnd(pathOf(activeGeneration(state)));
  // The leaves need the state even if these writes fail.
  await run.tolerating(describeRef(ref), () => updateOwner(run, secret, spec.owner, agentName(spec)));
  await run.tolerating(describeRef(ref), () => updateStatus(run, spec, secret, certificate, spec.renewBefore));
  return state;
}

async function watchLeaf(
  pass: Pass,
  ca: { readonly state: CaState; readonly signer: Signer } | undefined,
  registered: RegisteredLeaf,
  report: DueReport,
): Promise<void> {
  const { run, authority: spec } = pass;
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
    await updateStatus(run, spec, found, undefined, policy.renewBefore);
    return;
  }

  // Whoever can write the Secret can put any certificate there, so a CA's is renewed only where a statement expects one.
  const isExpected = !issued.isCa || registered.mentions.some(({ stated }) => stated.isCA);
  const renew = (): Content | undefined =>
    ca && isExpected ? renewedContent(found, issued, policy, ca.state) : undefined;
  // If the last resort fails, the trigger is all the more needed.
  const lastResort = await run.tolerating(describeRef(registered.secret), () =>
    applyLastResort(run, found, issued, { renewBefore: policy.renewBefore, rotation: spec.rotation, renew }),
  );
  const { secret = found, certificate = issued, wasRenewed = false, reasons = [] } = lastResort ?? {};
  const leaf = leafStateIn(secret);
  const due = leaf && dueForLeaf(leaf, policy.renewBefore, ca?.signer, Date.now());
  await report.add(secret, [...reasons, ...(due ? [due] : [])]);
  await updateConsumers(run, secret, policy, { ...consumersOf(pass, registered), wasRenewed });
  const formerOwnerRole = renewalName({ ...policy, namespace: registered.secret.namespace });
  await run.tolerating(describeRef(registered.secret), () => updateOwner(run, secret, policy.owner, formerOwnerRole));
  await updateStatus(run, spec, secret, due?.code === "KeyMismatch" ? undefined : certificate, policy.renewBefore);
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
  const keystores = { pkcs12: "keystore.p12" in data, jks: "keystore.jks" in data, password, alias: policy.alias };
  const content = leafContent({ ...policy, keyAliases: {}, keystores }, renewed);
  const replacements = new Map(Object.entries(content.data).map(([name, value]) => [data[name], value]));
  const copies = Object.entries(data).flatMap(([name, value]) =>
    value && replacements.has(value) ? [[name, replacements.get(value)]] : [],
  );
  return { ...content, data: { ...Object.fromEntries(copies), ...content.data } };
}
