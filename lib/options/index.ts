// The public options, as both front ends export them.
export type { Duration } from "../formats/duration";
export type { KeyType } from "../x509/keys";
export type { Subject } from "../x509/subject";
export type { AuthorityOptions, IssuanceOptions, MonitoringOptions } from "./authority";
export type { CaOptions, ExistingCa } from "./ca";
export type { CertificateDefaults, CertificateOptions, ExternalOptions } from "./certificate";
export type {
  CommonOptions,
  KubeValue,
  Owner,
  PolicyOptions,
  SecretKeyRef,
  SecretMetadataOptions,
  Workload,
} from "./common";
export type { EncryptionOptions } from "./encryption";
export type { ManifestOptions } from "./manifest";
export type { MeshOptions, PeerOptions } from "./mesh";
export type { PublishTarget } from "./publish";
export type { PodOptions, RotationOptions } from "./rotation";
export type { FileFormat, FileOptions, KeystoreOptions } from "./secret-files";
export type { GitHubTrigger, GitLabTrigger, HttpTrigger, Trigger } from "./trigger";
export type {
  InjectOptions,
  LabelSelector,
  MutatingWebhookEntry,
  WebhookEntry,
  WebhookOptions,
  WebhookRule,
} from "./webhook";
