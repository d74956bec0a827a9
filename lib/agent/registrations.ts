// The certificates that a CA's statements name: its own, and the registrations from other charts and stacks.
import type { SecretRef } from "../kube/agent-config";
import { targetsOf } from "../kube/injection";
import { describeRef, kindOf, LABEL, type ObjectRef, refOf, refTo } from "../kube/objects";
import type { StatedCertificate } from "../kube/statement";
import { labelName } from "../options/naming";
import type { InjectOptions } from "../options/webhook";
import type { LiveObject } from "./client/api";
import type { Consumers } from "./consumers";
import type { InjectionTarget } from "./inject";
import type { Pass } from "./pass";
import { Run } from "./run";
import { type LiveStatement, readingRegistration, requireNames, statementIn } from "./statements";

/** What 0.1.0 declared for each certificate. It only points at a Secret, a Job and targets. */
interface PointerRegistration {
  readonly secret: SecretRef;
  readonly job?: string;
  readonly inject?: InjectOptions;
}

/** All that is said of one Secret. */
export interface RegisteredLeaf {
  readonly secret: ObjectRef & SecretRef;
  readonly mentions: { readonly statement: LiveStatement; readonly stated: StatedCertificate }[];
  /** From 0.1.0. They count only while no statement mentions the Secret. */
  readonly pointers: PointerRegistration[];
}

/** Adds the registrations to `pass.statements`. A damaged one is a failure, and holds up no other. */
export async function listLeaves(pass: Pass): Promise<RegisteredLeaf[]> {
  const { authority, own, others, statements } = pass;
  const pointers: PointerRegistration[] = [];
  const selector = `${LABEL.ca}=${labelName(authority.name)}`;
  if (!statements.includes(own)) statements.push(own);
  for (const configMap of await pass.run.api.list(kindOf("ConfigMap"), authority.namespace, selector)) {
    if (configMap.metadata.name === own.name) continue;
    await others.isolated(describeRef(refOf(configMap)), async () => {
      const statement = statementIn(pass.run, configMap);
      if (statement) statements.push(statement);
      else pointers.push(pointerIn(configMap));
    });
  }

  const leaves = new Map<string, RegisteredLeaf>();
  const leafFor = ({ namespace, name }: SecretRef): RegisteredLeaf => {
    const key = `${namespace}/${name}`;
    const leaf = leaves.get(key) ?? {
      secret: { ...refTo("Secret", namespace, name), namespace },
      mentions: [],
      pointers: [],
    };
    leaves.set(key, leaf);
    return leaf;
  };
  for (const statement of statements) {
    for (const stated of statement.certificates) {
      leafFor({ namespace: stated.namespace, name: stated.secretName }).mentions.push({ statement, stated });
    }
  }
  for (const pointer of pointers) {
    const leaf = leafFor(pointer.secret);
    if (leaf.mentions.length === 0) leaf.pointers.push(pointer);
  }
  return [...leaves.values()];
}

function pointerIn({ data, metadata }: LiveObject): PointerRegistration {
  return readingRegistration(metadata.name, () => {
    const pointer = JSON.parse(data?.["registration.json"] ?? "") as PointerRegistration;
    const { secret, job = secret.name, inject = {} } = pointer;
    requireNames([secret.namespace, secret.name, job, ...targetsOf(inject).map(({ name }) => name)]);
    return pointer;
  });
}

export function runForLeaf(pass: Pass, { mentions }: RegisteredLeaf): Run {
  return pass.runFor(mentions.map(({ statement }) => statement));
}

/** How this pass is to keep the leaf's consumers in step. */
export function consumersOf(pass: Pass, leaf: RegisteredLeaf): Omit<Consumers, "wasRenewed"> {
  const targets = new Map<string, InjectionTarget>();
  const awaited: ObjectRef[] = [];
  for (const target of leaf.pointers.flatMap(({ inject = {} }) => targetsOf(inject))) {
    targets.set(describeRef(target), target);
  }
  for (const { statement, stated } of leaf.mentions) {
    for (const { kind, name, stage = 0, declaredBundle } of stated.targets ?? []) {
      const target = { ...refTo(kind, undefined, name), declaredBundle };
      targets.set(describeRef(target), target);
      if (statement === pass.own && stage <= (pass.job?.stage ?? 0)) awaited.push(target);
    }
  }
  return {
    targets: [...targets.values()],

    attempt: pass.attemptFor(runForLeaf(pass, leaf), awaited),
  };
}
