// Patches the bundle into objects that someone else deploys.
import * as pulumi from "@pulumi/pulumi";
import {
  type BundleField,
  changeAt,
  deadlockWarnings,
  INJECT_OPTIONS,
  INJECTABLE,
  requireBundleFields,
  serverOf,
  valueAt,
} from "../kube/injection";
import { kindOf, type KubeObject, refTo } from "../kube/objects";
import { certManagerInjection } from "../kube/parts/cert-manager";
import type { InjectOptions, WebhookSpec } from "../options/webhook";
import type { ComponentBuilder, Resolved } from "./component-builder";
import { all, knownValue, type MaybeOutput, propertyOf, when } from "./inputs";
import { classOf, FORCE, nameForPatch } from "./resources";
import { specFor } from "./transform";

export type InjectArgs = Partial<Record<keyof InjectOptions, readonly pulumi.Input<string>[]>>;

/** Without `caBundle` (base64), the objects get cert-manager's annotation instead. */
export function declareInjection(
  builder: ComponentBuilder,
  inject: InjectArgs,
  leaf: Resolved<WebhookSpec>,
  caBundle: pulumi.Output<string | undefined> | undefined,
  options: pulumi.CustomResourceOptions,
): void {
  for (const option of INJECT_OPTIONS) {
    const kind = kindOf(INJECTABLE[option]);
    for (const [index, target] of [...new Set(inject[option])].entries()) {
      const name = `${builder.name}-inject-${typeof target === "string" ? target : index}`;
      const read = classOf(kind).get(name, target, { parent: builder.component });
      const live = { webhooks: propertyOf<unknown>(read, "webhooks"), spec: propertyOf<unknown>(read, "spec") };
      const naming = when(all(live), (known) => specFor({ ...kind, ...known }, leaf)) as MaybeOutput<WebhookSpec>;
      const found = when(all({ naming, target, object: { ...kind, ...live } }), (known) => {
        const spec = known.naming;
        const fields = builder.withLabel(() =>
          requireBundleFields(known.object, refTo(INJECTABLE[option], undefined, known.target), serverOf(spec)),
        );
        for (const warning of deadlockWarnings(fields, spec)) {
          void pulumi.log.warn(warning, builder.component);
        }
        return { spec, fields, object: known.object };
      });
      const field = option.endsWith("Webhooks") ? "webhooks" : "spec";
      const annotations = when(found, ({ spec }) => ({
        ...FORCE,
        ...(!caBundle && certManagerInjection(spec)),
      }));
      const value = caBundle && when(found, ({ object, fields }) => patchFor(object, fields, caBundle));
      const props = { metadata: { name: nameForPatch(target), annotations }, [field]: value };
      const declare = (more: pulumi.CustomResourceOptions): unknown =>
        new (classOf(kind, "Patch"))(name, props, { ...options, ...more, parent: builder.component });
      if (option === "apiServices") void apiServiceOptions(live.spec).then(declare);
      // The provider cannot update a CRD's patch. Its replacement is made first, so the bundle is never absent.
      else declare(option === "crds" ? { replaceOnChanges: ["spec"], protect: false } : {});
    }
  }
}

/** The API server does not store a false `insecureSkipTLSVerify`, which every refresh would report as a change. */
async function apiServiceOptions(liveSpec: unknown): Promise<pulumi.CustomResourceOptions> {
  const skipsVerification = valueAt(await knownValue(liveSpec), ["insecureSkipTLSVerify"]);
  return skipsVerification ? {} : { ignoreChanges: ["spec.insecureSkipTLSVerify"] };
}

/** The least that the API server and the provider accept. */
function patchFor(object: Partial<KubeObject>, fields: readonly BundleField[], caBundle: unknown): unknown {
  if (object.kind === INJECTABLE.apiServices) return { caBundle, insecureSkipTLSVerify: false };
  if (object.kind !== INJECTABLE.crds) {
    return fields.map(({ webhook }) => ({ name: webhook?.name, clientConfig: { caBundle } }));
  }
  const identity = {
    group: valueAt(object, ["spec", "group"]),
    names: { kind: valueAt(object, ["spec", "names", "kind"]) },
  };
  return changeAt(identity, ["conversion", "webhook", "clientConfig"], () => ({ caBundle }));
}
