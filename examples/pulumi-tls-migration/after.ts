import { WebhookTLS } from "certloom/pulumi";
import { declareCa, declareConfiguration, namespace, service } from "./shared";

// The CA stays, so clients accept the old certificate and the new one alike.
const tls = new WebhookTLS("policy", { namespace, service, caOptions: { from: declareCa() } });

export const configuration = declareConfiguration(tls.caBundle).metadata.name;
export const secretName = tls.secretName;
