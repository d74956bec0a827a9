// Sorts the certificates of one CA into statements. Those that are declared together share one, and with it their
// Roles and their Job.
import * as pulumi from "@pulumi/pulumi";
import type { Authority } from "../kube/agent-config";
import type { KubeObject, ObjectRef } from "../kube/objects";
import { ISSUE_JOB } from "../kube/parts/jobs";
import { adapt, type AuthorityShape, type Part } from "../kube/parts/part";
import { statementParts } from "../kube/parts/statement";
import {
  OWN_NAMESPACE,
  type Registrant,
  registrantFor,
  requireFewEnough,
  statementOf,
  type Wanted,
  type WantedShape,
} from "../kube/parts/wanted";
import { STATEMENT_KEY } from "../kube/statement";
import type { CertificateSpec } from "../options/certificate";
import { kebabCase } from "../options/naming";
import type { ComponentBuilder, Resolved } from "./component-builder";
import { all, inputsIn, knownValue, type MaybeOutput, outputOf, propertyOf, when } from "./inputs";
import { leftOut } from "./stop";

export interface Member extends Resolved<CertificateSpec> {
  readonly builder: ComponentBuilder;
  /** As it was given. Certificates share a Role only if they have the same string or the very same input. */
  readonly namespace: unknown;
  /** What the agent injects into. In Pulumi these always come after the Secret. */
  readonly targets?: MaybeOutput<readonly Pick<ObjectRef, "kind" | "name">[]>;
  /** Another statement asks for the certificate. */
  readonly onlyTargets?: boolean;
}

/** A statement, as far as its members need it. */
export interface Membership {
  readonly registrant: Resolved<Registrant | undefined>;
  /** Under cluster issuance, the Job that fills the Secrets. */
  readonly ready: pulumi.Resource[];
}

interface Agent extends Resolved<Authority> {
  readonly shape: AuthorityShape & { readonly namespace?: unknown };
}

/**
 * All that a component waits for. A certificate that waits for more than a statement does cannot join it: that
 * might be something which in turn waits for the statement.
 */
export function prerequisitesOf(
  args: unknown,
  { parent, dependsOn }: pulumi.ComponentResourceOptions = {},
): Set<unknown> {
  const resources: unknown[] = [parent, dependsOn].flat().filter(Boolean);
  return new Set([...inputsIn(args), ...resources]);
}

export class Statements {
  readonly own: Membership;
  private readonly statements: ProgramStatement[];
  private count = 0;

  /** Declares the agent's own statement, with the CronJob. */
  constructor(
    private readonly builder: ComponentBuilder,
    private readonly agent: Agent,
    private readonly prerequisites: ReadonlySet<unknown>,
  ) {
    const own = new ProgramStatement(builder, agent, { prerequisites });
    this.own = own;
    this.statements = [own];
  }

  /** Without `prerequisites`, the CA was made for this certificate, and nothing can be waiting for it yet. */
  add(member: Member, prerequisites?: ReadonlySet<unknown>): Membership {
    requireFewEnough(this.agent.shape, ++this.count);
    let statement = this.statements.find((each) => each.admits(member, prerequisites ?? new Set()));
    if (!statement) {
      statement = this.register(member, { prerequisites: new Set([...this.prerequisites, ...(prerequisites ?? [])]) });
      this.statements.push(statement);
    }
    statement.add(member);
    return statement;
  }

  /** A statement of its own for targets that are found after the certificate was declared. */
  addTargets(id: string, member: Member, needs: readonly pulumi.Resource[]): void {
    this.register(member, { id, needs, prerequisites: new Set() }).add({ ...member, onlyTargets: true });
  }

  private register({ builder, spec, naming }: Member, options: StatementOptions): ProgramStatement {
    const { agent } = this;
    const registrantOf = (certificate: MaybeOutput<CertificateSpec>): MaybeOutput<Registrant> =>
      when(all({ certificate, authority: agent.naming }), (known) => {
        const { name, namespace } = known.certificate;
        return registrantFor(known.authority, [name, namespace, options.id ?? []].flat().join("."), known.certificate);
      });
    const registrant = { spec: registrantOf(spec), naming: registrantOf(naming) };
    const needs = [...this.builder.resources.values(), ...this.own.ready, ...(options.needs ?? [])];
    return new ProgramStatement(builder, agent, { ...options, registrant, needs });
  }
}

interface StatementOptions {
  readonly prerequisites: ReadonlySet<unknown>;
  readonly registrant?: Resolved<Registrant>;
  /** Set where it only adds targets. It then starts the ids of its parts. */
  readonly id?: string;
  readonly needs?: readonly pulumi.Resource[];
}

/** It takes members until the program next waits for something, which is the same point in every run. */
class ProgramStatement implements Membership {
  readonly registrant: Membership["registrant"];
  readonly ready: pulumi.Resource[];
  private readonly members: Member[] = [];
  private isOpen = true;

