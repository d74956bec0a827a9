// The toolkit: keys, certificates, keystores and bundles, all synchronous. It loads neither Pulumi nor cdk8s.
export { CertloomError, type ErrorCode } from "../errors";
export type { Certificate } from "../x509/certificate";
export type { Duration } from "../formats/duration";
export type { KeyUsage } from "../x509/extensions";
export { generateKey, type KeyType } from "../x509/keys";
export type { KeystoreEntry, KeystoreFormat } from "../keystore/entry";
export type { PasswordOptions } from "../keystore/reader";
export type { Names } from "../x509/names";
export type { DistinguishedName, Subject } from "../x509/subject";
export type { ClockOptions } from "./arguments";
export { type BundleOptions, type BundleUpdate, type Rejection, updateBundle } from "./bundle";
export { createLeaf, createPeer, createRootCa, createSigningCa } from "./create";
export type {
  CertificateOptions,
  Identity,
  LeafOptions,
  PeerOptions,
  RootCaOptions,
  SigningCaOptions,
} from "./create-options";
export {
  type Contents,
  type Credentials,
  parseCredentials,
  type ParsedCredentials,
  readCredentials,
  type ReadOptions,
} from "./credentials";
export {
  encodeKeystore,
  type Keystore,
  type KeystoreOptions,
  type KeystoreUpdate,
  parseKeystore,
  readKeystore,
  updateKeystore,
} from "./keystore";
export { formatPem, type PemItem, type PemOptions, writeKeyPair, writePem, type WritePemOptions } from "./pem-files";
export { findKey, isValidLeaf, isValidRoot, isValidSigningCa, verifyChain, type VerifyOptions } from "./verify";
