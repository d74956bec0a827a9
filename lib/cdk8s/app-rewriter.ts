// Fits the components into the rest of the app: bundles, placeholder Secrets and workloads to roll.
import { ApiObject, Chart } from "cdk8s";
import type { IConstruct } from "constructs";
import { about, CertloomError } from "../errors";
import { objectsIn } from "../formats/object-stream";
import {
  type BundleField,
  bundleFields,
  bundleFieldsFor,
  coversHost,
  deadlockWarnings,
  hostOf,
  injectOptionFor,
  requireEmptyPlaceholder,
  serverOf,
} from "../kube/injection";
import { describeRef, type KubeObject, type Metadata, type ObjectRef, refOf, toBase64 } from "../kube/objects";
import { withTrust } from "../kube/parts/webhook";
import { withChecksum } from "../kube/restart";
import { WIRED_KINDS } from "../kube/wiring-warnings";
import type { CertificateSpec } from "../options/certificate";
import type { CommonSpec, Workload } from "../options/common";
import type { WebhookSpec } from "../options/webhook";
import { wiringWarnings } from "./wiring-check";

export type Labels = Readonly<Record<string, string>>;

/** A component, as the rest of the app is concerned with it. */
export interface Component {
  readonly construct: IConstruct;
  readonly label: string;
  readonly spec: CommonSpec & { readonly restart: readonly Workload[] };
  /** The Secret whose placeholder is dropped, and what takes that placeholder's labels. */
  readonly secret?: { readonly certificate: CertificateSpec; inherit(labels: Labels): void };
  /** With `callers`, only those objects get its bundle. */
  readonly webhook?: WebhookSpec & { readonly callers?: readonly Pick<ObjectRef, "kind" | "name">[] };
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
  /** Components by the Secret, hosts and workloads that concern them. */
  private readonly index = new Map<string, Component[]>();
  private readonly ours = new WeakSet<ApiObject>();
  /** For each object that is rewritten: its JSON before that, and its namespace where it names none. */
  private readonly sources = new WeakMap<ApiObject, { toJson: () => unknown; namespace?: string }>();
  /** How many objects and components there were when the wiring was last checked. */
  private checked = "";

  private readonly earlierSteps: (() => void)[] = [];
  private readonly laterSteps: (() => void)[] = [];

  constructor(private readonly warn: (line: string) => void) {}

  exclude(object: ApiObject): void {
    this.ours.add(object);
  }

  isOurs(object: ApiObject): boolean {
    return this.ours.has(object);
  }

  /** Adds a step for when the app is complete, which may still add components. It may run several times. */
  beforeRewrite(step: () => void): void {
    this.earlierSteps.push(step);
  }

  /** What gives the object's JSON before it is rewritten. */
  sourceOf(object: ApiObject): () => unknown {
    return this.sources.get(object)?.toJson ?? object.toJson.bind(object);
  }

  /** JSON patches would not do: generated classes rename fields after patching, and users may patch later. */
  setSource(object: ApiObject, toJson: () => unknown, namespace?: string): void {
    this.sources.set(object, { toJson, namespace });
    object.toJson = () => this.rewrite(toJson() as KubeObject, object, () => undefined);
  }

  /** Adds a step for when every component knows its consumers. It may run several times. */
  afterRewrite(step: () => void): void {
    this.laterSteps.push(step);
  }

  add(component: Component): void {
    const { spec, secret, webhook } = component;
    const concerns: { kind: string; name: string }[] = [...spec.restart];
    if (secret) concerns.push({ kind: "Secret", name: secret.certificate.secretName });
    const keys = concerns.map(({ kind, name }) => `${kind} ${spec.namespace}/${name}`);
    if (webhook) keys.push(...serverOf(webhook).serviceHosts);
    this.components.push(component);
    for (const key of new Set(keys)) this.index.set(key, [...(this.index.get(key) ?? []), component]);
  }

