import type { Certificate } from "./certificate";

/** One entry of a Java keystore: a private key with its chain, or one trusted certificate. */
export interface KeystoreEntry {
  /** The entry's name. Java ignores its case. */
  readonly alias: string;
  /** As PKCS#8 PEM. Default: none, which makes the entry a trusted certificate. */
  readonly key?: string;
  /** With a key, its certificate and then the chain. Without, exactly one. */
  readonly certificates: readonly Certificate[];
}