  constructor(
    private readonly builder: ComponentBuilder,
    private readonly agent: Agent,
    private readonly options: StatementOptions,
  ) {
    this.registrant = options.registrant ?? { spec: undefined, naming: undefined };
    const partsFor = (shape: WantedShape): Part<() => Wanted>[] =>
      adapt(statementParts(shape, { isOwn: !options.registrant }), (wanted: () => Wanted) => wanted());
    // Members need the first Job at once, so it is declared now, with contents that come later.
    const first = partsFor(this.shape()).filter(({ id }) => id === ISSUE_JOB);
    const closed = Promise.resolve().then(() => {
      this.isOpen = false;
      const shape = this.shape();
      const wanted = { spec: this.wanted(shape, "spec"), naming: this.wanted(shape, "naming") };
      const rest = partsFor(shape).filter(({ id }) => id !== ISSUE_JOB);
      const builders = [builder, ...this.members.map((member) => member.builder)];
      builder.waitFor(builders.flatMap(({ resources }) => resources.get("state") ?? []));
      builder.declare({ ...wanted, prefix: options.id, parts: rest.filter(({ kind }) => kind !== "Job") });

      const needs = [
        ...new Set([...(options.needs ?? []), ...builders.flatMap(({ resources }) => [...resources.values()])]),
      ];
      const spec = this.onceDeployed(wanted.spec, rest);
      const jobs = rest.filter(({ kind }) => kind === "Job");
      const issued = [...needs, ...this.ready, ...builders.flatMap(({ configurations }) => configurations)];
      builder.declare({ spec, naming: spec, prefix: options.id, parts: jobs, needs: issued });
      return { spec, needs };
    });
    const spec = outputOf(closed.then((known) => known.spec) as Promise<() => Wanted>);
    this.ready = builder.declare({ parts: first, spec, naming: spec, needs: closed.then(({ needs }) => needs) });
  }

  admits({ builder }: Member, prerequisites: ReadonlySet<unknown>): boolean {
    const hasSameProvider = builder.provider === this.builder.provider;
    return this.isOpen && hasSameProvider && [...prerequisites].every((each) => this.options.prerequisites.has(each));
  }

  add(member: Member): void {
    this.members.push(member);
  }

  /** A Job that finds an earlier statement in the cluster does nothing, and no later update would run it again. */
  private onceDeployed(spec: MaybeOutput<() => Wanted>, parts: readonly Part<never>[]): MaybeOutput<() => Wanted> {
    const prefixed = (id: string): string => [this.options.id ?? [], id].flat().join("-");
    const configMap = this.builder.resources.get(prefixed(parts.find(({ kind }) => kind === "ConfigMap")?.id ?? ""));
    if (!configMap || this.shape().jobs.length === 0) return spec;
    return outputOf(spec).apply(async (wanted): Promise<unknown> => {
      const data = await knownValue(propertyOf<pulumi.Output<KubeObject["data"]>>(configMap, "data"));
      const isBehind = data !== undefined && data[STATEMENT_KEY] !== statementOf(wanted()).text;
      return isBehind ? leftOut(this.builder, prefixed("statement"), configMap) : wanted;
    }) as pulumi.Output<() => Wanted>;
  }

  private shape(): WantedShape {
    const { agent, options } = this;
    const ids = new Map<unknown, string>(options.registrant ? [] : [[agent.shape.namespace, OWN_NAMESPACE]]);
    const namespaces: Record<string, number[]> = Object.create(null);
    for (const [index, { namespace, builder, onlyTargets }] of this.members.entries()) {
      if (onlyTargets) continue;
      const id = ids.get(namespace) ?? (typeof namespace === "string" ? namespace : `of.${kebabCase(builder.name)}`);
      ids.set(namespace, id);
      (namespaces[id] ??= []).push(index);
    }
    const injects = this.members.some(({ targets }) => targets);
    const issues = agent.shape.issuance === "cluster" && !options.id;
    return { namespaces, injects, jobs: [...(issues ? [{ stage: 0 }] : []), ...(injects ? [{ stage: 1 }] : [])] };
  }

  /** In a function, which spares Pulumi a walk through every certificate for every part. */
  private wanted(shape: WantedShape, which: keyof Resolved<unknown>): MaybeOutput<() => Wanted> {
    const members = this.members.map((member) => ({
      certificate: member[which],
      targets: which === "spec" ? member.targets : undefined,
      onlyTargets: member.onlyTargets,
    }));
    const inputs: unknown = { authority: this.agent[which], registrant: this.registrant[which], leaves: members };
    return when(inputs as MaybeOutput<Omit<Wanted, "shape">>, (known) => {
      const leaves = known.leaves.map((leaf) => ({
        ...leaf,
        targets: leaf.targets?.map(({ kind, name }) => ({ kind, name, stage: 1 })),
      }));
      const wanted = { ...known, leaves, shape };
      return () => wanted;
    });
  }
}
