// Jobs named by their content. A Job's template is immutable, and with no TTL and no hook a finished one stays in sync.
import { canonicalJson } from "../../formats/json";
import type { CommonSpec } from "../../options/common";
import { labelName, shortHash } from "../../options/naming";
import { type Authority, JOB_VARIABLE, type Task } from "../agent-config";
import { podTemplate } from "../agent-pod";
import { kindOf, metadataFor } from "../objects";
import { type Part, part } from "./part";
import { allow, grantParts } from "./rights";

export interface JobPlan {
  readonly component: CommonSpec;
  readonly authority: Authority;
  readonly task: Task;
}

export const ISSUE_JOB = "issue";

export function jobName({ component, authority, task }: JobPlan): string {
  const content = canonicalJson([component.namespace, component.name, podTemplate(authority, task)]);
  return `${labelName(`${component.name}-${task.kind}`, 52)}-${shortHash(content, 10)}`;
}

export function jobPart<Spec>(id: string, plan: (spec: Spec) => JobPlan): Part<Spec> {
  return part(id, "Job", (spec) => {
    const { component, authority, task } = plan(spec);
    const name = jobName({ component, authority, task });
    return {
      metadata: metadataFor(component, authority.namespace, name),
      spec: { backoffLimit: 6, template: podTemplate(authority, task, { [JOB_VARIABLE]: name }) },
    };
  });
}

/**
 * The Job that issues, with a Role of the same name over it. Where nothing prunes, the next Job uses that Role to
 * delete this one, so that a return to this spec runs it again.
 */
export function issueJobParts<Spec>(plan: (spec: Spec) => JobPlan): Part<Spec>[] {
  const rights = grantParts<Spec>(ISSUE_JOB, (spec) => {
    const { component, authority } = plan(spec);
    const name = jobName(plan(spec));
    const rules = allow(["get", "delete"], kindOf("Job"), [name]);
    return { from: component, to: authority, namespace: authority.namespace, name, rules };
  });
  return [...rights, jobPart(ISSUE_JOB, plan)];
}
