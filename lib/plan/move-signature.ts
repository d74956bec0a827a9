// A move is kept in the leaf's Secret, and names roots to trust. The CA signs it, so that no other writer can.
import { createPublicKey, sign, verify } from "node:crypto";
import { canonicalJson } from "../formats/json";
import type { Certificate } from "../x509/certificate";
import { describeKey, importKey, keyMatches, publicKeyOf } from "../x509/keys";
import { readableIn } from "./carried-roots";
import type { LeafState, Move } from "./state";

/** It starts with text, so it cannot be taken for a certificate. With the leaf in it, it fits no other Secret. */
function signedText(certificate: string, move: Move): Buffer {
  return Buffer.from(`certloom move\n${certificate}${canonicalJson({ ...move, signature: undefined })}`);
}

function digestFor(publicKey: Buffer): string | null {
  return describeKey(publicKey) === "ed25519" ? null : "sha256";
}

export function withSignedMove(leaf: LeafState, caKey: string | undefined): LeafState {
  if (!leaf.move || !caKey) return leaf;
  const signature = sign(digestFor(publicKeyOf(caKey)), signedText(leaf.certificate, leaf.move), importKey(caKey));
  return { ...leaf, move: { ...leaf.move, signature: signature.toString("base64") } };
}

/** The move of a leaf that was read from its Secret, if one of these CAs signed it. */
export function verifiedMove({ certificate, key, move }: LeafState, cas: readonly Certificate[]): Move | undefined {
  const [leaf] = move ? readableIn(certificate) : [];
  if (typeof move?.signature !== "string" || !leaf || !keyMatches(leaf, key)) return undefined;
  const signature = Buffer.from(move.signature, "base64");
  const isSigner = ({ publicKey }: Certificate): boolean => {
    const imported = createPublicKey({ key: publicKey, type: "spki", format: "der" });
    return verify(digestFor(publicKey), signedText(certificate, move), imported, signature);
  };
  return cas.some(isSigner) ? move : undefined;
}
