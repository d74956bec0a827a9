// A component's state, as one dynamic resource in the stack.
import * as pulumi from "@pulumi/pulumi";
import { about } from "../errors";
import type { Content, Facts } from "../kube/contents";
import { packagedFile } from "../kube/packaged-file";
import type { Part } from "../kube/parts/part";
import { contentField, FACTS, type Fields, planFields, type Request } from "./check";
import { type MaybeOutput, outputOf, propertyOf } from "./inputs";
import { Stack } from "./stack";

/** Stacks store this text, and `destroy` runs it without the program. It must never change. */
const PROVIDER = `exports.handler = () => ({
  check: async (olds, news) => require(news.module).check(olds, news),
  create: async (inputs) => ({ id: "state", outs: inputs }),
  update: async (id, olds, news) => ({ outs: news }),
});`;

const TYPE = "pulumi-nodejs:dynamic/certloom:State";
const CHECK = "pulumi/check.js";
const PLACEHOLDER = "(not planned)";
const ALWAYS = ["format", "issuance", "handsOver", "reason", "changedAt"];

export interface StateFields {
  readonly open?: readonly string[];
  readonly secret?: readonly string[];
  /** Parts whose contents it provides. */
  readonly contents?: readonly Pick<Part<never>, "id" | "kind">[];
}

/** The component that a state belongs to. */
export interface StateOwner {
  readonly component: pulumi.ComponentResource;
  readonly name: string;
  readonly label: string;
}

class StateResource extends pulumi.CustomResource {}

/**
 * Has the engine end the operation, through a resource whose check fails. A rejected Output alone would leave an
 * inline program waiting for ever for the resources that depend on it.
 */
export function stopEngine({ name, component }: StateOwner, failure: string): void {
  const inputs = { __provider: PROVIDER, module: packagedFile(CHECK), failure };
  new StateResource(TYPE, `${name}-error`, inputs, { parent: component, provider: Stack.current().provider });
}

export class State {
  readonly resource: pulumi.Resource;
  private readonly planLocally: () => pulumi.Output<Fields>;
  private local?: pulumi.Output<Fields>;
  private readonly contentIds: readonly string[];

  /** Under cluster issuance, where it only guards against a change of issuance that would lose the keys. */
  static forCluster(owner: StateOwner): State {
    return new State(owner, { kind: "cluster" }, { open: ["lastBundle"] });
  }

  constructor(
    owner: StateOwner,
    request: MaybeOutput<Request>,
    { open = [], secret = [], contents = [] }: StateFields,
  ) {
    const { now, provider } = Stack.current();
    const contentFields = (isSecret: boolean): string[] =>
      contents.filter(({ kind }) => (kind === "Secret") === isSecret).map(({ id }) => contentField(id));
    const secrets = ["state", ...secret, ...contentFields(true)];
    const requestText = outputOf(request).apply((value) => JSON.stringify(value));
    const inputs = {
      ...Object.fromEntries([...ALWAYS, ...open, ...contentFields(false)].map((name) => [name, PLACEHOLDER])),
      // The engine marks a checked input as secret only if the program's input of that name was.
      ...Object.fromEntries(secrets.map((name) => [name, pulumi.secret(PLACEHOLDER)])),
      __provider: PROVIDER,
      // `check` drops these, so they are never stored.
      module: packagedFile(CHECK),
      preview: String(pulumi.runtime.isDryRun()),
      request: pulumi.secret(requestText),
      label: owner.label,
      now,
    };
    const options = { parent: owner.component, provider, additionalSecretOutputs: secrets };
    this.resource = new StateResource(TYPE, `${owner.name}-state`, inputs, options);
    this.contentIds = contents.map(({ id }) => id);
    this.planLocally = () =>
      pulumi
        .unsecret(requestText)
        .apply((text) => about(owner.label, () => planFields(JSON.parse(text) as Request, {}, now)));

    pulumi.all([this.stored("reason"), this.stored("changedAt")]).apply(([reason = "", changedAt]) => {
      const isGrave = /Distrusted:|no CA in the state/.test(reason);
      if (changedAt === now) void pulumi.log[isGrave ? "warn" : "info"](reason, owner.component);
    });
  }

  /** Under `setMocks` no provider runs, so the component plans as for a first deployment. */
  field(name: string): pulumi.Output<string> {
    return this.stored(name).apply((value) => {
      if (value !== undefined && value !== PLACEHOLDER) return pulumi.output(value);
      this.local ??= this.planLocally();
      return this.local.apply((fields) => fields[name] ?? "");
    });
  }

  json<T>(name: string): pulumi.Output<T> {
    return this.field(name).apply((text) => JSON.parse(text) as T) as pulumi.Output<T>;
  }

  facts(names: readonly (keyof Facts)[] = FACTS): Partial<Record<keyof Facts, pulumi.Output<string>>> {
    return Object.fromEntries(names.map((name) => [name, this.field(name)]));
  }

  content(partId: string): pulumi.Output<Content> | undefined {
    return this.contentIds.includes(partId) ? this.json<Content>(contentField(partId)) : undefined;
  }

  private stored(name: string): pulumi.Output<string | undefined> {
    return pulumi.output(propertyOf<pulumi.Output<string | undefined>>(this.resource, name));
  }
}