  rewriteApp(root: IConstruct): void {
    for (const step of this.earlierSteps) step();
    const found = new Map<Component, Consumer[]>();
    const objects = root.node
      .findAll()
      .filter(ApiObject.isApiObject)
      .filter((object) => !this.ours.has(object));
    for (const object of objects.filter((each) => this.mayConcernUs(each))) {
      const onFound: OnFound = (component, json) => {
        const consumer = { ...refOf(json), chart: object.chart, annotations: json.metadata.annotations };
        found.set(component, [...(found.get(component) ?? []), consumer]);
      };
      if (!this.sources.has(object)) this.setSource(object, this.sourceOf(object));
      const isDropped = this.rewrite(this.sourceOf(object)() as KubeObject, object, onFound) === undefined;
      if (isDropped) object.node.scope?.node.tryRemoveChild(object.node.id);
    }
    for (const component of this.components) {
      about(component.label, () => component.useConsumers(found.get(component) ?? []));
    }
    this.checkWiring(objects, found);
    for (const step of this.laterSteps) step();
  }

  private checkWiring(objects: readonly ApiObject[], found: ReadonlyMap<Component, readonly Consumer[]>): void {
    const size = `${objects.length} ${this.components.length}`;
    if (size === this.checked) return;
    this.checked = size;
    const plain = objects
      .filter(({ kind }) => kind === "List" || WIRED_KINDS.includes(kind) || injectOptionFor(kind))
      .flatMap((object) => objectsIn(this.sourceOf(object)()).objects.map((listed) => listed.object));
    const called = [...found].filter(([, consumers]) => consumers.some(({ kind }) => injectOptionFor(kind)));
    const warnings = wiringWarnings(plain, this.components, new Set(called.map(([component]) => component)));
    for (const warning of warnings) this.warn(warning);
  }

  private mayConcernUs(object: ApiObject): boolean {
    const { kind, metadata, name } = object;
    return (
      kind === "List" ||
      Boolean(injectOptionFor(kind)) ||
      this.concerned(kind, metadata.namespace, name, object).length > 0
    );
  }

  private concerned(kind: string, namespace: string | undefined, name: string, object: ApiObject): Component[] {
    const key = `${kind} ${namespace ?? this.sources.get(object)?.namespace}/${name}`;
    return nearest(this.index.get(key) ?? [], object);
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
      const fields = bundleFieldsFor(object, serverOf(webhook));
      for (const warning of deadlockWarnings(fields, webhook)) this.warn(`${label}: ${warning}`);
      onFound(component, json);
      object = withTrust(object, fields, webhook, caBundle && toBase64(caBundle));
    }
    return object;
  }

  private serversCalledBy(json: KubeObject, source: ApiObject): Set<Component> {
    const servers = new Set<Component>();
    for (const field of bundleFields(json)) {
      const [component, other] = nearest(this.serversOf(field, json), source);
      if (component && other && !field.service) {
        const both = `${component.label} and ${other.label} both cover ${hostOf(field)}`;
        this.warn(`${both}, so ${describeRef(refOf(json))} gets no bundle for that URL. Remove the name from one.`);
        continue;
      }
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

  private serversOf(field: BundleField, { kind, metadata }: KubeObject): Component[] {
    const host = hostOf(field) ?? "";
    const candidates = field.service
      ? (this.index.get(host) ?? [])
      : this.components.filter(({ webhook }) => webhook && coversHost(serverOf(webhook).urlHosts, host));
    return candidates.filter(
      ({ webhook }) => webhook?.callers?.some((each) => each.kind === kind && each.name === metadata.name) ?? true,
    );
  }
}

/** Those in the object's own top-level chart, or failing that all. */
function nearest(components: Component[], object: ApiObject): Component[] {
  const near = components.filter(({ construct }) => topChartOf(construct) === topChartOf(object));
  return near.length > 0 ? near : components;
}

function replacePlaceholder(placeholder: KubeObject, { label, secret }: Component): void {
  about(label, () => requireEmptyPlaceholder(placeholder, refOf(placeholder)));
  if (placeholder.metadata.labels) secret?.inherit(placeholder.metadata.labels);
}
