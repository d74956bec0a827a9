// What is kept between runs. These shapes are stored by users: add to them, and never change what a field means.
// Certificates and keys are PEM, and times are RFC 3339. Every secret is in a field named `key` or `hmacKey`.

/** One root, and what belongs to it. */
export interface Generation {
  readonly certificate: string;
  /** Dropped once the generation has retired. */
  readonly key?: string;
  /** Supplied with `from`. */
  readonly adopted?: true;
  /** For an adopted intermediate, the CAs above it: nearest first, ending with the root. */
  readonly parents?: string;
  readonly intermediate?: { readonly certificate: string; readonly key?: string };
  /** This root, signed by the one before it. */
  readonly link?: string;
  /** Of a staged root: since when it has been in the bundles. Absent until that is certain. */
  readonly publishedAt?: string;
  /** In the first stage of a staged rotation: trusted, but not yet signing. */
  readonly pending?: true;
  readonly retiredAt?: string;
  /** The `validFor` that it was made under, where its dates were widened to suit two clocks. */
  readonly validFor?: number;
}

export interface CaState {
  /** Oldest first. */
  readonly generations: readonly Generation[];
  readonly distrusted: readonly string[];
  readonly rotationId?: string;
}

export interface LeafState {
  readonly certificate: string;
  readonly key: string;
  /** What follows the leaf in `tls.crt`: intermediates, then links. */
  readonly chain: string;
  readonly bundle: string;
  /** In base64. */
  readonly hmacKey?: string;
  readonly rotationId?: string;
  /** The `validFor` that it was made under, where its dates were widened to suit two clocks. */
  readonly validFor?: number;
  readonly move?: Move;
}

/** A leaf's way to another root, from the change until the overlap has ended. Roots are named by fingerprint. */
export interface Move {
  /** Roots of earlier CAs that its bundle still holds. `until` is set once the leaf has moved. */
  readonly roots: readonly { readonly fingerprint: string; readonly until?: string }[];
  /** The new root, signed by one of those. */
  readonly link?: string;
  /** Roots that some bundles in service may lack until then. */
  readonly recent?: { readonly roots: readonly string[]; readonly until: string };
  /** The old leaf is still in service. */
  readonly waiting?: true;
  /** By the CA, in base64. */
  readonly signature?: string;
}

export interface Credential {
  readonly certificate: string;
  readonly key?: string;
  /** The `validFor` that it was made under. Its dates also span the time it waited as a successor. */
  readonly validFor: number;
  /** Since when it has been pinned. Absent until that is certain. */
  readonly publishedAt?: string;
}

export interface RetiredPin {
  readonly certificate: string;
  readonly retiredAt: string;
  /** A successor that was replaced before it took over. Its pin goes at the next switch. */
  readonly unused?: true;
}

export interface PeerState {
  readonly name: string;
  readonly current: Credential;
  readonly successor: Credential;
  /** The successor takes over as soon as its pin has propagated. */
  readonly switching?: true;
  readonly retired: readonly RetiredPin[];
  readonly rotationId?: string;
}

export interface MeshState {
  /** Sorted by name. */
  readonly peers: readonly PeerState[];
  readonly distrusted: readonly string[];
  readonly rotationId?: string;
}

export function isSecretField(name: string, value: unknown): value is string {
  return (name === "key" || name === "hmacKey") && typeof value === "string";
}

export function withoutKeys<T>(state: T): T {
  return JSON.parse(JSON.stringify(state, (name, value) => (isSecretField(name, value) ? undefined : value))) as T;
}
