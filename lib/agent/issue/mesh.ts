// The agent's pass for a mesh under cluster issuance.
import { unlessRefused } from "../../errors";
import { meshContents, withContent } from "../../kube/contents";
import { agentName, peerSecretName, successorsName } from "../../kube/names";
import { refOf, refTo, secretText } from "../../kube/objects";
import { contentsById, meshDataParts, peerSecretId, SUCCESSORS, successorsPart } from "../../kube/parts/mesh";
import { meshStateIn, STATE_KEY } from "../../kube/stored-state";
import type { MeshSpec } from "../../options/mesh";
import { peersOf } from "../../options/peers";
import { markMeshPublished, planMesh } from "../../plan/mesh";
import type { MeshState, PeerState } from "../../plan/state";
import { certificateIn } from "../../x509/certificate";
import { keyMatches } from "../../x509/keys";
import type { LiveObject } from "../client/api";
import { restartAll } from "../consumers";
import type { Pass } from "../pass";
import { updateStatus } from "../patches";
import { type Run, StateChangedError } from "../run";
import { readRecords, recordOf, updateRecords } from "./records";
import { ownersFor, store } from "./store";

export async function reconcileMesh(pass: Pass<MeshSpec>): Promise<void> {
  const { run, authority: spec, primary } = pass;
  const { records } = await readRecords(run, spec);
  const stateRef = refTo("Secret", spec.namespace, successorsName(spec));
  const live = await run.api.find(stateRef);
  const stored = meshStateIn(live);
  const previous = stored ?? (await recoverPeers(run, spec));
  const { state, reasons } = planMesh(spec, previous, Date.now(), { confirmsPublication: true });

  const parts = meshDataParts(spec);
  const owners = ownersFor(spec, agentName(spec));
  const storeState = (next: MeshState, over: LiveObject | undefined): Promise<LiveObject> =>
    store(run, withContent(successorsPart.build(spec), meshContents(spec, next).successors), over, { owners });
  const secret = await storeState(state, live);
  if (previous && !stored) {
    await run.event(
      secret,
      "Warning",
      "SuccessorsLost",
      "The mesh's state was lost. Peers keep their certificates, and get new successors.",
    );
  }
  const beforeWrite = async (): Promise<void> => {
    if ((await run.api.find(stateRef))?.data?.[STATE_KEY] !== secret.data?.[STATE_KEY]) throw new StateChangedError();
  };

  const contents = meshContents(spec, state);
  const byId = contentsById(contents);
  const peers = new Map(contents.peers.map((peer) => [peerSecretId(peer.name), peer]));
  const retired = new Set(state.peers.flatMap((peer) => peer.retired.map(({ certificate }) => certificate)));
  for (const part of parts) {
    const content = byId[part.id];
    if (part.id === SUCCESSORS || !content) continue;
    const wanted = withContent(part.build(spec), content);
    const write = async (): Promise<void> => {
      const peer = peers.get(part.id);
      const found = await run.api.find(refOf(wanted));
      // The state may be a megabyte, so it is read again only where a newer agent's work could be undone.
      const isBehind = peer && (!found || retired.has(secretText(found, "tls.crt")));
      const written = await store(run, wanted, found, { owners, beforeWrite: isBehind ? undefined : beforeWrite });
      if (!peer) return;
      await run.recordReasons(
        written,
        reasons.filter(({ message }) => message.startsWith(`peer ${peer.name}:`)),
      );
      await updateStatus(run, spec, written, certificateIn(peer.facts.certificate), spec.renewBefore);
    };
    // No peer may switch before every pin is written, but one peer's failure need not stop the next.
    await (peers.has(part.id) ? run.isolated(wanted.metadata.name, write) : write());
  }
  await run.recordReasons(
    secret,
    reasons.filter(({ code, message }) => code === "PeerRemoved" || !message.startsWith("peer ")),
  );

  const published = markMeshPublished(state, Date.now());
  if (published !== state) await storeState(published, secret);
  await updateRecords(pass, records, { statements: { [primary.name]: recordOf(primary) }, orders: {}, issued: {} });
  const wasRenewed = stored !== undefined && reasons.length > 0;
  await restartAll(run, spec, contents.facts.checksum, { wasRenewed, attempt: pass.attemptFor(run) });
}

/** The certificates in service, each with a successor that has no key and is therefore replaced. */
async function recoverPeers(run: Run, spec: MeshSpec): Promise<MeshState | undefined> {
  const peers: PeerState[] = [];
  for (const { name, rotationId } of peersOf(spec)) {
    const secret = await run.api.find(refTo("Secret", spec.namespace, peerSecretName(spec, name)));
    const certificate = unlessRefused(() => certificateIn(secretText(secret, "tls.crt")));
    const key = secretText(secret, "tls.key");
    if (!certificate || certificate.isCa || certificate.subject.commonName !== name || !keyMatches(certificate, key)) {
      continue;
    }
    const successor = { certificate: certificate.pem, validFor: spec.validFor };
    peers.push({ name, current: { ...successor, key }, successor, retired: [], rotationId });
  }
  return peers.length > 0 ? { peers, distrusted: [], rotationId: spec.rotationId } : undefined;
}
