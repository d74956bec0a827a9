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
import { describeRef, type KubeObject, type ObjectRef, refOf, toBase64 } from "../kube/objects";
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
  /** Known where the deployment issues. */
  readonly issued?: { readonly caBundle: string; readonly checksum?: string };
  /** Declares what the agent needs, given the app's objects that point at the Service or are to be rolled. */
  declareConsumers(found: readonly ObjectRef[]): void;
}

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

  constructor(private readonly warn: (line: string) => void) {}

  exclude(object: ApiObject): void {
    this.ours.add(object);
  }

  add(component: Component): void {
    const { spec, secret, webhook } = component;
    const concerns = [
      ...spec.restart,
      ...(secret ? [{ kind: "Secret", name: secret.name }] : []),
      ...(webhook ? [{ kind: "Service", name: webhook.service }] : []),
    ];
    this.components.push(component);
    for (const { kind, name } of concerns) {
      const key = `${kind} ${spec.namespace}/${name}`;
      this.index.set(key, [...(this.index.get(key) ?? []), component]);
    }
  }

  rewriteApp(root: IConstruct): void {
    const found = new Map<Component, ObjectRef[]>();
    const record = (component: Component, object: ObjectRef): unknown =>
      found.set(component, [...(found.get(component) ?? []), object]);
    for (const object of root.node.findAll()) {
      if (!ApiObject.isApiObject(object) || this.ours.has(object) || !this.mayConcernUs(object)) continue;
      const isDropped = this.rewrite(this.intercept(object)(), object, record) === undefined;
      if (isDropped) object.node.scope?.node.tryRemoveChild(object.node.id);
    }
    for (const component of this.components) {
      about(component.label, () => component.declareConsumers(found.get(component) ?? []));
    }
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
    let original = this.originals.get(object);
    if (!original) {
      const toJson = (original = object.toJson.bind(object));
      object.toJson = () => this.rewrite(toJson(), object, () => undefined);
      this.originals.set(object, original);
    }
    return original;
  }

  /** Components in the object's own top-level chart, or failing that in any. */
  private concerned(kind: string, namespace: string | undefined, name: string, object: ApiObject): Component[] {
    const all = this.index.get(`${kind} ${namespace}/${name}`) ?? [];
    const near = all.filter(({ construct }) => topChartOf(construct) === topChartOf(object));
    return near.length > 0 ? near : all;
  }

  private rewrite(
    json: KubeObject,
    source: ApiObject,
    record: (component: Component, object: ObjectRef) => unknown,
  ): KubeObject | undefined {
    if (json.kind === "List" && Array.isArray(json.items)) {
      return { ...json, items: json.items.flatMap((item: KubeObject) => this.rewrite(item, source, record) ?? []) };
    }
    const components = this.concerned(json.kind, json.metadata?.namespace, json.metadata?.name, source);
    if (json.kind === "Secret") {
      for (const component of components) replacePlaceholder(json, component);
      return components.length > 0 ? undefined : json;
    }
    if (!WORKLOADS.includes(json.kind)) return this.inject(json, source, record);
    return components.reduce((workload, component) => {
      const checksum = component.issued?.checksum;
      if (checksum) record(component, refOf(json));
      return checksum ? withChecksum(workload, component.spec, checksum) : workload;
    }, json);
  }

  private inject(
    json: KubeObject,
    source: ApiObject,
    record: (component: Component, object: ObjectRef) => unknown,
  ): KubeObject {
    const servers = bundleFields(json).flatMap(({ service }) => {
      const [component, other] = service ? this.concerned("Service", service.namespace, service.name, source) : [];
      if (!other) return component ?? [];
      const message = `${component?.label} and ${other.label} both serve the Service that ${describeRef(refOf(json))} calls.`;
      throw new CertloomError("DUPLICATE_OBJECT", `${message} Keep one, or put each in a chart with its own objects.`);
    });
    return [...new Set(servers)].reduce((object, component) => {
      const { webhook, issued, label } = component;
      if (!webhook) return object;
      const fields = bundleFieldsFor(object, serviceOf(webhook));
      for (const warning of deadlockWarnings(fields, webhook.guardedNamespaces)) this.warn(`${label}: ${warning}`);
      record(component, refOf(json));
      return withTrust(object, fields, webhook, issued && toBase64(issued.caBundle));
    }, json);
  }
}

function replacePlaceholder(placeholder: KubeObject, { label, secret }: Component): void {
  about(label, () => requireEmptyPlaceholder(placeholder, refOf(placeholder)));
  if (placeholder.metadata.labels) secret?.inherit(placeholder.metadata.labels);
}
