// Jobs named by their content. A Job's template is immutable, and with no TTL and no hook a finished one stays in sync.
import { unlessRefused } from "../../errors";
import { MINUTE, parseDuration, SECOND } from "../../formats/duration";
import { canonicalJson } from "../../formats/json";
import { labelName, shortHash } from "../../options/naming";
import { type AgentConfig, type Authority, WAIT_VARIABLE } from "../agent-config";
import { podTemplate, rotationOf } from "../agent-pod";
import { ARGO_SYNC_OPTIONS, kindOf, metadataFor } from "../objects";
import { type Part, part } from "./part";
import { grantParts } from "./rights";
import { allow } from "./rules";
import { authorOf, type JobShape, statementName, statementOf, type Wanted } from "./wanted";

/** The first Job of a statement under cluster issuance. Pods wait for it. */
export const ISSUE_JOB = "issue";

/** Where something else changes the template, as kustomize's `images` does, the sync tool makes the Job anew. */
const REPLACE_ON_CHANGE = {
  [ARGO_SYNC_OPTIONS]: "Force=true,Replace=true",
  "kustomize.toolkit.fluxcd.io/force": "enabled",
};

export function configOf(wanted: Wanted, job?: AgentConfig["job"]): AgentConfig {
  const { name, namespace } = wanted.authority;
  return {
    authority: { name, namespace },
    statement: { name: statementName(wanted), hash: statementOf(wanted).hash },
    job,
  };
}

export function jobName(wanted: Wanted, { stage }: JobShape): string {
  const { authority } = wanted;
  const duty = authority.issuance === "cluster" && stage === 0 ? "issue" : "follow";
  const content = canonicalJson(podTemplate(authority, configOf(wanted, { name: "", stage })));
  return `${labelName(`${authorOf(wanted).name}-${duty}`, 52)}-${shortHash(content, 10)}`;
}

/** The Jobs, after the rights over them. */
export function jobParts(jobs: readonly JobShape[]): Part<Wanted>[] {
  const parts = jobs.length > 0 ? [...jobRightsParts, ...jobs.map(jobPart)] : [];
  return parts.map((each) => ({ ...each, isNamedByContent: true }));
}

function jobPart(shape: JobShape): Part<Wanted> {
  return part(shape.stage === 0 ? ISSUE_JOB : `${ISSUE_JOB}-stage-${shape.stage}`, "Job", (wanted) => {
    const { authority } = wanted;
    const name = jobName(wanted, shape);

    return {
      metadata: metadataFor(authorOf(wanted), authority.namespace, name, {
        annotations: { ...REPLACE_ON_CHANGE, ...shape.annotations },
      }),
      spec: {
        backoffLimit: 6,
        activeDeadlineSeconds: deadlineFor(authority),
        template: podTemplate(authority, configOf(wanted, { name, stage: shape.stage })),
      },
    };
  });
}

/** In seconds. It ends a pod that cannot start, which would otherwise hold up a sync, or every later run, for good. */
export function deadlineFor(authority: Authority): number {
  const wait = rotationOf(authority).pod.env?.find(({ name }) => name === WAIT_VARIABLE)?.value;
  const extra = typeof wait === "string" ? unlessRefused(() => parseDuration(wait)) : undefined;
  return (15 * MINUTE + (extra ?? 0)) / SECOND;
}

/**
 * Rights over the Jobs, named like the first. They outlast the statement where nothing prunes, so that the next run
 * can delete these Jobs, and a return to this statement runs them again.
 */
const jobRightsParts = grantParts<Wanted>(ISSUE_JOB, (wanted) => {
  const { authority, registrant } = wanted;
  const names = wanted.shape.jobs.map((job) => jobName(wanted, job));
  const rules = [
    ...allow(["get", "delete"], kindOf("Job"), names),
    ...allow(["get"], kindOf("ConfigMap"), registrant ? [statementName(wanted)] : []),
  ];
  return { from: authorOf(wanted), to: authority, namespace: authority.namespace, name: names[0] ?? "", rules };
});
