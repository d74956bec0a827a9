// A component's request and its stored fields in, the fields to store out.
import { CertloomError } from "../errors";
import { canonicalJson } from "../formats/json";
import { caFacts, type Content, leafContent, leafFacts, meshContents } from "../kube/contents";
import type { Body } from "../kube/objects";
import { caContents, SECRET } from "../kube/parts/ca";
import { contentsById } from "../kube/parts/mesh";
import { caStateIn, leafStateIn, meshStateIn } from "../kube/stored-state";
import type { CaSpec } from "../options/ca";
import type { CertificateSpec } from "../options/certificate";
import type { MeshSpec } from "../options/mesh";
import { planCa } from "../plan/ca";
import { formatReasons, type Reason } from "../plan/checks";
import { cannotHandOver, cannotTakeBack, handsOver } from "../plan/issuance";
import { planLeaf } from "../plan/leaf";
import { planMesh } from "../plan/mesh";
import { type Signer, signerOf } from "../plan/trust";

export type Request = { readonly retained?: Pick<Body, "data" | "metadata"> } & (
  | { readonly kind: "ca"; readonly spec: CaSpec; readonly bundleIds: readonly string[] }
  | { readonly kind: "certificate"; readonly spec: CertificateSpec; readonly signer: Signer }
  | { readonly kind: "mesh"; readonly spec: MeshSpec }
  /** The agent issues. The state only remembers that. */
  | { readonly kind: "cluster"; readonly isRetained?: boolean }
);

/** The state resource's properties. Each is one string, so that it can be secret or unknown by itself. */
export type Fields = Record<string, string>;

export const FACTS = ["certificate", "caBundle", "notAfter", "renewAt", "checksum"] as const;
export const contentField = (partId: string): string => `content:${partId}`;
export const peerField = (name: string): string => `peer:${name}`;

/** 2 may hold encrypted fields. */
const FORMAT = "2";
const REPLACE_STATE = "pass this State resource's URN to pulumi up --replace";

export function requireKnownFormat({ format }: Fields): void {
  if (Number(format) > Number(FORMAT)) {
    throw new CertloomError("STATE_TOO_NEW", "its state was written by a newer certloom. Upgrade this one.");
  }
}

/** The signer comes apart from the rest, as a preview may know the one and not the other. It is empty but for a leaf. */
export function parseRequest(request: string, signer: string): Request {
  return { ...JSON.parse(request), signer: signer ? JSON.parse(signer) : undefined } as Request;
}

export interface PlanOptions {
  readonly now: string;
  /** Whether a certificate has the same CA as in its stored fields. */
  readonly keepsCa?: boolean;
}

export function planFields(request: Request, olds: Fields, { now, keepsCa }: PlanOptions): Fields {
  if (request.kind === "cluster") {
    if (olds.issuance === "deployment" && olds.handsOver !== "true") throw cannotHandOver(REPLACE_STATE);
    // For this one update the bundle stays declared, so that it is never absent. The extra line end makes the agent
    // write it again, and so own the field before the next update drops it.
    const lastBundle = olds.issuance === "deployment" ? `${olds.caBundle}\n` : "";
    return { format: FORMAT, issuance: "cluster", handsOver: request.isRetained ? "true" : "", lastBundle };
  }
  // A certificate can do without its key, but not without its Secret, which goes with its Role unless it is retained.
  const canStartAnew = request.kind === "certificate" && keepsCa && olds.handsOver === "true";
  const bringsKeys = request.retained || canStartAnew || (request.kind === "ca" && request.spec.from);
  if (olds.issuance === "cluster" && !bringsKeys) {
    throw cannotTakeBack(
      'To keep trust: 1. Deploy with deletionPolicy: "Retain". 2. Then change issuance, with adopt: true. ' +
        `To accept failed handshakes, ${REPLACE_STATE}.`,
    );
  }

  const { state, reasons, contents, fields } = issue(
    request,
    olds.state ? JSON.parse(olds.state) : undefined,
    Date.parse(now),
  );
  const hasChanged = Boolean(olds.checksum) && olds.checksum !== fields.checksum;
  const restart = request.kind === "ca" ? [] : request.spec.restart;
  return {
    ...fields,
    ...Object.fromEntries(Object.entries(contents).map(([id, content]) => [contentField(id), canonicalJson(content)])),
    format: FORMAT,
    issuance: "deployment",
    handsOver: String(handsOver(request.spec)),
    state: canonicalJson(state),
    reason: reasons.length > 0 ? formatReasons(reasons) : (olds.reason ?? ""),
    changedAt: reasons.length > 0 ? now : (olds.changedAt ?? ""),
    // A workload gets its annotation at the first change, so that installing does not roll it.
    rolls: canonicalJson(restart.filter((workload) => hasChanged || olds.rolls?.includes(canonicalJson(workload)))),
  };
}

interface Planned {
  readonly state: unknown;
  readonly reasons: readonly Reason[];
  readonly contents: Record<string, Content>;
  readonly fields: Fields;
}

function issue(request: Exclude<Request, { kind: "cluster" }>, stored: unknown, now: number): Planned {
  const previous = <State>(read: (secret: Request["retained"]) => State | undefined): State | undefined => {
    if (stored || !request.retained) return stored as State | undefined;
    const adopted = read(request.retained);
    if (adopted) return adopted;
    const message = `adopt is set, but the Secret ${request.retained.metadata.name} was not made by certloom. For your own CA, use from.`;
    throw new CertloomError("STATE_DAMAGED", message);
  };
  if (request.kind === "ca") {
    const { state, reasons } = planCa(request.spec, previous(caStateIn), now);
    const fields = { ...caFacts(request.spec, state), signer: canonicalJson(signerOf(state)) };
    return { state, reasons, contents: caContents(request.spec, state, request.bundleIds), fields };
  }
  if (request.kind === "certificate") {
    const { state, reasons } = planLeaf(request.spec, previous(leafStateIn), request.signer, now);
    return {
      state,
      reasons,
      contents: { [SECRET]: leafContent(request.spec, state) },
      fields: { ...leafFacts(request.spec, state) },
    };
  }
  const { state, reasons } = planMesh(request.spec, previous(meshStateIn), now);
  const mesh = meshContents(request.spec, state);
  // Each peer's bundle is read from its ConfigMap's field: a copy here would grow with the square of the peers.
  const peers = mesh.peers.map(({ name, facts }) => [
    peerField(name),
    canonicalJson({ ...facts, caBundle: undefined }),
  ]);
  return { state, reasons, contents: contentsById(mesh), fields: { ...mesh.facts, ...Object.fromEntries(peers) } };
}
