// One component's dealings with Pulumi: its options, and its resources in the order that they need.
import * as pulumi from "@pulumi/pulumi";
import { about, CertloomError } from "../errors";
import { injectOptionFor } from "../kube/injection";
import { kindOf, type KubeObject, mergeAnnotations, refOf } from "../kube/objects";
import { ISSUE_JOB } from "../kube/parts/jobs";
import type { Part, Shape } from "../kube/parts/part";
import type { CaSpec } from "../options/ca";
import type { CertificateContext } from "../options/certificate";
import { type Level, mergeLevels } from "../options/levels";
import { invalid } from "../options/schema";
import { requireImportSupport } from "./adoption";
import { all, isInput, knownValue, type MaybeOutput, outputOf, propertyOf, requirePlainShape, when } from "./inputs";
import { isPublishing } from "./moved-bundles";
import { NamespaceGate } from "./namespace-gate";
import { namingOptions } from "./naming-options";
import type { Request } from "./planning";
import { classOf, declareInPlace, declareObject, declareWhole, FORCE, SKIP_AWAIT } from "./resources";
import { Stack } from "./stack";
import { withoutStackTraces } from "./stack-traces";
import type { State } from "./state";
import { stopEngine } from "./stop";

export interface AdoptArgs {
  /**
   * Takes up the Secrets and ConfigMaps that an earlier install retained, and manages them from now on. They must all
   * exist, so remove it after that update. Default: `false`.
   */
  readonly adopt?: boolean;
}

/** A spec, and one from only the options that name and place objects, which a preview knows more often. */
export interface Resolved<Spec> {
  readonly spec: MaybeOutput<Spec>;
  readonly naming: MaybeOutput<Spec>;
}

export interface Declaration<Spec> extends Resolved<Spec> {
  readonly parts: readonly Part<Spec>[];
  readonly shape?: Shape & AdoptArgs;
  readonly state?: State;
  /** Resources outside these parts that a Job among them needs. */
  readonly needs?: pulumi.Resource[] | Promise<pulumi.Resource[]>;
  /** Tells these parts from others of this component that have the same ids. */
  readonly prefix?: string;
}

const KEY_OPTIONS = ["privateKey", "from", "keystores"];

export class ComponentBuilder {
  readonly label: string;
  /** Every resource so far that is not a Job, by part id. */
  readonly resources = new Map<string, pulumi.Resource>();
  /** Its webhook configurations. They wait for the Job that issues, so only a later Job may wait for them. */
  readonly configurations: pulumi.Resource[] = [];
  /** Whether an error can still reach whoever called the component's constructor. */
  private isConstructing = true;
  private hasFailed = false;
  private hasOwnMetadata = false;
  private readonly gate = new NamespaceGate();
  private accepted: Promise<unknown> = Promise.resolve();

  constructor(
    readonly component: pulumi.ComponentResource,
    readonly name: string,
    type: string,
  ) {
    this.label = `${type} ${JSON.stringify(name)}`;
    queueMicrotask(() => {
      this.isConstructing = false;
    });
  }

  get provider(): pulumi.ProviderResource | undefined {
    return this.component.getProvider("kubernetes:core/v1:Secret");
  }

  /** Runs `work`, and names this component in its errors. */
  withLabel<T>(work: () => T): T {
    try {
      return about(this.label, work);
    } catch (error) {
      if (!this.isConstructing && !this.hasFailed && CertloomError.is(error)) stopEngine(this, error.message);
      this.hasFailed = true;
      throw error;
    }
  }

  /** Says each of the lines, once they are known. */
  warn(lines: MaybeOutput<string[]>): void {
    when(lines, (known) => {
      for (const line of known) void pulumi.log.warn(line, this.component);
    });
  }

  /** The options as they decide which resources exist. Other values in them may still be inputs. */
  shape<T>(options: object, levels: readonly Level[]): T {
    const merged = mergeLevels(options, levels);
    requirePlainShape(merged);
    if ("encryption" in merged && merged.encryption) {
      throw invalid(
        "encryption",
        merged.encryption,
        "It is for cdk8s. Pulumi encrypts secrets in the stack: remove it.",
      );
    }
    const { adopt, labels, annotations, secretLabels, secretAnnotations } = merged as Record<string, unknown>;
    if (adopt) requireImportSupport();
    this.hasOwnMetadata = Boolean(labels || annotations || secretLabels || secretAnnotations);
    return merged as T;
  }

  /** `authority` is the CA of a certificate. */
  resolve<Spec>(
    options: object,
    levels: readonly Level[],
    resolve: (options: object, context: CertificateContext) => Spec,
    authority?: Resolved<CaSpec>,
  ): Resolved<Spec> {
    const from = (
      values: object,
      context: { levels: readonly Level[]; authority?: MaybeOutput<CaSpec> },
    ): MaybeOutput<Spec> =>
      when({ values, context }, (known) =>
        this.withLabel(() => resolve(known.values, { id: this.name, ...known.context } as CertificateContext)),
      );
    // Keys go only into the state's secret request. Left marked, they would turn every object's fields secret.
    const unmarked = Object.entries(options).map(([name, value]) => {
      const known = KEY_OPTIONS.includes(name) ? when(value, (plain) => plain) : value;
      return [name, KEY_OPTIONS.includes(name) && isInput(known) ? pulumi.unsecret(outputOf(known)) : known];
    });
    const spec = from(Object.fromEntries(unmarked), { levels, authority: authority?.spec });
    if (!isInput(spec)) return { spec, naming: spec };
    const naming = namingOptions(mergeLevels(options, levels));
    return { spec, naming: from(naming, { levels: [], authority: authority?.naming }) };
  }

