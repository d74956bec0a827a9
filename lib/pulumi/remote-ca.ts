import * as pulumi from "@pulumi/pulumi";
import type { RemoteCaSpec } from "../kube/agent-config";
import { agentParts } from "../kube/parts/agent";
import type { AuthorityShape } from "../kube/parts/part";
import { type CaOptions, resolveCa } from "../options/ca";
import { anyText, list, object, required, text, where } from "../options/schema";
import { type Authority, setAuthority } from "./authority";
import { ComponentBuilder } from "./component-builder";
import { configLevel, type Inputs, outputOf } from "./inputs";
import { prerequisitesOf, Statements } from "./statements";

type RemoteOption = "name" | "namespace" | "labels" | "annotations" | "rotation" | "monitoring" | "defaults";

/** With a `namespace`, a CronJob there watches this stack's certificates. It has no key, and so no last resort. */
export type RemoteCAArgs = Inputs<Pick<CaOptions, RemoteOption>>;

const issuer = { certificate: required(text), key: required(text), chain: anyText };
const parseSigner = object({ ...issuer, bundle: required(text), next: object(issuer), distrusted: list(text) });
const anything = where(() => true, "");
const parseArgs = object(
  Object.fromEntries(
    ["name", "namespace", "labels", "annotations", "rotation", "monitoring", "defaults"].map((name) => [
      name,
      anything,
    ]),
  ),
);

/** A CA that another stack owns and rotates. Made by `SelfSignedCA.fromSigner`. */
export class RemoteCA extends pulumi.ComponentResource {
  /** What a client must trust, in PEM. */
  readonly caBundle: pulumi.Output<string>;

  /** @internal */
  constructor(
    name: string,
    signerInput: pulumi.Input<unknown>,
    args: RemoteCAArgs,
    opts?: pulumi.ComponentResourceOptions,
  ) {
    super("certloom:index:RemoteCA", name, {}, opts);
    const builder = new ComponentBuilder(this, name, "SelfSignedCA.fromSigner");
    const signer = outputOf<unknown>(pulumi.secret(signerInput)).apply((value) => {
      const { next, ...current } = builder.withLabel(() => parseSigner(value, "signer"));
      return { chain: "", ...current, next: next && { chain: "", ...next } };
    });
    this.caBundle = pulumi.unsecret(signer.bundle);
    builder.withLabel(() => parseArgs(args, ""));
    if (!args.namespace && args.rotation !== false) {
      const advice = "Pass { namespace } to fromSigner for a CronJob that does, or { rotation: false }.";
      void pulumi.log.warn(`Nothing in the cluster watches the certificates that this CA signs here. ${advice}`, this);
    }
    const declared = args.namespace ? builder.withLabel(() => declareWatcher(builder, args, opts)) : undefined;
    setAuthority(this, {
      component: this,
      declared,
      defaults: { source: `the defaults of ${builder.label}`, values: args.defaults },
      signer,
    });
    this.registerOutputs({});
  }
}

function declareWatcher(
  builder: ComponentBuilder,
  args: RemoteCAArgs,
  opts?: pulumi.ComponentResourceOptions,
): Authority["declared"] {
  const levels = [configLevel("ca")];
  const options = { ...args, issuance: "deployment", keyInCluster: false };
  const shape = builder.shape<AuthorityShape>(options, levels);
  const resolved = builder.resolve<RemoteCaSpec>(options, levels, (values, context) => ({
    ...resolveCa(values, context),
    remote: true,
  }));
  builder.declare({ parts: agentParts<RemoteCaSpec>(shape), ...resolved });
  const statements =
    shape.rotation === false ? undefined : new Statements(builder, { ...resolved, shape }, prerequisitesOf(args, opts));
  return { ...resolved, shape, statements };
}
