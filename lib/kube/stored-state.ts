// Reads state back out of Secrets, for the agent and for adopting what an earlier install retained.
import { CertloomError, unlessRefused } from "../errors";
import { canonicalJson, isRecord } from "../formats/json";
import { list, object, refined, required, text, where } from "../options/schema";
import { pinsOf } from "../plan/mesh";
import type { CaState, LeafState, MeshState, Move } from "../plan/state";
import { signerOf } from "../plan/trust";
import { certificateIn, certificatesIn, joinPem } from "../x509/certificate";
import { ANNOTATION, type Body, secretText, toBase64 } from "./objects";

export const STATE_KEY = "state.json";
const FORMAT_VERSION = 1;
const MOVE = "certloom/move";
const VALID_FOR = "certloom/valid-for";

const moveFields = object({
  roots: required(list(object({ fingerprint: required(text), until: text }))),
  link: refined(text, (pem) => certificateIn(pem).pem),
  recent: object({ roots: required(list(text)), until: required(text) }),
  waiting: where<true>((value) => value === true, ""),
  signature: text,
});

type StoredSecret = Pick<Body, "data"> & Partial<Pick<Body, "metadata">>;

export function encodeState(state: object): string {
  return toBase64(canonicalJson({ version: FORMAT_VERSION, state }));
}

/** Undefined where the value is absent, or `check` finds it damaged. State from a later release is an error. */
export function decodeState<T>(
  secret: StoredSecret | undefined,
  key: string,
  check: (state: T) => unknown,
): T | undefined {
  let stored: unknown;
  try {
    stored = JSON.parse(secretText(secret, key));
    if (isRecord(stored) && stored.version === FORMAT_VERSION) {
      return check(stored.state as T) ? (stored.state as T) : undefined;
    }
  } catch {
    return undefined;
  }
  if (!isRecord(stored) || !(Number(stored.version) > FORMAT_VERSION)) return undefined;
  const message = `the Secret ${secret?.metadata?.name} was written by a newer certloom. Upgrade this one.`;
  throw new CertloomError("STATE_TOO_NEW", message);
}

export function caStateIn(secret: StoredSecret | undefined): CaState | undefined {
  return decodeState<CaState>(secret, STATE_KEY, signerOf);
}

export function meshStateIn(secret: StoredSecret | undefined): MeshState | undefined {
  const isWhole = ({ peers, distrusted }: MeshState): boolean =>
    Array.isArray(distrusted) && peers.flatMap(pinsOf).every(certificateIn);
  return decodeState(secret, STATE_KEY, isWhole);
}

/** Undefined for a Secret that is absent or still empty. What is damaged is left for the planner to find. */
export function leafStateIn(secret: StoredSecret | undefined): LeafState | undefined {
  const served = secretText(secret, "tls.crt");
  if (!served && !secret?.data?.["hmac.key"]) return undefined;
  const [leaf, ...chain] = unlessRefused(() => certificatesIn(served)) ?? [];
  return {
    certificate: leaf?.pem ?? "",
    key: secretText(secret, "tls.key"),
    chain: joinPem(chain),
    bundle: secretText(secret, "ca.crt"),
    hmacKey: secret?.data?.["hmac.key"],
    rotationId: secret?.metadata?.annotations?.[ANNOTATION.rotationId],
    validFor: Number(secret?.metadata?.annotations?.[VALID_FOR]) || undefined,
    move: parseMove(secret?.metadata?.annotations?.[MOVE]),
  };
}

/** What a leaf's files do not show. Most leaves have none. */
export function leafAnnotations({ move, validFor }: LeafState): Record<string, string> {
  const annotations: Record<string, string> = {};
  if (move) annotations[MOVE] = canonicalJson(move);
  if (validFor) annotations[VALID_FOR] = String(validFor);
  return annotations;
}

/** This checks its shape. `verifiedMove` tells who wrote it. */
function parseMove(annotation: string | undefined): Move | undefined {
  if (!annotation) return undefined;
  try {
    return moveFields(JSON.parse(annotation), MOVE);
  } catch {
    return undefined;
  }
}
