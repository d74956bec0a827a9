import { isDeepStrictEqual } from "node:util";
import { ApiObject, Chart } from "cdk8s";
import { Construct } from "constructs";
import { about, CertloomError } from "../errors";
import { objectsIn } from "../formats/object-stream";
import { caOptionsFor, planReplacement } from "../manifest/replace";
import { editsIn, type PlannedCa, type PlannedCertificate, type Replacement, withEdits } from "../manifest/replacement";
import { mergeLevels } from "../options/levels";
import { type ManifestOptions, type ManifestSpec, resolveManifest } from "../options/manifest";
import { resolveServer } from "../options/webhook";
import { ComponentBuilder } from "./component-builder";
import { declareLeaf, leafContext } from "./leaf";
import { authorityOf, SelfSignedCA } from "./self-signed-ca";

export interface ManifestTLSProps extends ManifestOptions {
  /** The CA that signs every certificate, whichever issuer it names. Default: one for each issuer in the manifest. */
  readonly ca?: SelfSignedCA;
}

/**
 * Takes the place of the cert-manager objects, certgen Jobs and rendered TLS Secrets in its chart, whether they are
 * added before or after it. What it declares exists once the app is synthesised.
 */
export class ManifestTLS extends Construct {
  readonly #builder: ComponentBuilder;
  readonly #spec: ManifestSpec;
  readonly #ca?: SelfSignedCA;
  /** The chart's objects, with those that have been dropped, and how each was before our edits. */
  readonly #originals = new Map<ApiObject, () => unknown>();
  /** By construct id, what each child was made from. */
  readonly #declared = new Map<string, unknown>();
  #isPlanned = false;

  constructor(scope: Construct, id: string, props: ManifestTLSProps = {}) {
    super(scope, id);
    this.#builder = new ComponentBuilder(this, "ManifestTLS");
    this.#spec = this.#builder.withLabel(() => {
      if (props?.ca) authorityOf(props.ca);
      return resolveManifest(props);
    });
    this.#ca = props.ca;
    this.#builder.synthesis.rewriter.beforeRewrite(() => this.#builder.withLabel(() => this.#replace()));
  }

  #replace(): void {
    const { synthesis } = this.#builder;
    const chart = Chart.of(this);
    const added = chart.node
      .findAll()
      .filter(ApiObject.isApiObject)
      .filter((object) => object.chart === chart && !synthesis.rewriter.isOurs(object) && !this.#originals.has(object));
    if (added.length === 0 && this.#isPlanned) return;
    this.#isPlanned = false;
    for (const object of added) this.#originals.set(object, synthesis.rewriter.sourceOf(object));

    const listed = new Map([...this.#originals].map(([object, toJson]) => [object, objectsIn(toJson()).objects]));
    const objects = [...listed.values()].flatMap((each) => each.map(({ object }) => object));
    const namespace = this.#spec.namespace ?? chart.namespace;
    const replacement = planReplacement(objects, { ...this.#spec, namespace, issuance: this.#issuance() });
    this.#declare(replacement);

    for (const [object, toJson] of this.#originals) {
      const edits = editsIn(listed.get(object) ?? [], replacement);
      if (edits) synthesis.rewriter.setSource(object, () => withEdits(toJson(), edits), replacement.namespace);
      else object.node.scope?.node.tryRemoveChild(object.node.id);
    }
    this.#followNamespaces();
    this.#builder.warn(replacement.report);
    this.#isPlanned = true;
  }

  #issuance(): unknown {
    if (this.#ca) return authorityOf(this.#ca).spec.issuance;
    return mergeLevels(this.#spec.caOptions ?? {}, [this.#builder.level("certloom:ca")]).issuance;
  }

  #declare({ cas, certificates }: Replacement): void {
    const made = new Map<PlannedCa | undefined, SelfSignedCA | undefined>([[undefined, this.#ca]]);
    for (const ca of cas) {
      const options = caOptionsFor(ca, this.#spec.caOptions);
      const id = `ca-${options.namespace}.${ca.options.name}`;
      if (this.#isNew(id, ca.origin, ca.options)) about(ca.origin, () => new SelfSignedCA(this, id, options));
      made.set(ca, this.node.findChild(id) as SelfSignedCA);
    }
    for (const certificate of certificates) {
      const { origin, ca, options, calledAs, targets } = certificate;
      const id = `certificate-${options.namespace}.${options.name}`;
      if (!this.#isNew(id, origin, [options, calledAs, [...targets.values()]])) continue;
      about(origin, () => declareCertificate(new Construct(this, id), certificate, made.get(ca)));
    }
  }

  /** A chart that is synthesised, added to and synthesised again may get new certificates, but cannot change one. */
  #isNew(id: string, origin: string, source: unknown): boolean {
    if (!this.#declared.has(id)) return this.#declared.set(id, source).has(id);
    if (isDeepStrictEqual(this.#declared.get(id), source)) return false;
    const message = `${origin} was replaced when the app was first synthesised, and objects added since concern it. Add all objects before calling synth() or toJson().`;
    throw new CertloomError("CONFLICTING_OPTIONS", message);
  }

  /** kubectl applies a file in order, and this construct may come before the manifest that declares its namespace. */
  #followNamespaces(): void {
    const namespaces = [...this.#originals.keys()].filter(({ kind }) => kind === "Namespace");
    this.#builder.synthesis.rewriter.afterRewrite(() => {
      for (const object of this.node.findAll().filter(ApiObject.isApiObject)) {
        object.addDependency(...namespaces.filter(({ name }) => name === object.metadata.namespace));
      }
    });
  }
}

function declareCertificate(
  construct: Construct,
  { options, calledAs, targets }: PlannedCertificate,
  ca: SelfSignedCA | undefined,
): void {
  const builder = new ComponentBuilder(construct, "ManifestTLS");
  const authority = authorityOf(ca);
  const spec = resolveServer(options, leafContext(builder, authority), calledAs);
  declareLeaf(builder, spec, authority, undefined, { ...spec, callers: [...targets.values()] });
}
