import { ApiError } from "./api";
import type { Cluster } from "./cluster";
import type { KubeObject } from "./objects";
import { waitFor } from "./wait";

/** The test webhook denies objects that have this label. */
export const denyLabel = "certloom.test/deny";
/** The test webhook's mutating path adds this label. */
export const mutatedLabel = "certloom.test/mutated";

/**
 * Rules for a webhook entry that match the default probe, a PodTemplate. Nothing else creates those, so a webhook
 * that is down or mistrusted blocks no deployment and no other test's setup.
 */
export const probeRules = [
  { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["podtemplates"] },
];

/**
 * An object to send through admission, or the namespace for the default probe. For a server other than the test
 * webhook, it is a pair: an object that it admits, and one that it denies.
 */
export type Probe = string | KubeObject | [admitted: KubeObject, denied: KubeObject];

export interface Admission {
  /** "failed" means that no webhook's verdict came back, as after a bad handshake. */
  outcome: "admitted" | "denied" | "failed";
  message: string;
  /** The object as it would be stored, if it was admitted. */
  object?: KubeObject;
}

function objectOf(probe: Probe): KubeObject {
  if (Array.isArray(probe)) return probe[0];
  if (typeof probe !== "string") return probe;
  const template = { spec: { containers: [{ name: "probe", image: "probe" }] } };
  return { apiVersion: "v1", kind: "PodTemplate", metadata: { name: "probe", namespace: probe }, template };
}

/** Creates the probe as a dry run. "admitted" alone does not show that any webhook was called; `deny` does. */
export async function admit(cluster: Cluster, probe: Probe): Promise<Admission> {
  try {
    return { outcome: "admitted", message: "", object: await cluster.api.create(objectOf(probe), { dryRun: "All" }) };
  } catch (error) {
    const { message } = error as Error;
    const denied = error instanceof ApiError && /admission webhook ".*" denied the request/.test(message);
    return { outcome: denied ? "denied" : "failed", message };
  }
}

/** Like `admit`, with `denyLabel` on the probe, or with the second of a pair. */
export function deny(cluster: Cluster, probe: Probe): Promise<Admission> {
  if (Array.isArray(probe)) return admit(cluster, probe[1]);
  const object = objectOf(probe);
  const labels = { ...object.metadata.labels, [denyLabel]: "true" };
  return admit(cluster, { ...object, metadata: { ...object.metadata, labels } });
}

/** Waits until the validating webhook denies one object and admits another. A new configuration takes a moment. */
export async function waitForWebhook(cluster: Cluster, probe: Probe): Promise<void> {
  await waitFor("the webhook to deny one object and admit another", async () => {
    const [bad, good] = [await deny(cluster, probe), await admit(cluster, probe)];
    if (bad.outcome === "denied" && good.outcome === "admitted") return true;
    throw new Error(`they were ${bad.outcome} and ${good.outcome}. ${good.message}`);
  });
}

/** Waits until the API server refuses the webhook's certificate, and returns its message. For controls. */
export function waitForTlsFailure(cluster: Cluster, probe: Probe): Promise<string> {
  return waitFor("the API server to refuse the webhook's certificate", async () => {
    const { outcome, message } = await admit(cluster, probe);
    if (isTlsFailure(message)) return message;
    throw new Error(`the probe was ${outcome}. ${message}`);
  });
}

/** Whether an admission failed on a certificate, a bundle or a handshake, and not on a server that was down. */
export function isTlsFailure(message: string): boolean {
  return /failed calling webhook.*(x509:|tls:|root certificates)/.test(message);
}
