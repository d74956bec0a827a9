// certloom/agent: certificates that a Node operator manages in its own process. It loads neither Pulumi nor cdk8s.
export { CertloomError, type ErrorCode } from "../errors";
export type { InjectOptions, Owner, PublishTarget } from "../plan/options";
export { METRICS_CONTENT_TYPE } from "../prometheus";
export type { Duration } from "../x509/duration";
export type { KeyType } from "../x509/keys";
export type { Connection } from "./api";
export type { Logger, LogLevel } from "./log";
export { CertRotator } from "./rotator";
export type { BootstrapOptions, CertRotatorOptions, RotatorCaOptions, ServingValues } from "./rotator-options";
