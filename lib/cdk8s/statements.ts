// Sorts the certificates of one CA into statements: one for each chart, since each may be deployed by itself.
import { isDeepStrictEqual } from "node:util";
import { Chart } from "cdk8s";
import type { IConstruct } from "constructs";
import type { Authority } from "../kube/agent-config";
import { type Duties, wantedInStages } from "../kube/parts/stages";
import { statementParts } from "../kube/parts/statement";
import { type Registrant, registrantFor, requireFewEnough } from "../kube/parts/wanted";
import { waveOf } from "../kube/sync-order";
import type { CertificateSpec } from "../options/certificate";
import { labelName } from "../options/naming";
import type { ComponentBuilder } from "./component-builder";

/** Where no Job goes with it, a statement is split so that it fits a client-side apply. */
const MOST_WATCHED_IN_ONE = 2000;

interface Member {
  readonly builder: ComponentBuilder;
  readonly certificate?: CertificateSpec;
  duties: Duties;
}

/** A component's place in a statement. */
export interface Membership {
  readonly registrant?: Registrant;
  setDuties(duties: Duties): void;
}

export class Statements {
  private readonly byTag = new Map<string, ChartStatement>();
  private readonly sizes = new Map<string, number>();
  private readonly own: ChartStatement;
  private count = 0;

  /** Declares the agent's own statement, with the CronJob. */
  constructor(
    private readonly builder: ComponentBuilder,
    private readonly authority: Authority,
  ) {
    this.own = new ChartStatement(builder, authority);
    this.own.declare();
  }

  /** For a mesh, which has duties but no certificates. */
  addAuthority(): Membership {
    return this.own.add(this.builder);
  }

  add(builder: ComponentBuilder, certificate: CertificateSpec): Membership {
    requireFewEnough(this.authority, ++this.count);
    const tag = this.tagFor(builder, certificate);
    if (!tag) return this.own.add(builder, certificate);
    const statement =
      this.byTag.get(tag) ??
      new ChartStatement(builder, this.authority, registrantFor(this.authority, tag, certificate));
    this.byTag.set(tag, statement);
    return statement.add(builder, certificate);
  }

  /** Empty for the authority's own statement. */
  private tagFor({ construct }: ComponentBuilder, { annotations }: CertificateSpec): string {
    const chart = Chart.of(construct);
    const isOwnChart = chart === Chart.of(this.builder.construct);
    const steps = isOwnChart ? [] : [labelName(chart.node.path)];
    // The namespace and the Role of a certificate in a later wave may not exist before it.
    const wave = waveOf(annotations);
    if (isOwnChart ? wave > waveOf(this.authority.annotations) : wave !== 0) steps.push(labelName(`wave-${wave}`));
    const earlier = this.sizes.get(steps.join()) ?? 0;
    this.sizes.set(steps.join(), earlier + 1);
    const part = this.authority.issuance === "cluster" ? 0 : Math.floor(earlier / MOST_WATCHED_IN_ONE);
    if (part > 0) steps.push(`part-${part + 1}`);
    return steps.join(".");
  }
}

class ChartStatement {
  private readonly members: Member[] = [];
  private declaredFrom?: readonly Member[];

  constructor(
    private readonly builder: ComponentBuilder,
    private readonly authority: Authority,
    private readonly registrant?: Registrant,
  ) {
    builder.synthesis.rewriter.afterRewrite(() => builder.withLabel(() => this.declare()));
  }

  add(builder: ComponentBuilder, certificate?: CertificateSpec): Membership {
    const member: Member = { builder, certificate, duties: { targets: [] } };
    this.members.push(member);
    const setDuties = (duties: Duties): void => {
      member.duties = duties;
    };
    return { registrant: this.registrant, setDuties };
  }

  /** Declares the objects, or revises them where the app has changed since. */
  declare(): void {
    const members = this.members.filter(({ builder }) => isInApp(builder.construct)).map((member) => ({ ...member }));
    const isSame = (member: Member, index: number): boolean =>
      member.builder === this.declaredFrom?.[index]?.builder &&
      isDeepStrictEqual(member.duties, this.declaredFrom[index].duties);
    if (members.length === this.declaredFrom?.length && members.every(isSame)) return;
    this.declaredFrom = members;
    const wanted = wantedInStages({ authority: this.authority, registrant: this.registrant }, members);
    const host = this.registrant ? members[0]?.builder : this.builder;
    host?.revise(statementParts(wanted.shape, { isOwn: !this.registrant }), wanted);
  }
}

/** False once the construct, or one above it, has been removed. */
function isInApp(construct: IConstruct): boolean {
  return construct.node.scopes.every(
    (each) => !each.node.scope || each.node.scope.node.tryFindChild(each.node.id) === each,
  );
}
