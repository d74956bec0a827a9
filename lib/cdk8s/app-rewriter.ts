// Fits the components into the rest of the app: bundles, placeholder Secrets and workloads to roll.
import { ApiObject, Chart } from "cdk8s";
import type { IConstruct } from "constructs";
import { about, CertloomError } from "../errors";
import { bundleSlots, deadlockWarnings, injectOptionFor, requireEmptyPlaceholder, slotsFor } from "../kube/injection";
import { describeRef, type KubeObject, type ObjectRef, refOf, toBase64 } from "../kube/objects";
import { serviceOf, trusting } from "../kube/parts/webhook";
import { withChecksum } from "../kube/restart";
import type { CommonSpec, Workload } from "../options/common";
import type { WebhookSpec } from "../options/webhook";

export type Labels = Readonly<Record<string, string>>;

/** A component, as the rest of the app is concerned with it. */
export interface Member {
  readonly construct: IConstruct;
  readonly label: string;
  readonly spec: CommonSpec & { readonly restart: readonly Workload[] };
  /** The Secret whose placeholder gives way, and what takes that placeholder's labels. */
  readonly secret?: { readonly name: string; inherit(labels: Labels): void };
  readonly webhook?: WebhookSpec;
  /** Known where the deployment issues. */
  readonly issued?: { readonly caBundle: string; readonly checksum?: string };
  /** Declares what the agent needs, given the app's objects that point at the Service or are to be rolled. */
  follow(found: readonly ObjectRef[]): void;
}

const WORKLOADS = ["Deployment", "StatefulSet", "DaemonSet"];

export function topChartOf(construct: IConstruct): Chart {
  return construct.node.scopes.find(Chart.isChart) ?? Chart.of(construct);
}

export class Weaver {
  private readonly members: Member[] = [];
  /** Members by the Secret, Service and workloads that concern them. */
  private readonly index = new Map<string, Member[]>();
  private readonly ours = new WeakSet<ApiObject>();
  private readonly originals = new WeakMap<ApiObject, () => KubeObject>();

  constructor(private readonly warn: (line: string) => void) {}

  leaveAlone(object: ApiObject): void {
    this.ours.add(object);
  }

  add(member: Member): void {
    const { spec, secret, webhook } = member;
    const concerns = [
      ...spec.restart,
      ...(secret ? [{ kind: "Secret", name: secret.name }] : []),
      ...(webhook ? [{ kind: "Service", name: webhook.service }] : []),
    ];
    this.members.push(member);
    for (const { kind, name } of concerns) {
      const key = `${kind} ${spec.namespace}/${name}`;
      this.index.set(key, [...(this.index.get(key) ?? []), member]);
    }
  }

  weave(root: IConstruct): void {
    const found = new Map<Member, ObjectRef[]>();
    const record = (member: Member, object: ObjectRef): unknown =>
      found.set(member, [...(found.get(member) ?? []), object]);
    for (const object of root.node.findAll()) {
      if (!ApiObject.isApiObject(object) || this.ours.has(object) || !this.mayConcernUs(object)) continue;
      const isDropped = this.rewrite(this.intercept(object)(), object, record) === undefined;
      if (isDropped) object.node.scope?.node.tryRemoveChild(object.node.id);
    }
    for (const member of this.members) about(member.label, () => member.follow(found.get(member) ?? []));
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

  /** Members in the object's own top-level chart, or failing that in any. */
  private concerned(kind: string, namespace: string | undefined, name: string, object: ApiObject): Member[] {
    const all = this.index.get(`${kind} ${namespace}/${name}`) ?? [];
    const near = all.filter(({ construct }) => topChartOf(construct) === topChartOf(object));
    return near.length > 0 ? near : all;
  }

  private rewrite(
    json: KubeObject,
    source: ApiObject,
    record: (member: Member, object: ObjectRef) => unknown,
  ): KubeObject | undefined {
    if (json.kind === "List" && Array.isArray(json.items)) {
      return { ...json, items: json.items.flatMap((item: KubeObject) => this.rewrite(item, source, record) ?? []) };
    }
    const members = this.concerned(json.kind, json.metadata?.namespace, json.metadata?.name, source);
    if (json.kind === "Secret") {
      for (const member of members) replacePlaceholder(json, member);
      return members.length > 0 ? undefined : json;
    }
    if (!WORKLOADS.includes(json.kind)) return this.inject(json, source, record);
    return members.reduce((workload, member) => {
      const checksum = member.issued?.checksum;
      if (checksum) record(member, refOf(json));
      return checksum ? withChecksum(workload, member.spec, checksum) : workload;
    }, json);
  }

  private inject(
    json: KubeObject,
    source: ApiObject,
    record: (member: Member, object: ObjectRef) => unknown,
  ): KubeObject {
    const servers = bundleSlots(json).flatMap(({ service }) => {
      const [member, rival] = service ? this.concerned("Service", service.namespace, service.name, source) : [];
      if (!rival) return member ?? [];
      const message = `${member?.label} and ${rival.label} both serve the Service that ${describeRef(refOf(json))} calls.`;
      throw new CertloomError("DUPLICATE_OBJECT", `${message} Keep one, or put each in a chart with its own objects.`);
    });
    return [...new Set(servers)].reduce((object, member) => {
      const { webhook, issued, label } = member;
      if (!webhook) return object;
      const slots = slotsFor(object, serviceOf(webhook));
      for (const warning of deadlockWarnings(slots, webhook.guardedNamespaces)) this.warn(`${label}: ${warning}`);
      record(member, refOf(json));
      return trusting(object, slots, webhook, issued && toBase64(issued.caBundle));
    }, json);
  }
}

function replacePlaceholder(placeholder: KubeObject, { label, secret }: Member): void {
  about(label, () => requireEmptyPlaceholder(placeholder, refOf(placeholder)));
  if (placeholder.metadata.labels) secret?.inherit(placeholder.metadata.labels);
}
