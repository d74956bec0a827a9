export { CertloomError, type ErrorCode } from "../errors";
export type { Volume, VolumeMount, VolumeOptions } from "../kube/volumes";
export type * from "../options";
export type { Issuer, Signer } from "../plan/trust";
export type { Issued, SecretReference } from "./outputs";
export { type Peer, PeerAuthMesh, type PeerAuthMeshProps } from "./peer-auth-mesh";
export { SelfSignedCA, type SelfSignedCAProps } from "./self-signed-ca";
export { ServingCert, type ServingCertProps } from "./serving-cert";
export { WebhookTLS, type WebhookTLSProps } from "./webhook-tls";
