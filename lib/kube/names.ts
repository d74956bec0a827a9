// The names of the objects. Users' clusters hold them, so they never change.
import type { CommonSpec } from "../options/common";
import { labelName, objectName } from "../options/naming";

export type Named = Pick<CommonSpec, "name" | "namespace">;

/** The CronJob, its ServiceAccount, and its Role in its own namespace. A CronJob's name may have 52 characters. */
export const agentName = ({ name }: Named): string => labelName(`${name}-rotation`, 52);
/** The ConfigMap with the agent's script, and with the statement of the CA or mesh itself. */
export const scriptName = ({ name }: Named): string => objectName(`${name}-rotation-script`);
/** The Secret in which the agent records the CA's roots and the statements that it has seen. */
export const recordsName = ({ name }: Named): string => objectName(`${name}-rotation-records`);
/** Under cluster issuance, the Role that owns a certificate's Secret. */
export const renewalName = ({ name }: Named): string => objectName(`${name}-renewal`);

/** For an object outside the component's namespace, where the name alone would not be unique. */
export const qualifiedName = ({ name, namespace }: Named, suffix: string): string =>
  objectName(`${name}.${namespace}-${suffix}`);

export const peerSecretName = ({ name }: Named, peer: string): string => objectName(`${name}-${peer}-tls`);
export const successorsName = ({ name }: Named): string => objectName(`${name}-successors`);

export function pinsName({ name }: Named, peer?: { readonly name: string; readonly trusts?: unknown }): string {
  return objectName(peer?.trusts ? `${name}-${peer.name}-peers` : `${name}-peers`);
}

/** The pod template's annotation that rolls a workload. */
export const checksumAnnotation = ({ name }: Named): string => `certloom/${labelName(`checksum-${name}`)}`;