  /** The live Secret that `adopt` takes up. */
  retained(adopt: boolean | undefined, id: MaybeOutput<string>): MaybeOutput<Request["retained"]> {
    if (!adopt) return undefined;
    const secret = classOf(kindOf("Secret")).get(`${this.name}-retained`, id, { parent: this.component });
    return outputOf<Request["retained"]>({
      data: propertyOf(secret, "data"),
      metadata: propertyOf(secret, "metadata"),
    });
  }

  /**
   * Holds back later parts until these states have accepted the change. It adds no dependency, which would make
   * destroying one certificate take its CA's objects along.
   */
  waitFor(states: readonly pulumi.Resource[]): void {
    const registered = Promise.all([this.accepted, ...states.map(({ urn }) => knownValue(urn))]);
    // A state reports its own failure.
    this.accepted = registered.catch(() => undefined);
  }

  /** Declares the parts. The result is what must be done before the certificate can be used. */
  declare<Spec>(declaration: Declaration<Spec>): pulumi.Resource[] {
    const declared = [];
    // A Job waits for these resources, and must not start if the state refuses the change.
    if (declaration.state) {
      this.resources.set("state", declaration.state.resource);
      this.waitFor([declaration.state.resource]);
    }
    for (const each of declaration.parts) {
      const part = declaration.prefix ? { ...each, id: `${declaration.prefix}-${each.id}` } : each;
      const resource = withoutStackTraces(() => this.declarePart(part, declaration));
      if (part.kind !== "Job") this.resources.set(part.id, resource);
      if (part.id === ISSUE_JOB || declaration.state?.content(part.id)) declared.push(resource);
    }
    return declared;
  }

  /** The part's object, once no other component has claimed it. */
  build<Spec>(part: Part<Spec>, spec: MaybeOutput<Spec>): pulumi.Output<KubeObject> {
    const claims = Stack.current().claimsUnder(this.provider);
    // As an Output, the URN would make each child wait for the component, and so for its siblings.
    return outputOf(all({ spec, urn: knownValue(this.component.urn) })).apply((known) =>
      this.withLabel(() => {
        const object = part.build(known.spec as Spec);
        claims.claim(refOf(object), `${known.urn}/${part.id}`, this.label);
        return withPulumiAnnotations(object, part.id);
      }),
    );
  }

  private declarePart<Spec>(part: Part<Spec>, declaration: Declaration<Spec>): pulumi.Resource {
    const { spec, naming, state, needs = [] } = declaration;
    const name = `${this.name}-${part.id}`;
    const object = this.build(part, spec);
    const { isNamedByContent } = part;
    const identity = isNamedByContent || naming === spec ? object : this.build(part, naming);
    const options: pulumi.CustomResourceOptions = { parent: this.component };
    // What is named by its content is replaced at each change, which an inherited `protect` would stop.
    if (isNamedByContent) options.protect = false;
    if (state && isPublishing(part)) {
      options.aliases = [state.formerId(part.id).then((id) => ({ name: `${this.name}-${id}` }))];
    }

    if (part.kind === "Job") {
      const earlier = [...this.resources.values()];
      const dependsOn = Promise.resolve(needs).then((more) => [...more, ...earlier]);
      return declareObject(name, part, { identity, object }, { ...options, dependsOn });
    }
    const content = state?.content(part.id);
    // Pulumi deletes dependents first, so the policy still stands when a destroy reaches the Secret.
    const binding = content && this.resources.get("protection-binding");
    const policy = part.id === "protection-binding" ? this.resources.get("protection") : undefined;
    options.dependsOn = this.gate.dependsOn([binding, policy], this.accepted);
    if (content && declaration.shape?.deletionPolicy === "Retain") options.retainOnDelete = true;
    const inPlace = {
      content,
      adopts: Boolean(content && declaration.shape?.adopt),
      hasOwnMetadata: this.hasOwnMetadata,
    };
    const resource =
      part.kind === "Secret" || part.kind === "ConfigMap"
        ? declareInPlace(name, part, { identity, object }, options, inPlace)
        : declareWhole(name, part, { identity, object }, options, inPlace);
    this.gate.add(
      resource,
      identity.apply(({ metadata }) => metadata.namespace),
    );
    return resource;
  }
}

function withPulumiAnnotations(object: KubeObject, id: string): KubeObject {
  const forJob = id === ISSUE_JOB ? { "pulumi.com/replaceUnready": "true" } : SKIP_AWAIT;
  // The agent or cert-manager may have written the bundle before a switch.
  const forOthers = injectOptionFor(object.kind) && FORCE;
  const annotations = mergeAnnotations(object.metadata.annotations, object.kind === "Job" ? forJob : forOthers);
  // The API server drops an empty map, which a refresh would report as a change.
  return {
    ...object,
    metadata: { ...object.metadata, annotations: Object.keys(annotations).length > 0 ? annotations : undefined },
  };
}

/** `value`, but only once these resources are done. Unlike an id, a URN is known in a preview. */
export function after<T>(resources: readonly pulumi.Resource[], value: MaybeOutput<T>): pulumi.Output<T> {
  return outputOf({ value, urns: resources.map(({ urn }) => urn) }).apply((known) => known.value as T);
}
