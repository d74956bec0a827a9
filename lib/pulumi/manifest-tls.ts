import { AsyncResource } from "node:async_hooks";
import * as k8s from "@pulumi/kubernetes";
import * as pulumi from "@pulumi/pulumi";
import { about } from "../errors";
import { type Fields, fieldsOf } from "../formats/json";
import { caOptionsFor, planReplacement } from "../manifest/replace";
import { type PlannedCa, type PlannedCertificate, type Replacement, withEdits } from "../manifest/replacement";
import { mergeLevels } from "../options/levels";
import { type ManifestOptions, resolveManifest } from "../options/manifest";
import { flag } from "../options/schema";
import { resolveServer, type WebhookSpec } from "../options/webhook";
import { authorityOf } from "./authority";
import { ComponentBuilder } from "./component-builder";
import { configLevel, type Inputs, requirePlainShape } from "./inputs";
import { declareLeaf, type LeafShape } from "./leaf";
import { type ManifestSource, namespaceTransform, readSource, requirePlain } from "./manifest-source";
import type { RemoteCA } from "./remote-ca";
import { SelfSignedCA, type SelfSignedCAArgs } from "./self-signed-ca";
import { prerequisitesOf } from "./statements";
import { injectionTransform } from "./transform";

export interface ManifestTLSArgs
  extends
    ManifestSource,
    Pick<ManifestOptions, "namespace" | "restart">,
    Inputs<Pick<ManifestOptions, "issuance" | "rotation" | "monitoring">> {
  /** The CA that signs every certificate, whichever issuer it names. Default: one for each issuer in the manifest. */
  readonly ca?: SelfSignedCA | RemoteCA;
  /** Further options of each CA that is made when `ca` is not set. They win over the manifest's. Default: none. */
  readonly caOptions?: Omit<SelfSignedCAArgs, "issuance" | "rotation" | "monitoring" | "namespace">;
  /** Does not wait for the manifest's objects to be ready. Default: `false`. */
  readonly skipAwait?: boolean;
}

/** Deploys a manifest, with certloom in place of its cert-manager objects, certgen Jobs and rendered TLS Secrets. */
export class ManifestTLS extends pulumi.ComponentResource {
  /** The manifest's objects, apart from its Namespaces. */
  readonly manifest: k8s.yaml.v2.ConfigGroup;

  constructor(name: string, args: ManifestTLSArgs, opts?: pulumi.ComponentResourceOptions) {
    super("certloom:index:ManifestTLS", name, {}, opts);
    const builder = new ComponentBuilder(this, name, "ManifestTLS");
    this.manifest = builder.withLabel(() => {
      const { files, yaml, objs, skipAwait = false, ...options } = args ?? {};
      requirePlainShape(options);
      requirePlain({ files, yaml, objs, namespace: options.namespace, restart: options.restart });
      flag(skipAwait, "skipAwait");
      const spec = resolveManifest(options);
      const objects = readSource({ files, yaml, objs });
      const { issuance } = options.ca
        ? (authorityOf(options.ca).declared?.shape ?? {})
        : mergeLevels(spec.caOptions ?? {}, [configLevel("ca")]);
      const replacement = planReplacement(objects, { ...spec, issuance });
      void pulumi.log.info(replacement.report.join("\n"), this);

      const kept = objects.filter((object) => !replacement.dropped.has(object));
      const group = (
        id: string,
        members: readonly Fields[],
        more: pulumi.ComponentResourceOptions,
      ): k8s.yaml.v2.ConfigGroup =>
        new k8s.yaml.v2.ConfigGroup(
          `${name}-${id}`,
          { objs: members.map((each) => withSecrets(withEdits(each, replacement.edits.get(each)))), skipAwait },
          { ...more, parent: this },
        );
      // Our objects need these, and the rest of the manifest needs our objects.
      const namespaces = kept.filter(({ kind }) => kind === "Namespace");
      const dependsOn = namespaces.length > 0 ? [group("namespaces", namespaces, {})] : [];
      const transforms = declareCertificates(builder, replacement, options.ca, spec.caOptions, dependsOn);
      const rest = kept.filter(({ kind }) => kind !== "Namespace");
      if (replacement.namespace) transforms.unshift(namespaceTransform(rest, replacement.namespace));
      // The engine calls a transform outside an inline program's async context, in which the SDK finds the stack.
      return group("manifest", rest, { dependsOn, transforms: transforms.map((each) => AsyncResource.bind(each)) });
    });
    this.registerOutputs({});
  }
}

/** The parent of one certificate's resources. */
class Certificate extends pulumi.ComponentResource {
  constructor(name: string, opts: pulumi.ComponentResourceOptions) {
    super("certloom:index:ServingCert", name, {}, opts);
    this.registerOutputs({});
  }
}

/** The group's own inputs are stored too, and it does not know that these are secret. */
function withSecrets(object: Fields): Fields {
  if (object.kind !== "Secret") return object;
  const values = ["data", "stringData"].filter((field) => Object.keys(fieldsOf(object[field])).length > 0);
  return { ...object, ...Object.fromEntries(values.map((field) => [field, pulumi.secret(object[field])])) };
}

/** Returns the transforms that give the callers their bundles. */
function declareCertificates(
  { component, name }: ComponentBuilder,
  { cas, certificates }: Replacement,
  given: ManifestTLSArgs["ca"],
  caOptions: Fields | undefined,
  dependsOn: pulumi.Resource[],
): pulumi.ResourceTransform[] {
  const opts = { parent: component, dependsOn };
  const nameFor = ({ options }: PlannedCa | PlannedCertificate): string =>
    `${name}-${options.namespace}.${options.name}`;
  const made = new Map<PlannedCa | undefined, ManifestTLSArgs["ca"]>([[undefined, given]]);
  for (const ca of cas) {
    const options = caOptionsFor(ca, caOptions) as SelfSignedCAArgs;
    made.set(
      ca,
      about(ca.origin, () => new SelfSignedCA(`${nameFor(ca)}-ca`, options, opts)),
    );
  }
  return certificates.map((certificate) => {
    const { origin, ca, options, calledAs } = certificate;
    const leaf = new Certificate(nameFor(certificate), opts);
    const builder = new ComponentBuilder(leaf, nameFor(certificate), "ManifestTLS");
    const callers = [...certificate.targets.values()];
    const declared = about(origin, () =>
      declareLeaf<WebhookSpec, LeafShape>(
        builder,
        options,
        authorityOf(made.get(ca)),
        (values, context) => resolveServer(values, context, calledAs),
        { prerequisites: prerequisitesOf(options, opts), targets: () => (callers.length > 0 ? callers : undefined) },
      ),
    );
    return injectionTransform(builder, declared, { callers });
  });
}
