// What the components of one app share, and the work that must wait until the whole app is there.
import type { Chart } from "cdk8s";
import type { IConstruct } from "constructs";
import type { ObjectRef } from "../kube/objects";
import { Claims } from "../kube/parts/part";
import { AppRewriter } from "./app-rewriter";
import { AppState } from "./app-state";

const SYNTHESIS = Symbol.for("certloom.cdk8s.synthesis");

export class Synthesis {
  /** One moment for the whole app, so that a CA and its leaves agree on what is due. */
  readonly now = Date.now();
  readonly appState = new AppState();
  readonly rewriter = new AppRewriter((line) => this.note(line));
  private readonly claims = new Map<Chart, Claims>();
  private readonly notes = new Set<string>();
  private readonly said = new Set<string>();

  static of(construct: IConstruct): Synthesis {
    const root = construct.node.root as IConstruct & { [SYNTHESIS]?: Synthesis };
    root[SYNTHESIS] ??= new Synthesis(root);
    return root[SYNTHESIS];
  }

  // Validation is the only hook that cdk8s has between building an app and writing it. It runs several times.
  private constructor(root: IConstruct) {
    root.node.addValidation({
      validate: () => {
        this.rewriter.rewriteApp(root);
        const { results, closing } = this.appState.commit();
        for (const line of [...results, ...this.notes, ...closing]) {
          if (!this.said.has(line)) process.stderr.write(`certloom: ${line}\n`);
          this.said.add(line);
        }
        return [];
      },
    });
  }

  /** Says a line on stderr, once, if the app is synthesised. */
  note(line: string): void {
    this.notes.add(line);
  }

  /** Top-level charts may be meant for different clusters, so each has its own names. */
  claimsIn(chart: Chart): Claims {
    const claims = this.claims.get(chart) ?? new Claims();
    this.claims.set(chart, claims);
    return claims;
  }

  /** The top-level charts that write this object. */
  chartsWriting(object: ObjectRef): Chart[] {
    return [...this.claims].filter(([, claims]) => claims.has(object)).map(([chart]) => chart);
  }
}
