// A component's state, as one dynamic resource in the stack.
import * as pulumi from "@pulumi/pulumi";
import { about } from "../errors";
import type { Content, Facts } from "../kube/contents";
import { packagedFile } from "../kube/packaged-file";
import type { Part } from "../kube/parts/part";
import type { Authority } from "./authority";
import type { CheckInputs } from "./check";
import { decryptField, ENCRYPTION_KEY, isEncrypted } from "./field-encryption";
import { knownValue, type MaybeOutput, outputOf, propertyOf } from "./inputs";
import { BUNDLE_FIELDS } from "./moved-bundles";
import { contentField, FACTS, type Fields, parseRequest, planFields, type Request } from "./planning";
import { Stack } from "./stack";
import { missingField, type Owner } from "./stop";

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

export interface StateOptions {
  /** The names of its further fields. */
  readonly open?: readonly string[];
  readonly secret?: readonly string[];
  /** Parts whose contents it provides. */
  readonly contents?: readonly Pick<Part<never>, "id" | "kind">[];
  /** Of a certificate. */
  readonly ca?: Pick<Authority, "signer" | "component">;
  /** Of a CA: the object that each part of `publishTo` writes, by part id. */
  readonly published?: pulumi.Output<Record<string, string>>;
}

class StateResource extends pulumi.CustomResource {}

export class State {
  readonly resource: pulumi.Resource;
  private readonly contentIds: readonly string[];
  /** Under `setMocks` no provider runs, so the component plans as for a first deployment. */
  private readonly mocked?: pulumi.Output<Fields>;
  private missing?: pulumi.Output<string>;

  /** Under cluster issuance, where it only guards against changes that would lose the keys or a bundle. */
  static forCluster(owner: Owner, { published }: Pick<StateOptions, "published"> = {}): State {
    return new State(owner, { kind: "cluster" }, { open: ["lastBundle"], published });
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
    const openFields = [...ALWAYS, ...open, ...configMaps, ...(published ? BUNDLE_FIELDS : [])];
    const secretFields = ["state", ENCRYPTION_KEY, ...secret, ...secrets];
    const requestText = textOf(request);
    const signerText = textOf(ca?.signer);
    const checkInputs: { [Name in keyof CheckInputs]: pulumi.Input<CheckInputs[Name]> } = {
      // As Outputs, the URNs would make the state wait for all that the components declare.
      owner: urnOf(owner.component),
      caOwner: ca ? urnOf(ca.component) : "",
      label: owner.label,
      now,
      preview: String(pulumi.runtime.isDryRun()),
      openFields: JSON.stringify(openFields),
      secretFields: JSON.stringify(secretFields),
      request: pulumi.secret(requestText),
      caSigner: pulumi.secret(signerText),
      published: textOf(published),
    };
    const inputs = {
      ...Object.fromEntries(openFields.map((name) => [name, PLACEHOLDER])),
      // The engine marks a checked input as secret only if the program's input of that name was.
      ...Object.fromEntries(secretFields.map((name) => [name, pulumi.secret(PLACEHOLDER)])),
      __provider: PROVIDER,
      module: packagedFile(CHECK),
      ...checkInputs,
    };
    const options = { parent: owner.component, provider, additionalSecretOutputs: secretFields };
    this.resource = new StateResource(TYPE, `${owner.name}-state`, inputs, options);
    this.contentIds = contents.map(({ id }) => id);
    if (isMocked()) {
      const texts = pulumi.unsecret(pulumi.all([requestText, signerText]));
      this.mocked = texts.apply((known) => about(owner.label, () => planFields(parseRequest(...known), {}, now)));
    }
    void this.logReason(now);
  }

  field(name: string): pulumi.Output<string> {
    return this.stored(name).apply((value) => {
      if (value === undefined) return this.mocked?.apply((fields) => fields[name] ?? "") ?? this.missingField();
      if (!isEncrypted(value)) return pulumi.output(value);
      return this.stored(ENCRYPTION_KEY).apply((key) => about(this.owner.label, () => decryptField(value, key)));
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

  /** The id under which the stack may still hold this part of `publishTo`. */
  async formerId(partId: string): Promise<string> {
    const formerIds = JSON.parse((await knownValue(this.stored("formerIds"))) ?? "{}") as Fields;
    return formerIds[partId] ?? partId;
  }

  private missingField(): pulumi.Output<string> {
    this.missing ??= missingField(this.owner, this.resource);
    return this.missing;
  }

  private async logReason(now: string): Promise<void> {
    const [reason, changedAt] = await Promise.all(["reason", "changedAt"].map((name) => knownValue(this.stored(name))));
    // A preview does not know the time of a change that it has planned.
    if (!reason || (changedAt ?? now) !== now) return;
    const isGrave = /Distrusted:|no CA in the state/.test(reason);
    await pulumi.log[isGrave ? "warn" : "info"](reason, this.owner.component);
  }

  /** The SDK fills an output that the engine did not return with the input of that name. */
  private stored(name: string): pulumi.Output<string | undefined> {
    const value = pulumi.output(propertyOf<pulumi.Output<string | undefined>>(this.resource, name));
    return value.apply((text) => (text === PLACEHOLDER ? undefined : text));
  }
}

function textOf(value: MaybeOutput<unknown>): pulumi.Output<string> {
  return outputOf(value).apply((known) => JSON.stringify(known) ?? "");
}

async function urnOf(resource: pulumi.Resource): Promise<string> {
  return (await knownValue(resource.urn)) ?? "";
}

function isMocked(): boolean {
  const monitor = pulumi.runtime.getMonitor();
  return monitor === undefined || "mocks" in monitor;
}
