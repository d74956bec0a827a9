// The objects that carry a statement to the agent: its ConfigMap, its Jobs, and the rights that it needs.
import { CertloomError } from "../../errors";
import type { CertificateSpec } from "../../options/certificate";
import { OBJECT_SIZE_LIMIT } from "../../options/mesh-size";
import { labelName } from "../../options/naming";
import { agentScript, podTemplate, rotationOf, SCRIPT_KEY } from "../agent-pod";
import { agentName, qualifiedName } from "../names";
import { type Body, kindOf, LABEL, metadataFor, SERVER_SIDE_APPLY } from "../objects";
import { JOBS_KEY, STATEMENT_KEY } from "../statement";
import { configOf, deadlineFor, jobName, jobParts } from "./jobs";
import { finishedJobTtlSeconds } from "./monitoring-queries";
import { type Part, part } from "./part";
import { grantParts } from "./rights";
import { allow, authorityRules, leafRules, mergeRules } from "./rules";
import { authorOf, OWN_NAMESPACE, statementName, statementOf, type Wanted, type WantedShape } from "./wanted";

/** A client-side apply copies an object into an annotation, and those may hold only 256 KiB. */
const CLIENT_SIDE_LIMIT = 250 * 1024;

/** The ConfigMap comes before the Jobs: one that finds an earlier statement there takes itself to be replaced. */
export function statementParts(
  { namespaces, injects, jobs }: WantedShape,
  { isOwn }: { isOwn: boolean },
): Part<Wanted>[] {
  const otherNamespaces = Object.keys(namespaces).filter((id) => id !== OWN_NAMESPACE);
  return [
    ...(isOwn ? [...agentRightsParts, scriptPart, cronJobPart] : [registrationPart]),
    ...otherNamespaces.flatMap(namespaceRightsParts),
    ...(injects ? injectionRightsParts : []),
    ...jobParts(jobs),
  ];
}

function statementBody(wanted: Wanted, script?: Body["binaryData"]): Body {
  const { authority, registrant, shape } = wanted;
  const { text } = statementOf(wanted);
  const jobs = shape.jobs.map((job) => `${jobName(wanted, job)}\n`).join("");
  const data = { [STATEMENT_KEY]: text, ...(jobs && { [JOBS_KEY]: jobs }) };
  const size = Buffer.byteLength(JSON.stringify([data, script]));
  if (size > OBJECT_SIZE_LIMIT) {
    const message = `what ${authorOf(wanted).name} asks of the agent is over the 1 MiB that Kubernetes allows an object. Spread the certificates over several charts or CAs.`;
    throw new CertloomError("LIMIT_EXCEEDED", message);
  }
  const metadata = metadataFor(authorOf(wanted), authority.namespace, statementName(wanted), {
    labels: registrant && { [LABEL.ca]: labelName(authority.name) },
    annotations: size > CLIENT_SIDE_LIMIT ? SERVER_SIDE_APPLY : undefined,
  });
  return { metadata, data, binaryData: script };
}

const registrationPart = part<Wanted>("statement", "ConfigMap", (wanted) => statementBody(wanted));

// In binaryData, no templating of Flux or Helm can touch the script.
const scriptPart = part<Wanted>("agent-script", "ConfigMap", (wanted) =>
  statementBody(wanted, { [SCRIPT_KEY]: agentScript(wanted.authority).base64 }),
);

const cronJobPart = part<Wanted>("agent-cronjob", "CronJob", (wanted) => {
  const { authority } = wanted;
  const metadata = metadataFor(authority, authority.namespace, agentName(authority));
  const job = {
    backoffLimit: 2,
    activeDeadlineSeconds: deadlineFor(authority),
    // A failed Job that stayed would keep the usual alert on failed Jobs firing for good.
    ttlSecondsAfterFinished: finishedJobTtlSeconds(authority),
    template: podTemplate(authority, configOf(wanted)),
  };
  return {
    metadata,
    spec: {
      schedule: rotationOf(authority).schedule,
      concurrencyPolicy: "Forbid",
      successfulJobsHistoryLimit: 1,
      failedJobsHistoryLimit: 3,
      jobTemplate: { metadata: { labels: metadata.labels }, spec: job },
    },
  };
});

const agentRightsParts = grantParts<Wanted>("agent", (wanted) => {
  const { authority } = wanted;
  const rules = mergeRules([...authorityRules(authority), ...leafRules(authority, leavesIn(wanted, OWN_NAMESPACE))]);
  return { from: authority, to: authority, namespace: authority.namespace, name: agentName(authority), rules };
});

function leavesIn({ leaves, shape }: Wanted, namespaceId: string): CertificateSpec[] {
  return (shape.namespaces[namespaceId] ?? []).flatMap((index) => leaves[index]?.certificate ?? []);
}

function namespaceRightsParts(namespaceId: string): Part<Wanted>[] {
  return grantParts<Wanted>(`certificates-${namespaceId}`, (wanted) => {
    const { authority } = wanted;
    const certificates = leavesIn(wanted, namespaceId);
    const [first = authority] = certificates;
    // Pulumi cannot tell whether two inputs are one namespace, so there an id is not always the namespace's name.
    const suffix = namespaceId === first.namespace ? "certificates" : `certificates-${namespaceId}`;
    const rules = mergeRules(leafRules(authority, certificates));
    return {
      from: first,
      to: authority,
      namespace: first.namespace,
      name: qualifiedName(authorOf(wanted), suffix),
      rules,
    };
  });
}

const injectionRightsParts = grantParts<Wanted>(
  "targets",
  (wanted) => {
    const targets = wanted.leaves.flatMap((leaf) => leaf.targets ?? []);
    const rules = mergeRules(targets.flatMap(({ kind, name }) => allow(["get", "patch"], kindOf(kind), [name])));
    const author = authorOf(wanted);
    return { from: author, to: wanted.authority, name: qualifiedName(author, "targets"), rules };
  },
  "ClusterRole",
);
