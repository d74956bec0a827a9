// What ServingCert and WebhookTLS share.
import type * as pulumi from "@pulumi/pulumi";
import { type ObjectRef, toBase64 } from "../kube/objects";
import { SECRET } from "../kube/parts/ca";
import { certificateParts, type CertificateShape, type Leaf } from "../kube/parts/certificate";
import { certificateVolume } from "../kube/volumes";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import { certificateWarnings } from "../options/warnings";
import type { Authority } from "./authority";
import { after, type ComponentBuilder, type Resolved } from "./component-builder";
import { all, configLevel, type MaybeOutput, outputOf, when } from "./inputs";
import type { OutputSource } from "./outputs";
import { FACTS, type Request } from "./planning";
import { declareRestarts } from "./restart";
import { State } from "./state";
import type { Member } from "./statements";

export interface LeafShape extends CertificateShape {
  readonly adopt?: boolean;
  readonly namespace?: unknown;
  readonly external?: CertificateShape["external"] & { readonly secretName?: unknown; readonly caBundle?: unknown };
}

export interface DeclaredLeaf<Spec extends CertificateSpec, Shape> extends Resolved<Spec> {
  readonly shape: Shape;
  readonly outputs: Omit<OutputSource, "mountPath">;
  /** In base64: what the deployment writes into `caBundle` fields, if anything. */
  readonly injected?: pulumi.Output<string | undefined>;
  /** Done once the Secret has its certificate. */
  readonly ready: pulumi.Resource[];
  /** Under cluster issuance, has the agent inject into an object that was found later. */
  readonly addTarget?: (id: string, target: Pick<ObjectRef, "kind" | "name">) => void;
}

export interface AgentOptions<Spec, Shape> {
  /** See {@link Statements.add}. */
  readonly prerequisites?: ReadonlySet<unknown>;
  /** What the agent injects into under cluster issuance. */
  readonly targets?: (shape: Shape, spec: MaybeOutput<Spec>) => Member["targets"];
}

export function declareLeaf<Spec extends CertificateSpec, Shape extends LeafShape>(
  builder: ComponentBuilder,
  args: object,
  ca: Authority | undefined,
  resolve: (options: object, context: CertificateContext) => Spec,
  { prerequisites, targets }: AgentOptions<Spec, Shape>,
): DeclaredLeaf<Spec, Shape> {
  const { adopt: _adopt, ...options } = args as LeafShape;
  const levels = [...(ca ? [ca.defaults] : []), configLevel("certificate")];
  const shape = builder.shape<Shape>(args, levels);
  const { spec, naming } = builder.resolve(options, levels, resolve, ca?.declared);
  const resolved = { spec, naming } as Resolved<CertificateSpec>;
  builder.warn(when(resolved.spec, certificateWarnings));
  const isIssuedByCluster = ca && !ca.signer;
  const statements = ca?.declared?.statements;
  const member = { ...resolved, builder, namespace: shape.namespace };
  const membership = statements?.add(
    { ...member, targets: isIssuedByCluster ? targets?.(shape, spec) : undefined },
    prerequisites,
  );
  const leaf = (which: keyof Resolved<Spec>): MaybeOutput<Leaf> =>
    all({ certificate: resolved[which], authority: ca?.declared?.[which], registrant: membership?.registrant[which] });
  const parts = certificateParts(shape, ca?.declared?.shape);

  const secretId = when(
    naming as MaybeOutput<CertificateSpec>,
    ({ namespace, secretName }) => `${namespace}/${secretName}`,
  );
  const request = ca?.signer && {
    kind: "certificate",
    spec,
    retained: builder.retained(shape.adopt, secretId),
  };
  const contents = parts.filter(({ id }) => id === SECRET);
  const issued =
    request && new State(builder, request as MaybeOutput<Request>, { open: [...FACTS, "rolls"], contents, ca });
  const state = issued ?? (ca && State.forCluster(builder, { ca, isRetained: shape.deletionPolicy === "Retain" }));
  const written = builder.declare({
    parts,
    spec: leaf("spec"),
    naming: leaf("naming"),
    shape,
    state,
  });
  const ready = ca ? [...written, ...(membership?.ready ?? [])] : [...builder.resources.values()];
  if (issued) declareRestarts(builder, issued, naming, ready);

  const addTarget: DeclaredLeaf<Spec, Shape>["addTarget"] = (id, target) =>
    statements?.addTargets(id, { ...member, targets: [target] }, ready);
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
    addTarget: isIssuedByCluster ? addTarget : undefined,
  };
}
