// Fits the components into the rest of the app: bundles, placeholder Secrets and workloads to roll.
import { ApiObject, Chart } from "cdk8s";
import type { IConstruct } from "constructs";
import { about, CertloomError } from "../errors";
import {
  bundleFields,
  bundleFieldsFor,
  deadlockWarnings,
  injectOptionFor,
  requireEmptyPlaceholder,
} from "../kube/injection";
import { describeRef, type KubeObject, type Metadata, type ObjectRef, refOf, toBase64 } from "../kube/objects";
import { serviceOf, withTrust } from "../kube/parts/webhook";
import { withChecksum } from "../kube/restart";
import type { CommonSpec, Workload } from "../options/common";
import type { WebhookSpec } from "../options/webhook";

export type Labels = Readonly<Record<string, string>>;

/** A component, as the rest of the app is concerned with it. */
export interface Component {
  readonly construct: IConstruct;
  readonly label: string;
  readonly spec: CommonSpec & { readonly restart: readonly Workload[] };
  /** The Secret whose placeholder is dropped, and what takes that placeholder's labels. */
  readonly secret?: { readonly name: string; inherit(labels: Labels): void };
  readonly webhook?: WebhookSpec;
  /** In PEM: what the objects that call its Service are to declare, if anything. */
  readonly caBundle?: string;
  /** What its workloads' pod templates are to declare, if anything. */
  readonly checksum?: string;
  /** Is given the app's objects that point at the Service or are to be rolled. */
  useConsumers(found: readonly Consumer[]): void;
}

export interface Consumer extends ObjectRef {
  readonly chart: Chart;
  readonly annotations?: Metadata["annotations"];
}

type OnFound = (component: Component, object: KubeObject) => void;

const WORKLOADS = ["Deployment", "StatefulSet", "DaemonSet"];

export function topChartOf(construct: IConstruct): Chart {
  return construct.node.scopes.find(Chart.isChart) ?? Chart.of(construct);
}

export class AppRewriter {
  private readonly components: Component[] = [];
  /** Components by the Secret, Service and workloads that concern them. */
  private readonly index = new Map<string, Component[]>();
  private readonly ours = new WeakSet<ApiObject>();
  private readonly originals = new WeakMap<ApiObject, () => KubeObject>();

  private readonly laterSteps: (() => void)[] = [];

  constructor(private readonly warn: (line: string) => void) {}

  exclude(object: ApiObject): void {
    this.ours.add(object);
  }

  /** Adds a step for when every component knows its consumers. It may run several times. */
  afterRewrite(step: () => void): void {
    this.laterSteps.push(step);
  }

  add(component: Component): void {
    const { spec, secret, webhook } = component;
    const concerns: { kind: string; name: string }[] = [...spec.restart];
    if (secret) concerns.push({ kind: "Secret", name: secret.name });
    if (webhook) concerns.push({ kind: "Service", name: webhook.service });
    this.components.push(component);
    for (const { kind, name } of concerns) {
      const key = `${kind} ${spec.namespace}/${name}`;
      this.index.set(key, [...(this.index.get(key) ?? []), component]);
    }
  }

  rewriteApp(root: IConstruct): void {
    const found = new Map<Component, Consumer[]>();
    for (const object of root.node.findAll()) {
      if (!ApiObject.isApiObject(object) || this.ours.has(object) || !this.mayConcernUs(object)) continue;
      const onFound: OnFound = (component, json) => {
        const consumer = { ...refOf(json), chart: object.chart, annotations: json.metadata.annotations };
        found.set(component, [...(found.get(component) ?? []), consumer]);
      };
      const isDropped = this.rewrite(this.intercept(object)(), object, onFound) === undefined;
      if (isDropped) object.node.scope?.node.tryRemoveChild(object.node.id);
    }
    for (const component of this.components) {
      about(component.label, () => component.useConsumers(found.get(component) ?? []));
    }
    for (const step of this.laterSteps) step();
  }

  private mayConcernUs(object: ApiObject): boolean {
    const { kind, metadata, name } = object;
    return (
      kind === "List" ||
      Boolean(injectOptionFor(kind)) ||
      this.concerned(kind, metadata.namespace, name, object).length > 0
    );
  }

  /** JSON patches would not do: generated classes rename fields after patching, and users may patch later. */
  private intercept(object: ApiObject): () => KubeObject {
    const known = this.originals.get(object);
    if (known) return known;
    const original = object.toJson.bind(object);
    object.toJson = () => this.rewrite(original(), object, () => undefined);
    this.originals.set(object, original);
    return original;
  }

  /** Components in the object's own top-level chart, or failing that in any. */
  private concerned(kind: string, namespace: string | undefined, name: string, object: ApiObject): Component[] {
    const all = this.index.get(`${kind} ${namespace}/${name}`) ?? [];
    const near = all.filter(({ construct }) => topChartOf(construct) === topChartOf(object));
    return near.length > 0 ? near : all;
  }

  private rewrite(json: KubeObject, source: ApiObject, onFound: OnFound): KubeObject | undefined {
    if (json.kind === "List" && Array.isArray(json.items)) {
      return { ...json, items: json.items.flatMap((item: KubeObject) => this.rewrite(item, source, onFound) ?? []) };
    }
    const components = this.concerned(json.kind, json.metadata?.namespace, json.metadata?.name, source);
    if (json.kind === "Secret") {
      for (const component of components) replacePlaceholder(json, component);
      return components.length > 0 ? undefined : json;
    }
    if (!WORKLOADS.includes(json.kind)) return this.inject(json, source, onFound);
    let workload = json;
    for (const component of components) {
      if (!component.checksum) continue;
      onFound(component, json);
      workload = withChecksum(workload, component.spec, component.checksum);
    }
    return workload;
  }

  private inject(json: KubeObject, source: ApiObject, onFound: OnFound): KubeObject {
    let object = json;
    for (const component of this.serversCalledBy(json, source)) {
      const { webhook, caBundle, label } = component;
      if (!webhook) continue;
      const fields = bundleFieldsFor(object, serviceOf(webhook));
      for (const warning of deadlockWarnings(fields, webhook.guardedNamespaces)) this.warn(`${label}: ${warning}`);
      onFound(component, json);
      object = withTrust(object, fields, webhook, caBundle && toBase64(caBundle));
    }
    return object;
  }

  private serversCalledBy(json: KubeObject, source: ApiObject): Set<Component> {
    const servers = new Set<Component>();
    for (const { service } of bundleFields(json)) {
      const [component, other] = service ? this.concerned("Service", service.namespace, service.name, source) : [];
      if (component && other) {
        const message = `${component.label} and ${other.label} both serve the Service that ${describeRef(refOf(json))} calls.`;
        throw new CertloomError(
          "DUPLICATE_OBJECT",
          `${message} Keep one, or put each in a chart with its own objects.`,
        );
      }
      if (component) servers.add(component);
    }
    return servers;
  }
}

function replacePlaceholder(placeholder: KubeObject, { label, secret }: Component): void {
  about(label, () => requireEmptyPlaceholder(placeholder, refOf(placeholder)));
  if (placeholder.metadata.labels) secret?.inherit(placeholder.metadata.labels);
}
