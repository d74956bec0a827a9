// A component's state, as one dynamic resource in the stack.
import * as pulumi from "@pulumi/pulumi";
import { about } from "../errors";
import type { Content, Facts } from "../kube/contents";
import { packagedFile } from "../kube/packaged-file";
import type { Part } from "../kube/parts/part";
import { formatTerm } from "../plan/checks";
import type { Authority } from "./authority";
import type { CheckContext, CheckInputs } from "./check";
import { decryptField, ENCRYPTION_KEY, isEncrypted } from "./field-encryption";
import { knownValue, type MaybeOutput, outputOf, propertyOf, when } from "./inputs";
import { BUNDLE_FIELDS } from "./moved-bundles";
import { contentField, FACTS, type Fields, parseRequest, planFields, type Request } from "./planning";
import { withoutStackTraces } from "./stack-traces";
import { Stack } from "./stack";
import { leftOut, type Owner } from "./stop";

/** Stacks store this text, and `destroy` runs it without the program. It must never change. */
const PROVIDER = `exports.handler = () => ({
  check: async (olds, news) => require(news.module).check(olds, news),
  create: async (inputs) => ({ id: "state", outs: inputs }),
  update: async (id, olds, news) => ({ outs: news }),
});`;

const TYPE = "pulumi-nodejs:dynamic/certloom:State";
const CHECK = "pulumi/check.js";
const PLACEHOLDER = "(not planned)";
const NEXT_STEP = "The first pulumi up after that renews it.";
const LOGGED = ["reason", "changedAt"];
/** Only the planner reads these. */
const INTERNAL = ["format", "issuance", "handsOver"];

export interface StateOptions {
  /** The names of its further fields. */
  readonly open?: readonly string[];
  readonly secret?: readonly string[];
  /** Parts whose contents it provides. */
  readonly contents?: readonly Pick<Part<never>, "id" | "kind">[];
  /** Of a certificate. */
  readonly ca?: Pick<Authority, "signer" | "component" | "identity">;
  /** Of a CA: the object that each part of `publishTo` writes, by part id. */
  readonly published?: pulumi.Output<Record<string, string>>;
}

interface ClusterOptions extends Pick<StateOptions, "open" | "ca" | "published"> {
  /** Of a certificate. */
  readonly isRetained?: boolean;
}

class StateResource extends pulumi.CustomResource {}

export class State {
  readonly resource: pulumi.Resource;
  /** Why this run changes it, if it does. */
  readonly reason: Promise<string | undefined>;
  private readonly contents: ReadonlyMap<string, pulumi.Output<Content>>;
  /** Under `setMocks` no provider runs, so the component plans as for a first deployment. */
  private readonly mocked?: pulumi.Output<Fields>;
  private missing?: pulumi.Output<string>;

  /** Under cluster issuance, where it only guards against changes that would lose the keys or a bundle. */
  static forCluster(owner: Owner, { isRetained, open = [], ...options }: ClusterOptions = {}): State {
    return new State(owner, { kind: "cluster", isRetained }, { ...options, open: [...open, "lastBundle"] });
  }

  constructor(
    private readonly owner: Owner,
    request: MaybeOutput<Request>,
    { open = [], secret = [], contents = [], ca, published }: StateOptions,
  ) {
    const { now, provider } = Stack.current();
    const contentFields = (parts: typeof contents): string[] => parts.map(({ id }) => contentField(id));
    const configMaps = contentFields(contents.filter(({ kind }) => kind !== "Secret"));
    const secrets = contentFields(contents.filter(({ kind }) => kind === "Secret"));
    const readFields = [...LOGGED, ...open, ...configMaps, ...(published ? BUNDLE_FIELDS : [])];
    const openFields = [...INTERNAL, ...(ca ? ["ca"] : []), ...readFields];
    const secretFields = ["state", ENCRYPTION_KEY, ...secret, ...secrets];
    const requestText = textOf(request);
    const signerText = textOf(ca?.signer);
    const context = { label: owner.label, now, isPreview: pulumi.runtime.isDryRun(), openFields, secretFields };
    const checkInputs: { [Name in keyof CheckInputs]: unknown } = {
      context: withUrns(context, owner.component, ca?.component),
      request: pulumi.secret(requestText),
      caSigner: pulumi.secret(signerText),
      placement: textOf({ published, ca: ca?.identity }),
    };
    const secretPlaceholder = pulumi.secret(PLACEHOLDER);
    const inputs = {
      // The SDK makes an Output only for what has an input of the same name.
      ...Object.fromEntries(readFields.map((name) => [name, PLACEHOLDER])),
      // The engine marks a checked input as secret only if the program's input of that name was.
      ...Object.fromEntries(secretFields.map((name) => [name, secretPlaceholder])),
      __provider: PROVIDER,
      module: packagedFile(CHECK),
      ...checkInputs,
    };
    const options = { parent: owner.component, provider, additionalSecretOutputs: secretFields };
    this.resource = withoutStackTraces(() => new StateResource(TYPE, `${owner.name}-state`, inputs, options));
    if (isMocked()) {
      const texts = pulumi.unsecret(outputOf<[string, string]>([requestText, signerText] as [string, string]));
      this.mocked = texts.apply((known) => about(owner.label, () => planFields(parseRequest(...known), {}, { now })));
    }
    this.contents = new Map(contents.map(({ id }) => [id, this.json<Content>(contentField(id))]));
    this.reason = this.logReason(now);
  }

