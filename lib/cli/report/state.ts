// The state file, read without its passphrase. Its certificates and dates are in the clear, and not authenticated.
import { show } from "../../errors";
import type { CaState, LeafState, MeshState } from "../../plan/state";
import { pendingGeneration, signerOf } from "../../plan/trust";
import { isUnused, readNotes } from "../../store/local-notes";
import { damaged, type Entry, parseState } from "../../store/state-format";
import { certificateIn, certificatesIn } from "../../x509/certificate";
import type { Input } from "../terminal";
import { judgeTrust } from "./fit";
import { type Finding, type Item, leftOut, note, type Place, warning } from "./item";
import { dateOf } from "./manifests";

const KINDS = { ca: caItems, certificate: leafItems, mesh: meshItems };

export function stateItems({ name: source, path, bytes }: Input, now: number): Item[] {
  const unused = path ? unusedEntries(path) : () => false;
  return Object.entries(parseState(bytes, source).entries).flatMap(([id, entry]) => {
    const place = { source, kind: "State entry", name: id };
    const items = orDamaged(source, id, () => KINDS[entry.kind](entry, place, now));
    const reason = whyDormant(entry, unused(id, entry));
    return reason
      ? items.map((item) => ({
          ...item,
          isDormant: true,
          findings: [leftOut(item.bundle ? "bundle" : "certificate", reason)],
        }))
      : items;
  });
}

/** Tells the entries that the last synth in this checkout left unused. */
export function unusedEntries(statePath: string): (id: string, entry: Entry) => boolean {
  const notes = readNotes(statePath);
  return (id, entry) => isUnused(notes, id, entry);
}

/** The planner's functions take state on trust, which a synth may do after checking it with the passphrase. */
function orDamaged(source: string, id: string, read: () => Item[]): Item[] {
  try {
    return read();
  } catch {
    throw damaged(source, `was edited: the entry ${show(id)} cannot be read`);
  }
}

function whyDormant({ issuance }: Entry, unused: boolean): Finding | undefined {
  if (unused) {
    return note("UNUSED", 'The last synth did not use it, so it is not judged. "certloom state prune" removes it.');
  }
  return issuance === "cluster" ? note("IN_CLUSTER", "The cluster issues it now. Inspect its Secret.") : undefined;
}

function renewalOf({ renewAt }: Entry): Date {
  const date = dateOf(renewAt);
  if (!date) throw new RangeError("renewAt");
  return date;
}

function caItems(entry: Entry, place: Place, now: number): Item[] {
  const state = entry.state as CaState;
  const signer = signerOf(state);
  const [certificate, chain, bundle] = [
    certificateIn(signer.certificate),
    certificatesIn(signer.chain),
    certificatesIn(signer.bundle),
  ];
  const findings = [
    judgeTrust(certificate, chain, bundle, "its bundle", now),
    ...(pendingGeneration(state) ? [staged()] : []),
  ];
  return [
    { place, certificate, chain, renewAt: renewalOf(entry), rotates: true, findings },
    ...(bundle.length > 1 ? [{ place: { ...place, part: "bundle" }, bundle, rotates: true, findings: [] }] : []),
  ];
}

function leafItems(entry: Entry, place: Place, now: number): Item[] {
  const state = entry.state as LeafState;
  const [certificate, chain] = [certificateIn(state.certificate), certificatesIn(state.chain)];
  const findings = [judgeTrust(certificate, chain, certificatesIn(state.bundle), "its bundle", now)];
  return [{ place, certificate, chain, renewAt: renewalOf(entry), rotates: true, findings }];
}

function meshItems(entry: Entry, place: Place): Item[] {
  const { peers } = entry.state as MeshState;
  const current = peers.map((peer) => ({ peer, certificate: certificateIn(peer.current.certificate) }));
  // The entry's dates are those of the peer that ends first, and all peers share one renewal window.
  const window =
    Math.min(...current.map(({ certificate }) => certificate.notAfter.getTime())) - renewalOf(entry).getTime();
  return current.map(({ peer, certificate }) => ({
    place: { ...place, part: String(peer.name) },
    certificate,
    renewAt: new Date(certificate.notAfter.getTime() - window),
    findings: peer.switching ? [staged()] : [],
  }));
}

function staged(): Finding {
  return warning(
    "STAGED_ROTATION",
    "A rotation is half done. Synthesise and deploy again once propagation has passed.",
  );
}
