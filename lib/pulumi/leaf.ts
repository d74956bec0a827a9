// What ServingCert and WebhookTLS share.
import type * as pulumi from "@pulumi/pulumi";
import { toBase64 } from "../kube/objects";
import { SECRET } from "../kube/parts/ca";
import {
  certificateParts,
  type CertificateShape,
  consumerParts,
  type Consumers,
  type Leaf,
} from "../kube/parts/certificate";
import { certificateVolume } from "../kube/volumes";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import type { InjectOptions } from "../options/webhook";
import type { Authority } from "./authority";
import { FACTS, type Request } from "./check";
import { after, type ComponentBuilder, type Resolved } from "./component-builder";
import { all, configLevel, type MaybeOutput, outputOf, when } from "./inputs";
import type { OutputSource } from "./outputs";
import { declareRestarts } from "./restart";
import { State } from "./state";

export interface LeafShape extends CertificateShape {
  readonly adopt?: boolean;
  readonly restart?: unknown;
  readonly external?: CertificateShape["external"] & { readonly secretName?: unknown; readonly caBundle?: unknown };
}

export interface DeclaredLeaf<Spec extends CertificateSpec, Shape> extends Resolved<Spec> {
  readonly shape: Shape;
  readonly outputs: Omit<OutputSource, "mountPath">;
  /** In base64: what the deployment writes into `caBundle` fields, if anything. */
  readonly injected?: pulumi.Output<string | undefined>;
  /** Done once the Secret has its certificate. */
  readonly ready: pulumi.Resource[];
  /** Under cluster issuance, declares the Job that injects and restarts, and the rights for it. */
  readonly declareConsumers?: (id: string, inject?: MaybeOutput<InjectOptions>) => void;
}

export function declareLeaf<Spec extends CertificateSpec, Shape extends LeafShape>(
  builder: ComponentBuilder,
  args: object,
  ca: Authority | undefined,
  resolve: (options: object, context: CertificateContext) => Spec,
): DeclaredLeaf<Spec, Shape> {
  const { adopt: _adopt, ...options } = args as LeafShape;
  const levels = [...(ca ? [ca.defaults] : []), configLevel("certificate")];
  const shape = builder.shape<Shape>(args, levels);
  const { spec, naming } = builder.resolve(options, levels, resolve, ca?.declared);
  const leaf = (certificate: MaybeOutput<Spec>, part: keyof Resolved<Spec>): MaybeOutput<Leaf> =>
    all({ certificate: certificate as MaybeOutput<CertificateSpec>, authority: ca?.declared?.[part] });
  const parts = certificateParts(shape, ca?.declared?.shape);
  const needs = ca?.declared?.resources;

  const secretId = when(
    naming as MaybeOutput<CertificateSpec>,
    ({ namespace, secretName }) => `${namespace}/${secretName}`,
  );
  const request = ca?.signer && {
    kind: "certificate",
    spec,
    signer: ca.signer,
    retained: builder.retained(shape.adopt, secretId),
  };
  const contents = parts.filter(({ id }) => id === SECRET);
  const issued =
    request && new State(builder, request as MaybeOutput<Request>, { open: [...FACTS, "rolls"], contents });
  const state = issued ?? (ca && State.forCluster(builder));
  const written = builder.declare({
    parts,
    spec: leaf(spec, "spec"),
    naming: leaf(naming, "naming"),
    shape,
    state,
    needs,
  });
  const ready = ca ? written : [...builder.resources.values()];
  if (issued) declareRestarts(builder, issued, naming, ready);

  const declareConsumers = (id: string, inject?: MaybeOutput<InjectOptions>): void => {
    const consumers = (
      certificate: MaybeOutput<Spec>,
      part: keyof Resolved<Spec>,
      targets = {},
    ): MaybeOutput<Consumers> =>
      when({ certificate, authority: ca?.declared?.[part], inject: targets }, (known) => known as Consumers);
    builder.declare({
      parts: consumerParts(id, inject !== undefined),
      spec: consumers(spec, "spec", inject),
      naming: consumers(naming, "naming"),
      needs: [...(needs ?? []), ...ready],
    });
  };
  const known = <T>(pick: (spec: CertificateSpec) => T): MaybeOutput<T> =>
    when(naming as MaybeOutput<CertificateSpec>, pick);
  const theirBundle = shape.external?.caBundle
    ? outputOf(when(spec as MaybeOutput<CertificateSpec>, ({ external }) => external?.caBundle ?? ""))
    : undefined;
  const outputs = {
    label: builder.label,
    secretName: after(
      ready,
      known(({ secretName }) => secretName),
    ),
    facts: issued?.facts() ?? { caBundle: theirBundle },
    volume: () => after(ready, known(certificateVolume)),
  };
  const bundle = outputs.facts.caBundle ?? state?.field("lastBundle");
  const injected = bundle?.apply((pem) => (pem ? toBase64(pem) : undefined));
  return {
    spec,
    naming,
    shape,
    outputs,
    injected,
    ready,
    declareConsumers: ca && !ca.signer ? declareConsumers : undefined,
  };
}
