// certloom/agent: certificates that a Node operator manages in its own process. It loads neither Pulumi nor cdk8s.
export { CertloomError, type ErrorCode } from "../errors";
export type { InjectOptions, Owner, PublishTarget } from "../options";
export { METRICS_CONTENT_TYPE } from "../formats/prometheus";
export type { Duration } from "../formats/duration";
export type { KeyType } from "../x509/keys";
export type { Connection } from "../agent/client/api";
export type { Logger, LogLevel } from "../agent/log";
export { CertRotator } from "./cert-rotator";
export type { BootstrapOptions, CertRotatorOptions, RotatorCaOptions, ServingValues } from "./options";
