// The toolkit: keys, certificates, keystores and bundles, all synchronous. It loads neither Pulumi nor cdk8s.
export { CertloomError, type ErrorCode } from "./errors";
export type { Certificate } from "./x509/certificate";
export type { Duration } from "./x509/duration";
export type { KeyUsage } from "./x509/extensions";
export { generateKey, type KeyType } from "./x509/keys";
export type { KeystoreEntry, KeystoreFormat } from "./x509/keystore-entry";
export type { PasswordOptions } from "./x509/keystore-reader";
export type { Names } from "./x509/names";
export type { DistinguishedName, Subject } from "./x509/subject";
export type { ClockOptions } from "./x509/toolkit/arguments";
export { type BundleOptions, type BundleUpdate, type Rejection, updateBundle } from "./x509/toolkit/bundle";
export { createLeaf, createPeer, createRootCa, createSigningCa } from "./x509/toolkit/create";
export type {
  CertificateOptions,
  Identity,
  LeafOptions,
  PeerOptions,
  RootCaOptions,
  SigningCaOptions,
} from "./x509/toolkit/create-options";
export {
  type Contents,
  type Credentials,
  parseCredentials,
  type ParsedCredentials,
  readCredentials,
  type ReadOptions,
} from "./x509/toolkit/credentials";
export {
  encodeKeystore,
  type Keystore,
  type KeystoreOptions,
  type KeystoreUpdate,
  parseKeystore,
  readKeystore,
  updateKeystore,
} from "./x509/toolkit/keystore";
export {
  formatPem,
  type PemItem,
  type PemOptions,
  writeKeyPair,
  writePem,
  type WritePemOptions,
} from "./x509/toolkit/pem-files";
export {
  findKey,
  isValidLeaf,
  isValidRoot,
  isValidSigningCa,
  verifyChain,
  type VerifyOptions,
} from "./x509/toolkit/verify";
