// The ConfigMaps through which certificates ask for the agent's attention. Anyone may have written them.
import { CertloomError } from "../errors";
import { type Registration, REGISTRATION_KEY, type SecretRef } from "../kube/agent-config";
import { targetsOf } from "../kube/injection";
import type { Named } from "../kube/names";
import { describeRef, kindOf, LABEL, type ObjectRef, refOf, refTo } from "../kube/objects";
import { DNS_SUBDOMAIN, labelName } from "../options/naming";
import type { LiveObject } from "./client/api";
import type { Run } from "./run";

/** All that the registrations say of one Secret. */
export interface Registered {
  readonly secret: ObjectRef & SecretRef;
  readonly jobs: string[];
  readonly targets: ObjectRef[];
}

export function secretRef({ namespace, name }: SecretRef): ObjectRef & SecretRef {
  return { ...refTo("Secret", namespace, name), namespace };
}

export async function listRegistered(run: Run, ca: Named): Promise<Registered[]> {
  const bySecret = new Map<string, Registered>();
  for (const configMap of await run.api.list(kindOf("ConfigMap"), ca.namespace, `${LABEL.ca}=${labelName(ca.name)}`)) {
    const parsed = await run.isolated(describeRef(refOf(configMap)), async () => parseRegistration(configMap));
    if (!parsed) continue;
    const known = bySecret.get(describeRef(parsed.secret));
    known?.jobs.push(...parsed.jobs);
    known?.targets.push(...parsed.targets);
    if (!known) bySecret.set(describeRef(parsed.secret), parsed);
  }
  return [...bySecret.values()];
}

function parseRegistration(configMap: LiveObject): Registered {
  try {
    const { secret, job, inject = {} } = JSON.parse(configMap.data?.[REGISTRATION_KEY] ?? "") as Registration;
    const parsed = { secret: secretRef(secret), jobs: job === undefined ? [] : [job], targets: targetsOf(inject) };
    const names: unknown[] = [secret.namespace, secret.name, ...parsed.jobs, ...parsed.targets.map(({ name }) => name)];
    if (names.every((name) => typeof name === "string" && DNS_SUBDOMAIN.test(name))) return parsed;
  } catch {
    // Whatever is wrong with it, the fix is the same.
  }
  throw new CertloomError(
    "MALFORMED_INPUT",
    `the registration ${configMap.metadata.name} is damaged. Deploy again, or delete it.`,
  );
}
