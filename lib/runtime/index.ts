// certloom/runtime: TLS options and hot reload for Node services. It loads neither Pulumi nor cdk8s.
export { CertloomError, type ErrorCode } from "../errors";
export { METRICS_CONTENT_TYPE } from "../formats/prometheus";
export type { Duration } from "../formats/duration";
export type { AgentOptions, ClientOptions, ConnectOptions, Credentials, ServerOptions } from "./credentials";
export type { Connector, Dispatcher } from "./dispatcher";
export type { Http2Client } from "./http2-client";
export { peerName } from "./identity";
export { fromMemory, type MemoryCredentials, type MemoryOptions, type TlsValues } from "./memory";
export {
  type PeerClientFiles,
  peerClientOptions,
  type PeerFiles,
  type PeerServerFiles,
  peerServerOptions,
} from "./peer";
export type { ClientTlsOptions, ServerTlsOptions } from "./tls-options";
export { waitForCertificate, type WaitOptions } from "./wait";
export { type FileCredentials, type WatchedFiles, watchFiles, watchFolder, type WatchOptions } from "./watch";
