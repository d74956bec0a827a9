// What a CA's generations add up to: the bundle that clients trust, and the chain that servers present.
import { CertloomError } from "../errors";
import { type Certificate, certificateIn, certificatesIn, joinPem } from "../x509/certificate";
import { findPath } from "../x509/chain";
import { permitsAllOf } from "../x509/constraints";
import { hasPropagated } from "./checks";
import type { CaState, Generation } from "./state";

/** Java refuses a chain of more than eight certificates from a client, and a leaf and an intermediate take two. */
const MAX_LINKS = 6;

/** A certificate that signs leaves. All fields are PEM. */
export interface Issuer {
  readonly certificate: string;
  /** Absent only while a CA whose key was lost is being replaced. */
  readonly key?: string;
  /** What a server presents after its leaf. */
  readonly chain: string;
}

/** All that is needed to issue from a CA. */
export interface Signer extends Issuer {
  /** The roots to trust, oldest first. */
  readonly bundle: string;
  /** During a staged rotation, the issuer that is about to take over. */
  readonly next?: Issuer;
  /** Fingerprints that no leaf's bundle may carry over. Absent where there are none. */
  readonly distrusted?: readonly string[];
}

export function activeGeneration({ generations }: CaState): Generation {
  const active = generations.findLast(({ pending, retiredAt }) => !pending && !retiredAt);
  if (!active) throw new CertloomError("STATE_DAMAGED", "the CA's state has no active root. Restore it from a backup.");
  return active;
}

export function pendingGeneration({ generations }: CaState): Generation | undefined {
  return generations.find(({ pending }) => pending);
}

/** From the certificate that signs leaves up to the root. */
export function pathOf({ intermediate, certificate, parents = "" }: Generation): readonly Certificate[] {
  return certificatesIn((intermediate?.certificate ?? "") + certificate + parents);
}

export function rootOf(generation: Generation): Certificate {
  return pathOf(generation).at(-1) ?? certificateIn(generation.certificate);
}

export function signingCertificate({ intermediate, certificate }: Generation): Certificate {
  return certificateIn(intermediate?.certificate ?? certificate);
}

/** The certificate of this path that ends first, and so ends all that it signs. */
export function firstToEnd(path: readonly Certificate[]): Certificate {
  return path.reduce((first, each) => (each.notAfter < first.notAfter ? each : first));
}

export function isDistrusted(generation: Generation, distrusted: readonly string[]): boolean {
  return pathOf(generation).some(({ fingerprint }) => distrusted.includes(fingerprint));
}

/** The generation that signed this one's link. */
export function linkSigner({ link }: Generation, generations: readonly Generation[]): Generation | undefined {
  const issuer = link && certificateIn(link).issuer.der;
  return issuer
    ? generations.findLast(({ certificate }) => certificateIn(certificate).subject.der.equals(issuer))
    : undefined;
}

function chainOf(generation: Generation, generations: readonly Generation[]): string {
  const links = [];
  const reached = new Set([generation.certificate]);
  let current: Generation | undefined = generation;
  while (current?.link && links.length < MAX_LINKS) {
    const signer = linkSigner(current, generations);
    // After a return to an earlier CA in `from`, the links form a ring.
    if (signer && reached.has(signer.certificate)) break;
    if (signer) reached.add(signer.certificate);
    links.push(current.link);
    current = signer;
  }
  return joinPem(pathOf(generation).slice(0, -1)) + links.join("");
}

export function signerOf(state: CaState): Signer {
  const issuerOf = (generation: Generation): Issuer => ({
    certificate: signingCertificate(generation).pem,
    key: (generation.intermediate ?? generation).key,
    chain: chainOf(generation, state.generations),
  });
  const trusted = state.generations.filter((generation) => !isDistrusted(generation, state.distrusted));
  const pending = pendingGeneration(state);
  return {
    ...issuerOf(activeGeneration(state)),
    bundle: [...new Set(trusted.map((generation) => rootOf(generation).pem))].join(""),
    ...(pending && { next: issuerOf(pending) }),
    ...(state.distrusted.length > 0 && { distrusted: state.distrusted }),
  };
}

/** Whether a client that trusts only the root of `other` accepts every leaf of `generation`. */
export function reaches(generation: Generation, other: Generation, all: readonly Generation[], now: number): boolean {
  const ownPath = pathOf(generation);
  if (rootOf(generation).pem === rootOf(other).pem) return true;
  const chain = certificatesIn(chainOf(generation, all));
  const { path } = findPath(signingCertificate(generation), chain, [rootOf(other)], now);
  const admitsOurLeaves = (ca: Certificate, depth: number): boolean =>
    depth <= (ca.maxPathLength ?? Infinity) &&
    (ownPath.some(({ pem }) => pem === ca.pem) || (!ca.usages && permitsAllOf(ca, rootOf(generation))));
  return path?.every(admitsOurLeaves) ?? false;
}

/**
 * Whether leaves can move to `generation` without failing a handshake: its chain must lead to a root that every
 * bundle in service holds, which is the oldest root or a staged one that has had time to propagate.
 */
export function isTrustedEverywhere(
  generation: Generation,
  all: readonly Generation[],
  propagation: number,
  now: number,
): boolean {
  return all.some(
    (other, index) =>
      (index === 0 || hasPropagated(other.publishedAt, propagation, now)) && reaches(generation, other, all, now),
  );
}
