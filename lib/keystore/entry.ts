import type { Certificate } from "../x509/certificate";

export const DEFAULT_PASSWORD = "changeit";

/** One entry of a Java keystore: a private key with its chain, or one trusted certificate. */
export interface KeystoreEntry {
  /** The entry's name. Java ignores its case. */
  readonly alias: string;
  /** As PKCS#8 PEM. Default: none, which makes the entry a trusted certificate. */
  readonly key?: string;
  /** With a key, its certificate and then the chain. Without, exactly one. */
  readonly certificates: readonly Certificate[];
}

/** The keystore formats that certloom reads. It makes new ones in the first two. */
export type KeystoreFormat = "pkcs12" | "jks" | "jceks";

/** An entry as a file holds it. One with neither key nor certificate is a secret key, or of a kind unknown here. */
export interface StoredEntry {
  readonly alias: string;
  readonly certificates: readonly Certificate[];
  /** Deferred, since in JKS every key can have a password of its own. */
  readonly openKey?: () => string;
  /** Its encoding, where writing it back any other way would change it. */
  readonly raw?: Buffer;
}

export interface OpenedKeystore {
  readonly format: KeystoreFormat;
  readonly entries: readonly StoredEntry[];
  /** The key-derivation rounds of a PKCS#12's MAC. */
  readonly rounds?: number;
}