  field(name: string): pulumi.Output<string> {
    return this.read(name, (text) => text);
  }

  /** For what the program can do without. It must not be secret. */
  optionalField(name: string): pulumi.Output<string | undefined> {
    return this.output(name).apply((text) => (text === PLACEHOLDER ? undefined : text));
  }

  json<T>(name: string): pulumi.Output<T> {
    return this.read(name, (text) => JSON.parse(text) as T);
  }

  facts(names: readonly (keyof Facts)[] = FACTS): Partial<Record<keyof Facts, pulumi.Output<string>>> {
    return Object.fromEntries(names.map((name) => [name, this.field(name)]));
  }

  content(partId: string): pulumi.Output<Content> | undefined {
    return this.contents.get(partId);
  }

  /** The id under which the stack may still hold this part of `publishTo`. */
  async formerId(partId: string): Promise<string> {
    const formerIds = JSON.parse((await knownValue(this.optionalField("formerIds"))) ?? "{}") as Fields;
    return formerIds[partId] ?? partId;
  }

  private read<T>(name: string, parse: (text: string) => T): pulumi.Output<T> {
    return this.output(name).apply((value): unknown => {
      // The SDK fills an output that the engine did not return with the input of that name.
      if (value === undefined || value === PLACEHOLDER) {
        return (this.mocked?.apply((fields) => fields[name] ?? "") ?? this.missingField()).apply(parse);
      }
      if (!isEncrypted(value)) return parse(value);
      return this.output(ENCRYPTION_KEY).apply((key) => parse(about(this.owner.label, () => decryptField(value, key))));
    }) as pulumi.Output<T>;
  }

  private missingField(): pulumi.Output<string> {
    this.missing ??= leftOut(this.owner, "state", this.resource);
    return this.missing;
  }

  private async logReason(now: string): Promise<string | undefined> {
    const [reason, changedAt] = await Promise.all(LOGGED.map((name) => knownValue(this.output(name))));
    // A preview does not know the time of a change that it has planned.
    if (!reason || reason === PLACEHOLDER || (changedAt ?? now) !== now) return undefined;
    const [notAfter, renewAt] = await Promise.all(
      ["notAfter", "renewAt"].map((name) => knownValue(this.optionalField(name))),
    );
    const text = notAfter && renewAt ? `${reason} ${formatTerm({ notAfter, renewAt })} ${NEXT_STEP}` : reason;
    await pulumi.log[reason.includes("Distrusted:") ? "warn" : "info"](text, this.owner.component);
    return reason;
  }

  private output(name: string): pulumi.Output<string | undefined> {
    return propertyOf(this.resource, name);
  }
}

function textOf(value: MaybeOutput<unknown>): MaybeOutput<string> {
  return when(value, (known) => JSON.stringify(known) ?? "");
}

/** As Outputs, the URNs would make the state wait for all that the components declare. */
async function withUrns(
  context: Omit<CheckContext, "owner">,
  component: pulumi.Resource,
  ca: pulumi.Resource | undefined,
): Promise<string> {
  const [owner, caOwner] = await Promise.all([knownValue(component.urn), knownValue(ca?.urn)]);
  return JSON.stringify({ ...context, owner, caOwner });
}

function isMocked(): boolean {
  const monitor = pulumi.runtime.getMonitor();
  return monitor === undefined || "mocks" in monitor;
}
