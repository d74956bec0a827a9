// What ServingCert and WebhookTLS share.
import type * as pulumi from "@pulumi/pulumi";
import { toBase64 } from "../kube/objects";
import { SECRET } from "../kube/parts/ca";
import {
  certificateParts,
  type CertificateShape,
  followerParts,
  type Followers,
  type Leaf,
} from "../kube/parts/certificate";
import { certificateVolume } from "../kube/volumes";
import type { CertificateContext, CertificateSpec } from "../options/certificate";
import type { InjectOptions } from "../options/webhook";
import type { Authority } from "./authority";
import { FACTS, type Request } from "./check";
import { after, type Resolved, type Site } from "./component-builder";
import { all, configLevel, type Later, outputOf, when } from "./inputs";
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
  readonly follow?: (id: string, inject?: Later<InjectOptions>) => void;
}

export function declareLeaf<Spec extends CertificateSpec, Shape extends LeafShape>(
  site: Site,
  args: object,
  ca: Authority | undefined,
  resolve: (options: object, context: CertificateContext) => Spec,
): DeclaredLeaf<Spec, Shape> {
  const { adopt: _adopt, ...options } = args as LeafShape;
  const levels = [...(ca ? [ca.defaults] : []), configLevel("certificate")];
  const shape = site.shape<Shape>(args, levels);
  const { spec, layout } = site.resolve(options, levels, resolve, ca?.declared);
  const leaf = (certificate: Later<Spec>, part: keyof Resolved<Spec>): Later<Leaf> =>
    all({ certificate: certificate as Later<CertificateSpec>, authority: ca?.declared?.[part] });
  const parts = certificateParts(shape, ca?.declared?.shape);
  const needs = ca?.declared?.resources;

  const secretId = when(layout as Later<CertificateSpec>, ({ namespace, secretName }) => `${namespace}/${secretName}`);
  const request = ca?.signer && {
    kind: "certificate",
    spec,
    signer: ca.signer,
    retained: site.retained(shape.adopt, secretId),
  };
  const contents = parts.filter(({ id }) => id === SECRET);
  const issued = request && new State(site, request as Later<Request>, { open: [...FACTS, "rolls"], contents });
  const state = issued ?? (ca && State.forCluster(site));
  const written = site.declare({
    parts,
    spec: leaf(spec, "spec"),
    layout: leaf(layout, "layout"),
    shape,
    state,
    needs,
  });
  const ready = ca ? written : [...site.resources.values()];
  if (issued) declareRestarts(site, issued, layout, ready);

  const follow = (id: string, inject?: Later<InjectOptions>): void => {
    const followers = (certificate: Later<Spec>, part: keyof Resolved<Spec>, targets = {}): Later<Followers> =>
      when({ certificate, authority: ca?.declared?.[part], inject: targets }, (known) => known as Followers);
    site.declare({
      parts: followerParts(id, inject !== undefined),
      spec: followers(spec, "spec", inject),
      layout: followers(layout, "layout"),
      needs: [...(needs ?? []), ...ready],
    });
  };
  const known = <T>(pick: (spec: CertificateSpec) => T): Later<T> => when(layout as Later<CertificateSpec>, pick);
  const theirBundle = shape.external?.caBundle
    ? outputOf(when(spec as Later<CertificateSpec>, ({ external }) => external?.caBundle ?? ""))
    : undefined;
  const outputs = {
    label: site.label,
    secretName: after(
      ready,
      known(({ secretName }) => secretName),
    ),
    facts: issued?.facts() ?? { caBundle: theirBundle },
    volume: () => after(ready, known(certificateVolume)),
  };
  const bundle = outputs.facts.caBundle ?? state?.field("lastBundle");
  const injected = bundle?.apply((pem) => (pem ? toBase64(pem) : undefined));
  return { spec, layout, shape, outputs, injected, ready, follow: ca && !ca.signer ? follow : undefined };
}
