// One component's dealings with cdk8s: its context, its place in the state, and its objects.
import { ApiObject, type ApiObjectProps, Chart, JsonPatch } from "cdk8s";
import type { Construct } from "constructs";
import { about } from "../errors";
import { type Content, withContent } from "../kube/contents";
import { describeRef, type KubeObject, refOf } from "../kube/objects";
import type { Part } from "../kube/parts/part";
import type { AuthoritySpec } from "../options/authority";
import type { CommonSpec } from "../options/common";
import type { Context, Level } from "../options/levels";
import { conflict, invalid, text } from "../options/schema";
import { Encryptor, type PlainSecret } from "../store/encryption";
import { topChartOf } from "./app-rewriter";
import type { EntryRef } from "./app-state";
import { declareEncrypted } from "./encrypted-secrets";
import { RevisableObject } from "./revisable-object";
import { Synthesis } from "./synthesis";

export interface StateProps {
  /** Its entry in the state file. Set it to keep the keys when you move a construct. Default: chart, namespace and name. */
  readonly stateId?: string;
}

/** What the deployment has issued for a component. */
export interface IssuedContents {
  readonly entryRef: EntryRef;
  /** By part id. */
  readonly contents: Readonly<Record<string, Content>>;
  readonly encryptor?: Encryptor;
}

const PLAIN_SECRETS =
  'the output holds private keys in plain Secrets. Do not commit it; for GitOps, set encryption or issuance: "cluster".';

export class ComponentBuilder {
  readonly label: string;
  readonly synthesis: Synthesis;
  private readonly chart: Chart;
  private readonly revisable = new Map<string, RevisableObject>();

  constructor(
    readonly construct: Construct,
    type: string,
  ) {
    this.label = `${type} ${JSON.stringify(construct.node.path)}`;
    this.chart = Chart.of(construct);
    this.synthesis = Synthesis.of(construct);
  }

  /** Runs `work`, and names this component in its errors. */
  withLabel<T>(work: () => T): T {
    return about(this.label, work);
  }

  warn(lines: readonly string[]): void {
    for (const line of lines) this.synthesis.note(`${this.label}: ${line}`);
  }

  context(levels: readonly Level[]): Context {
    return { id: this.construct.node.id, namespace: this.chart.namespace, levels };
  }

  level(key: "certloom:ca" | "certloom:certificate"): Level {
    const source = `the context ${key}`;
    const values: unknown = this.construct.node.tryGetContext(key);
    try {
      return { source, values: typeof values === "string" ? JSON.parse(values) : values };
    } catch {
      throw invalid(source, values, "Use an object, or its JSON.");
    }
  }

  entryRef(kind: EntryRef["kind"], { name, namespace }: CommonSpec, secretName: string, stateId: unknown): EntryRef {
    return {
      kind,
      stateId: stateId === undefined ? `${this.chart.node.path}/${namespace}/${name}` : text(stateId, "stateId"),
      isExplicit: stateId !== undefined,
      secret: `${namespace}/${secretName}`,
      label: this.label,
    };
  }

  /** For the Secrets of `component`, where its authority sets `encryption`. */
  encryptor(component: CommonSpec, { encryption }: AuthoritySpec, shared?: Encryptor): Encryptor | undefined {
    if (encryption?.sealedSecrets && component.owner && !component.owner.uid) {
      const fix = "The agent may not write the SealedSecret, which is what must be owned. Set owner.uid.";
      throw conflict("owner without uid", "encryption.sealedSecrets", fix);
    }
    return encryption && (shared ?? new Encryptor(encryption, this.synthesis.now));
  }

  /** Declares each part, with its content where it has one. Returns the objects by part id. */
  declare<Spec>(parts: readonly Part<Spec>[], spec: Spec, issuedContents?: IssuedContents): Map<string, ApiObject> {
    const secrets = new Map<string, PlainSecret>();
    const built = parts.map(({ id, build }) => {
      const content = issuedContents?.contents[id];
      const object = content ? withContent(build(spec), content) : build(spec);
      const { name, namespace = "" } = object.metadata;
      this.claim(id, object);
      if (content && object.kind === "Secret") secrets.set(id, { namespace, name, data: content.data });
      return { id, object };
    });
    const encryption = issuedContents?.encryptor?.spec;
    const ciphertexts =
      issuedContents && this.synthesis.appState.encrypt(issuedContents.entryRef, issuedContents.encryptor, secrets);
    return new Map(
      built.map(({ id, object }) => {
        const ciphertext = ciphertexts?.[id];
        const declared =
          encryption && ciphertext
            ? declareEncrypted(this.construct, id, object, ciphertext, encryption)
            : this.add(id, object);
        this.synthesis.rewriter.exclude(declared);
        return [id, declared];
      }),
    );
  }

  /** Like {@link declare}, for parts that depend on the rest of the app. Each call takes the place of the last. */
  revise<Spec>(parts: readonly Part<Spec>[], spec: Spec): void {
    for (const id of this.revisable.keys()) {
      if (parts.some((part) => part.id === id)) continue;
      this.construct.node.tryRemoveChild(id);
      this.revisable.delete(id);
    }
    for (const { id, build } of parts) {
      const object = build(spec);
      this.claim(id, object);
      const declared =
        this.revisable.get(id) ?? this.withOwnScope(new RevisableObject(this.construct, id, object), object);
      declared.revise(object);
      this.revisable.set(id, declared);
      this.synthesis.rewriter.exclude(declared);
    }
  }

  private claim(id: string, object: KubeObject): void {
    const ref = refOf(object);
    this.synthesis.claimsIn(topChartOf(this.construct)).claim(ref, `${this.construct.node.path}/${id}`, this.label);
    const charts = object.kind === "Secret" ? this.synthesis.chartsWriting(ref) : [];
    if (charts.length < 2) return;
    const names = charts.map(({ node }) => node.id).join(" and ");
    this.synthesis.note(
      `the charts ${names} each write ${describeRef(ref)} with their own keys. Apply them to different clusters.`,
    );
  }

  private add(id: string, object: KubeObject): ApiObject {
    if (object.kind === "Secret" && object.data?.["tls.key"]) this.synthesis.note(PLAIN_SECRETS);
    return this.withOwnScope(new ApiObject(this.construct, id, object as ApiObjectProps), object);
  }

  /** cdk8s stamps the chart's namespace on cluster-scoped objects too. */
  private withOwnScope<T extends ApiObject>(declared: T, { metadata }: KubeObject): T {
    if (!metadata.namespace && this.chart.namespace) declared.addJsonPatch(JsonPatch.remove("/metadata/namespace"));
    return declared;
  }
}
