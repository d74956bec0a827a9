import * as pulumi from "@pulumi/pulumi";
import { describeRef, refOf } from "../kube/objects";
import { unavailable } from "../kube/outputs";
import { bundleIds } from "../kube/parts/bundles";
import { caParts, type CaShape, SECRET } from "../kube/parts/ca";
import type { Part } from "../kube/parts/part";
import { bundleVolume, MOUNT_PATHS } from "../kube/volumes";
import { type CaOptions, type CaSpec, resolveCa } from "../options/ca";
import { caWarnings } from "../options/warnings";
import { endOfExistingCa } from "../plan/existing-ca";
import type { Signer } from "../plan/trust";
import { certificateIn } from "../x509/certificate";
import { setAuthority } from "./authority";
import { type AdoptArgs, after, ComponentBuilder } from "./component-builder";
import { warnOfEarlierCa } from "./earlier-ca";
import { all, configLevel, type Inputs, type MaybeOutput, outputOf, when } from "./inputs";
import { isPublishing } from "./moved-bundles";
import { Issued } from "./outputs";
import { FACTS, type Request } from "./planning";
import { RemoteCA, type RemoteCAArgs } from "./remote-ca";
import { Stack } from "./stack";
import { State, type StateOptions } from "./state";
import { prerequisitesOf, Statements } from "./statements";

export interface SelfSignedCAArgs extends Inputs<Omit<CaOptions, "encryption">>, AdoptArgs {}

/** A private CA: its Secret, the ConfigMaps with its bundle, and the CronJob that watches what it signs. */
export class SelfSignedCA extends Issued {
  readonly #label: string;
  readonly #signer?: pulumi.Output<Signer>;

  /** A CA of another stack, from its `signer` output, to pass as `ca`. */
  static fromSigner(
    name: string,
    signer: pulumi.Input<unknown>,
    args: RemoteCAArgs = {},
    opts?: pulumi.ComponentResourceOptions,
  ): RemoteCA {
    return new RemoteCA(name, signer, args, opts);
  }

  constructor(name: string, args: SelfSignedCAArgs, opts?: pulumi.ComponentResourceOptions) {
    super("SelfSignedCA", name, opts);
    const builder = new ComponentBuilder(this, name, "SelfSignedCA");
    const { label } = builder;
    this.#label = label;
    this.#signer = builder.withLabel(() => {
      const { adopt, ...options } = args ?? {};
      const levels = [configLevel("ca")];
      const shape = builder.shape<CaShape>(args ?? {}, levels);
      const resolved = builder.resolve(options, levels, resolveCa);
      const { spec, naming } = resolved;
      const parts = caParts(shape);
      const isIssuedHere = shape.issuance !== "cluster";
      const ids = bundleIds(shape);
      const published = publishedObjects(builder, parts, naming);

      const secret = when(naming, (ca) => `${ca.namespace}/${ca.secretName}`);
      const retained = builder.retained(adopt && isIssuedHere, secret);
      const state = isIssuedHere
        ? new State(builder, { kind: "ca", spec, bundleIds: ids, retained } as MaybeOutput<Request>, {
            open: [...FACTS, "firstUrn"],
            secret: ["signer"],
            contents: parts.filter(({ id }) => id === SECRET || ids.includes(id)),
            published,
          })
        : State.forCluster(builder, { open: ["firstUrn"], published });
      const written = builder.declare({ parts, ...resolved, shape, state });
      const statements =
        shape.rotation === false
          ? undefined
          : new Statements(builder, { ...resolved, shape }, prerequisitesOf(options, opts));
      const ready = [...written, ...(statements?.own.ready ?? [])];
      builder.warn(when(spec, caWarnings));
      when(spec, (ca) => warnOfEnd(ca, this));
      void warnOfEarlierCa(state, written, this);

      const signer = isIssuedHere ? state.json<Signer>("signer") : undefined;
      setAuthority(this, {
        component: this,
        identity: outputOf(all({ firstUrn: state.optionalField("firstUrn"), secret, adopts: adopt })),
        declared: { ...resolved, shape, statements },
        defaults: { source: `the defaults of ${label}`, values: options.defaults },
        signer,
      });
      this._finish({
        label,
        secretName: after(
          ready,
          when(naming, (ca) => ca.secretName),
        ),
        facts: isIssuedHere ? state.facts() : undefined,
        volume: () =>
          after(
            ready,
            when(naming, (ca) => bundleVolume(ca)),
          ),
        mountPath: MOUNT_PATHS.ca,
      });
      return signer;
    });
  }

  /** SHA-256 of the current CA certificate, as `distrust` takes it. */
  get fingerprint(): pulumi.Output<string> {
    return this.certificate.apply((pem) => certificateIn(pem).fingerprint);
  }

  /** A secret: the current signing certificate with its key, chain and bundle. */
  get signer(): pulumi.Output<Signer & { readonly key: string }> {
    if (!this.#signer) throw unavailable(this.#label, "signer");
    return pulumi.secret(this.#signer) as pulumi.Output<Signer & { key: string }>;
  }
}

function publishedObjects(
  builder: ComponentBuilder,
  parts: readonly Part<CaSpec>[],
  naming: MaybeOutput<CaSpec>,
): StateOptions["published"] {
  const objects = parts
    .filter(isPublishing)
    .map((part) => [part.id, builder.build(part, naming).apply(refOf).apply(describeRef)] as const);
  return objects.length > 0 ? pulumi.all(Object.fromEntries(objects)) : undefined;
}

function warnOfEnd({ from, renewBefore }: CaSpec, component: pulumi.Resource): void {
  const warning = endOfExistingCa(from, renewBefore, Date.parse(Stack.current().now));
  if (warning) void pulumi.log.warn(warning, component);
}
